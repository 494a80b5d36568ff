"""The Wiener filter of many groups of patches, compiled, with one group in each lane of a vector.

A group is a matrix with a patch in each column, less the mean patch. With Y from the data, X from a
pilot estimate and C the correlation of the noise in a patch, the noise in Y is estimated as

    load * C (X X' + load * C)^-1 Y,

where the diagonal load is the noise's variance times the number of patches. Each column of that is
added to the place that its patch came from.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from otvr.layouts import Array
from otvr.native import driver, machine
from otvr.native.machine import BLOCK, Processor, compiled
from otvr.native.memory import aligned
from otvr.threads import in_parallel

if TYPE_CHECKING:
    from llvmlite import ir

    from otvr.native.batched import Matrix
    from otvr.native.vectors import VectorBuilder

#: The longest side of a patch. Its rows are read and written as vectors of this length.
LONGEST_SIDE = 8
# A task has at least this many groups, and at least one for so many values of its own buffer.
_TASK, _VALUES_PER_GROUP = 512, 256
# This share of the trace is added to the diagonal, so that rounding leaves it positive definite.
_RIDGE = 4 * float(np.finfo(np.float32).eps)


def summed_noise(
    data: Array,
    pilot: Array,
    groups: Array,
    patch: tuple[int, ...],
    loads: Array,
    correlation: Array | None = None,
) -> Array:
    """The sum of all groups' estimates, in float32, which does not depend on the threads.

    `data` and `pilot` are arrays over one grid. A row of `groups` has the flat indices of the first
    corners of some patches, and each has a positive load. No `correlation` is white.
    """
    lanes, single = machine.host().vector_bytes // 4, np.dtype(np.float32)
    pixels, count = math.prod(patch), groups.shape[1]
    size, columns = (n + -n % BLOCK for n in (pixels, count))
    rows = np.ravel_multi_index(tuple(np.indices((*patch[:-1], 1))), data.shape).ravel()
    extent = int(rows[-1]) + LONGEST_SIDE
    if patch[-1] > LONGEST_SIDE or not 0 <= groups.min() <= groups.max() + rows[-1] < data.size:
        raise ValueError(f"Patches of shape {patch} do not fit there.")
    images = [np.pad(x.astype(single).ravel(), (0, LONGEST_SIDE)) for x in (pilot, data)]
    padded = np.eye(size, dtype=single)
    if correlation is not None:
        padded[:pixels, :pixels] = correlation
    # A row of a patch may spill over. An odd length keeps the columns apart in the cache.
    length = size + LONGEST_SIDE + 1
    sizes = [pixels, count, size, columns, length, len(rows), patch[-1], correlation is not None]
    kernel = compiled(emit, None)
    task = max(_TASK, (int(np.ptp(groups[len(groups) // 2])) + extent) // _VALUES_PER_GROUP)

    def filtered(first: int) -> tuple[int, Array]:
        own = slice(first, first + task)
        # Lanes that are left over repeat the last group, and their results count for nothing.
        spare = (0, -len(groups[own]) % lanes)
        corners = np.pad(groups[own].astype(np.int64), [spare, (0, 0)], "edge")
        scalars = np.pad(loads[own], spare, "edge"), np.pad(loads[own], spare)
        start = int(corners.min())
        corners -= start
        total = np.zeros(int(corners.max()) + extent, single)
        arrays: list[Array] = [*(x[start:] for x in images), total, corners, rows, padded]
        arrays += [x.astype(single) for x in scalars]
        arrays += [aligned((n, length, lanes), single) for n in (columns, columns, size)]
        driver.call(kernel, [*sizes, *(x.ctypes.data for x in arrays)], len(corners) // lanes)
        return start, total

    whole = np.zeros(data.size + LONGEST_SIDE, single)
    for start, total in in_parallel(filtered, range(0, len(groups), task)):
        whole[start : start + len(total)] += total
    return whole[: data.size].reshape(data.shape)


def emit(_: None, processor: Processor) -> str:
    """The kernel for patches and groups of any size. A slice has a group in each lane."""
    from llvmlite import ir

    from otvr.native import batched
    from otvr.native.vectors import INDEX, POINTER, VectorBuilder

    code, zero = VectorBuilder("float32", processor), INDEX(0)
    pixels, count, size, columns, length, row_count, width, correlated = (
        code.fetch(code.frame, k, INDEX) for k in range(8)
    )
    pilot, data, total, corners, rows, correlation, loads, gains, *memory = (
        code.fetch(code.frame, k, POINTER) for k in range(8, 19)
    )
    X, Y, G = (batched.Matrix(code, address, (INDEX(1), length)) for address in memory)
    row_type, zeros = ir.VectorType(code.real, LONGEST_SIDE), batched.zeros(code)

    def C(i: ir.Value, j: ir.Value) -> ir.Value:
        return code.splat(code.fetch(correlation, code.add(code.mul(i, size), j), code.real))

    with code.loop(code.first, code.end) as batch:
        load, gain = (code.read(code.item(a, batch, code.reals)) for a in (loads, gains))
        own = code.item(corners, code.mul(batch, code.mul(count, INDEX(code.lanes))), INDEX)

        def rows_in(image: ir.Value, row: ir.Value, j: ir.Value) -> list[ir.Value]:
            """The address of one row of patch j, for each lane."""
            start = code.item(image, code.fetch(rows, row, INDEX), code.real)
            places = (code.add(code.mul(count, INDEX(lane)), j) for lane in range(code.lanes))
            return [code.item(start, code.fetch(own, k, INDEX), code.real) for k in places]

        for image, matrix in ((pilot, X), (data, Y)):
            with code.loop(zero, count) as j:
                with code.loop(zero, row_count) as row:
                    read = [code.load(a, align=1, typ=row_type) for a in rows_in(image, row, j)]
                    for i, vector in enumerate(_across_lanes(code, read)):
                        matrix.at(code.mul(row, width), j)[i, 0] = vector
                for i in range(LONGEST_SIDE):
                    matrix.at(pixels, j)[i, 0] = code.number(0)
            _centre_rows(matrix, pixels, count)

        with code.loop(zero, size, BLOCK) as j, code.loop(j, size, BLOCK) as i:
            noise = {
                (r, c): code.fmul(load, C(code.add(i, INDEX(r)), code.add(j, INDEX(c))))
                for r, c in batched.PLACES
            }
            G.at(i, j).put(batched.plus_product(noise, X.at(i, 0), X.T.at(0, j), zero, count))
        _add_ridge(G, size)
        batched.factorise(G, size)
        batched.solve(G, Y, size, columns)

        is_correlated = code.icmp_signed(">", correlated, zero)
        with code.if_then(is_correlated):
            with code.loop(zero, size) as j, code.loop(zero, size) as i:
                G[i, j] = C(j, i)
            with code.loop(zero, columns, BLOCK) as j, code.loop(zero, size, BLOCK) as i:
                X.at(i, j).put(batched.plus_product(zeros, G.at(i, 0), Y.at(0, j), zero, size))
        found = batched.Matrix(code, code.select(is_correlated, X.address, Y.address), X.steps)

        inside = (code.icmp_signed("<", INDEX(i), width) for i in range(LONGEST_SIDE))
        factors = [code.select(each, gain, code.number(0)) for each in inside]
        with code.loop(zero, count) as j, code.loop(zero, row_count) as row:
            part = found.at(code.mul(row, width), j)
            vectors = [code.fmul(part[i, 0], factor) for i, factor in enumerate(factors)]
            for a, values in zip(rows_in(total, row, j), _as_rows(code, vectors), strict=True):
                code.write(a, code.fadd(code.load(a, align=1, typ=row_type), values))
    return code.text()


def _centre_rows(matrix: Matrix, rows: ir.Value, columns: ir.Value) -> None:
    code, zero = matrix.code, rows.type(0)
    count = code.splat(code.sitofp(columns, code.real))
    with code.loop(zero, rows, BLOCK) as first:
        part = matrix.at(first, 0)
        with code.folding(zero, columns, [code.number(0)] * BLOCK) as (j, sums):
            sums[:] = [code.fadd(total, part[i, j]) for i, total in enumerate(sums)]
        means = [code.fdiv(total, count) for total in sums]
        with code.loop(zero, columns) as j:
            for i, mean in enumerate(means):
                part[i, j] = code.fsub(part[i, j], mean)


def _add_ridge(matrix: Matrix, size: ir.Value) -> None:
    code, zero = matrix.code, size.type(0)
    with code.folding(zero, size, [code.number(0)]) as (i, trace):
        trace[0] = code.fadd(trace[0], matrix[i, i])
    with code.loop(zero, size) as i:
        matrix[i, i] = code.intrinsic("fmuladd", trace[0], code.number(_RIDGE), matrix[i, i])


def _across_lanes(code: VectorBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """From a row for each lane, a vector for each place in a row: the transpose."""
    vectors = _recut(code, rows, code.lanes)
    for _ in range(LONGEST_SIDE.bit_length() - 1):
        pairs = list(zip(vectors[::2], vectors[1::2], strict=True))
        vectors = [code.picked(*p, range(odd, 2 * code.lanes, 2)) for odd in (0, 1) for p in pairs]
    return vectors


def _as_rows(code: VectorBuilder, vectors: list[ir.Value]) -> list[ir.Value]:
    """The inverse of `_across_lanes`."""
    half, zipped = LONGEST_SIDE // 2, np.arange(2 * code.lanes).reshape(2, -1).T.reshape(2, -1)
    for _ in range(LONGEST_SIDE.bit_length() - 1):
        pairs = zip(vectors[:half], vectors[half:], strict=True)
        vectors = [code.picked(*pair, lanes) for pair in pairs for lanes in zipped.tolist()]
    return _recut(code, vectors, LONGEST_SIDE)


def _recut(code: VectorBuilder, vectors: list[ir.Value], length: int) -> list[ir.Value]:
    """The same values in the same order, in vectors of another length."""
    while (n := vectors[0].type.count) < length:
        pairs = zip(vectors[::2], vectors[1::2], strict=True)
        vectors = [code.picked(*pair, range(2 * n)) for pair in pairs]
    return [code.picked(v, v, range(k, k + length)) for v in vectors for k in range(0, n, length)]
