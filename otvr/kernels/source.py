"""Prints a recording as a Python function of one pixel, for people to read."""

from __future__ import annotations

import re

from otvr.kernels.algebra import simplified
from otvr.kernels.program import OPERATIONS, Input, Load
from otvr.kernels.recording import Recording


def as_python(recording: Recording) -> str:
    """The planes are a0, a1, ..., the constants c0, ..., and the iteration's scalars s0, ..."""
    program, names, lines = simplified(recording.program), {}, list[str]()
    pixel = ", ".join(f"i{axis}" for axis in range(program.axes))
    for value, instruction in program.needed().items():
        if isinstance(instruction, Input):
            kind, number = instruction
            names[value] = str(number) if kind == "literal" else f"{kind[0]}{number}"
            continue
        if isinstance(instruction, Load):
            formula = _load(instruction)
        else:
            operands = (names[operand] for operand in instruction.operands)
            formula = OPERATIONS[instruction.name].formula.format(*operands)
        names[value] = f"t{len(lines)}"
        lines.append(f"{names[value]} = {formula}")
    lines += [f"a{plane}[{pixel}] = {names[value]}" for plane, value in program.stores]
    lines += [f"totals[{k}] += {names[value]}" for k, value in enumerate(program.totals)]
    title = recording.stages[0].name
    head = [
        f"def {re.sub(r'[^a-z]+', '_', title.lower())}({pixel}):",
        f'"""{title}, at one pixel in {program.precision}. Indices wrap around the grid.',
        "",
        "a0, a1, ... are arrays, c0, ... constants and s0, ... the scalars of the iteration.",
        '"""',
    ]
    return "\n".join(f"    {s}" if k and s else s for k, s in enumerate(head + lines)) + "\n"


def _load(load: Load) -> str:
    place = ", ".join(_plus(f"i{axis}", step) for axis, step in enumerate(load.offset))
    tests = [f"i{axis} != {_plus(f'n{axis}', k) if k < 0 else k}" for axis, k in load.skip]
    return f"a{load.plane}[{place}]" + (f" if {' and '.join(tests)} else 0" if tests else "")


def _plus(name: str, offset: int) -> str:
    return f"{name} {'+' if offset > 0 else '-'} {abs(offset)}" if offset else name
