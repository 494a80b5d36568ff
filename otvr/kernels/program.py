"""The code of one pixel, as typed instructions. `emitter.py` compiles it and `source.py` prints it.

A program depends on structure alone: sizes, weights and addresses come at run time. Its values are
reals of one precision, or the outcomes of tests, and are named by their instruction's index. It
loads from and stores to numbered *planes*, each of which is one component of an array.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias


class Signature(NamedTuple):
    """How an operation prints, and its types."""

    formula: str
    #: Whether it gives the outcome of a test, and not a real.
    is_test: bool = False
    #: How many of its operands, from the first on, are outcomes of tests.
    tests: int = 0


COMPARISONS = {
    "less": "<",
    "less_equal": "<=",
    "greater": ">",
    "greater_equal": ">=",
    "equal": "==",
    "not_equal": "!=",
}
_FUNCTIONS = "absolute sqrt cbrt log log1p exp tanh sin cos arccos arctan"

#: Each operation means what the NumPy function of its name does, for NaN and infinity too.
OPERATIONS = {
    "add": Signature("{} + {}"),
    "subtract": Signature("{} - {}"),
    "multiply": Signature("{} * {}"),
    "divide": Signature("{} / {}"),
    "negative": Signature("-{}"),
    **{name: Signature(name + "({})") for name in _FUNCTIONS.split()},
    **{name: Signature(name + "({}, {})") for name in ("maximum", "minimum", "copysign", "power")},
    **{name: Signature(f"{{}} {sign} {{}}", True) for name, sign in COMPARISONS.items()},
    "logical_and": Signature("{} and {}", True, 2),
    "logical_or": Signature("{} or {}", True, 2),
    "logical_not": Signature("not {}", True, 1),
    "where": Signature("{1} if {0} else {2}", False, 1),
}


class Input(NamedTuple):
    """A number that is the same at every pixel: a small integer, one of the constants that the
    kernel is bound to, or one of an iteration's scalars."""

    kind: Literal["literal", "constant", "scalar"]
    number: int


class Load(NamedTuple):
    """A plane's value at an offset, which wraps around the grid. It is zero in the slices `skip`,
    which are pairs of an axis and an index, as in a `Tap`."""

    plane: int
    offset: tuple[int, ...]
    skip: tuple[tuple[int, int], ...]


class Operation(NamedTuple):
    """One of the `OPERATIONS`, on earlier values."""

    name: str
    operands: tuple[int, ...]


Instruction: TypeAlias = Input | Load | Operation


class PixelProgram(NamedTuple):
    """The code of one pixel of a grid with so many `axes`. It is the key of its kernel."""

    precision: str
    axes: int
    instructions: tuple[Instruction, ...]
    #: Pairs of a plane and the value that it gets, once all loads are done.
    stores: tuple[tuple[int, int], ...]
    #: The values to add up over the pixels.
    totals: tuple[int, ...]

    def needed(self) -> dict[int, Instruction]:
        """The instructions that the stores and totals depend on, in order."""
        live = {*(value for _, value in self.stores), *self.totals}
        for value, instruction in reversed(list(enumerate(self.instructions))):
            if value in live and isinstance(instruction, Operation):
                live.update(instruction.operands)
        return {value: self.instructions[value] for value in sorted(live)}
