"""Writes the algebra of many small matrices at once, with one matrix in each lane of a vector.

No lane talks to another, so the code is that of the textbook. It works on square blocks that stay
in registers, and the sides of a matrix must be multiples of `BLOCK`.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TypeAlias

from llvmlite import ir

from otvr.native.machine import BLOCK
from otvr.native.vectors import INDEX, VectorBuilder

PLACES = list(itertools.product(range(BLOCK), range(BLOCK)))

# The entries of a block that is held in registers, by their row and column.
_Entries: TypeAlias = dict[tuple[int, int], ir.Value]


@dataclass(frozen=True)
class Matrix:
    """Vectors in memory, `steps` apart along the rows and the columns."""

    code: VectorBuilder
    address: ir.Value
    steps: tuple[ir.Value, ir.Value]

    @property
    def T(self) -> Matrix:
        return Matrix(self.code, self.address, self.steps[::-1])

    def at(self, row: ir.Value | int, column: ir.Value | int) -> Matrix:
        """The part that begins at an entry."""
        code, address = self.code, self.address
        for index, step in zip((row, column), self.steps, strict=True):
            index = INDEX(index) if isinstance(index, int) else index
            address = code.item(address, code.mul(index, step), code.reals)
        return Matrix(code, address, self.steps)

    def __getitem__(self, place: tuple[ir.Value | int, ir.Value | int]) -> ir.Value:
        return self.code.read(self.at(*place).address)

    def __setitem__(self, place: tuple[ir.Value | int, ir.Value | int], value: ir.Value) -> None:
        self.code.write(self.at(*place).address, value)

    def block(self) -> _Entries:
        return {place: self[place] for place in PLACES}

    def put(self, block: _Entries) -> None:
        for place, value in block.items():
            self[place] = value


def zeros(code: VectorBuilder) -> _Entries:
    return dict.fromkeys(PLACES, code.number(0))


def plus_product(
    block: _Entries, left: Matrix, right: Matrix, start: ir.Value, stop: ir.Value, sign: int = 1
) -> _Entries:
    """`block + sign * left[:BLOCK, start:stop] @ right[start:stop, :BLOCK]`."""
    code, result = left.code, dict(block)
    # A processor with 16 registers takes the block in two halves.
    width = BLOCK if code.registers > len(PLACES) else BLOCK // 2
    for first in range(0, BLOCK, width):
        places = list(itertools.product(range(BLOCK), range(first, first + width)))
        with code.folding(start, stop, [block[place] for place in places]) as (t, sums):
            row, column = right.at(t, 0), left.at(0, t)
            factors = {j: row[0, j] for j in range(first, first + width)}
            others = [column[i, 0] if sign > 0 else code.fneg(column[i, 0]) for i in range(BLOCK)]
            for k, (i, j) in enumerate(places):
                sums[k] = code.intrinsic("fmuladd", others[i], factors[j], sums[k])
        result.update(zip(places, sums, strict=True))
    return result


def factorise(L: Matrix, size: ir.Value) -> None:
    """Replace the lower triangle by its Cholesky factor, with the reciprocals on the diagonal."""
    code = L.code
    with code.loop(INDEX(0), size, BLOCK) as j:
        corner = L.at(j, j)
        own = plus_product(corner.block(), L.at(j, 0), L.at(j, 0).T, INDEX(0), j, -1)
        for c in range(BLOCK):
            own[c, c] = code.fdiv(code.number(1), code.intrinsic("sqrt", own[c, c]))
            for r in range(c + 1, BLOCK):
                own[r, c] = code.fmul(own[r, c], own[c, c])
                for k in range(c + 1, r + 1):
                    own[r, k] = _minus_product(code, own[r, k], own[r, c], own[k, c])
        corner.put({(r, c): own[r, c] for r, c in PLACES if c <= r})
        with code.folding(code.add(j, INDEX(BLOCK)), size, [], BLOCK) as (i, _):
            below = L.T.at(j, i)
            rest = plus_product(below.block(), L.at(j, 0), L.T.at(0, i), INDEX(0), j, -1)
            below.put(_substituted(corner, rest, range(BLOCK)))


def solve(L: Matrix, B: Matrix, size: ir.Value, columns: ir.Value) -> None:
    """Replace B by `(L L')^-1 B`, for a factor from `factorise`."""
    code = L.code
    with code.loop(INDEX(0), columns, BLOCK) as j:
        x = B.at(0, j)
        with code.loop(INDEX(0), size, BLOCK) as i:
            rest = plus_product(x.at(i, 0).block(), L.at(i, 0), x, INDEX(0), i, -1)
            x.at(i, 0).put(_substituted(L.at(i, i), rest, range(BLOCK)))
        with code.loop(INDEX(0), size, BLOCK) as done:
            after = code.sub(size, done)
            i = code.sub(after, INDEX(BLOCK))
            rest = plus_product(x.at(i, 0).block(), L.T.at(i, 0), x, after, size, -1)
            x.at(i, 0).put(_substituted(L.T.at(i, i), rest, range(BLOCK)[::-1]))


def _substituted(triangle: Matrix, right: _Entries, order: range) -> _Entries:
    """The solution of a triangular system in one block, whose rows are found in this order."""
    code, x = triangle.code, dict(right)
    for k, r in enumerate(order):
        for known in order[:k]:
            factor = triangle[r, known]
            for c in range(BLOCK):
                x[r, c] = _minus_product(code, x[r, c], factor, x[known, c])
        reciprocal = triangle[r, r]
        for c in range(BLOCK):
            x[r, c] = code.fmul(x[r, c], reciprocal)
    return x


def _minus_product(
    code: VectorBuilder, total: ir.Value, first: ir.Value, second: ir.Value
) -> ir.Value:
    return code.intrinsic("fmuladd", code.fneg(first), second, total)
