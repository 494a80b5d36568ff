"""Moves arithmetic out of a program's pixel loop.

A kernel's time follows the number of its instructions, and weights and steps make long chains of
factors. Regrouping them changes the rounding, as the processor's fused products do, and no more.
"""

from __future__ import annotations

from otvr.kernels.program import Input, Instruction, Operation, PixelProgram


def simplified(program: PixelProgram) -> PixelProgram:
    """`x * a * b` becomes `x * (a * b)` and `x / a` becomes `x * (1 / a)`, where a and b are the
    same at every pixel. What occurs twice is computed once."""
    values: dict[Instruction, int] = {}
    uniform: set[int] = set()
    #: For a product of a pixel's value and a uniform factor, the two.
    factored: dict[int, tuple[int, int]] = {}

    def record(instruction: Instruction) -> int:
        value = values.setdefault(instruction, len(values))
        derived = isinstance(instruction, Operation) and uniform.issuperset(instruction.operands)
        if derived or isinstance(instruction, Input):
            uniform.add(value)
        return value

    def scaled(x: int, factor: int) -> int:
        if x in factored:
            x, inner = factored[x]
            factor = record(Operation("multiply", (inner, factor)))
        value = record(Operation("multiply", (x, factor)))
        factored[value] = x, factor
        return value

    def rewritten(name: str, operands: tuple[int, ...]) -> int:
        match name, [operand in uniform for operand in operands]:
            case "multiply", [False, True]:
                return scaled(*operands)
            case "multiply", [True, False]:
                return scaled(*operands[::-1])
            case "divide", [False, True]:
                one = record(Input("literal", 1))
                return scaled(operands[0], record(Operation("divide", (one, operands[1]))))
        return record(Operation(name, operands))

    new: dict[int, int] = {}
    for value, instruction in program.needed().items():
        if isinstance(instruction, Operation):
            new[value] = rewritten(instruction.name, tuple(new[k] for k in instruction.operands))
        else:
            new[value] = record(instruction)
    return program._replace(
        instructions=tuple(values),
        stores=tuple((plane, new[value]) for plane, value in program.stores),
        totals=tuple(new[value] for value in program.totals),
    )
