"""Random pixelwise programs and stencils, compiled at every vector width and held to NumPy.

Every array lies against a guard page, so a kernel that reads or writes outside one crashes.
"""

import os
import subprocess
import sys

import llvmlite.binding as llvm
import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

from otvr.kernels import emitter, sweep
from otvr.kernels.stage import Stage
from otvr.layouts import Layout
from otvr.native import correlation, driver, machine
from otvr.native.machine import Processor
from otvr.operators.stencil import Stencil, Tap
from otvr.operators.tap_weights import written_out
from tests.kernels.processors import executable, guarded
from tests.strategies import examples, generators

UNARY = """negative positive square reciprocal absolute sign sqrt cbrt log log1p exp tanh sin cos
arccos arctan isfinite isinf isnan logical_not"""
BINARY = """add subtract multiply divide power copysign maximum minimum hypot less less_equal
greater greater_equal equal not_equal logical_and logical_or"""
FUNCTIONS = {
    **{name: (getattr(np, name), 1) for name in UNARY.split()},
    **{name: (getattr(np, name), 2) for name in BINARY.split()},
    "cube": (lambda x: x**3, 1),
    "where": (np.where, 3),
    "clip": (np.clip, 3),
}
SPECIAL = [0.0, 1.0, -1.0, 2.0, np.inf, -np.inf, np.nan]

precisions = st.sampled_from(["float32", "float64"]).map(np.dtype)
# Rows shorter than a vector, and those with a part of one left over after several.
columns = st.sampled_from([1, 2, 3, 5, 8, 15, 16, 17, 33, 48, 71])
grids = st.builds(lambda outer, n: (*outer, n), st.lists(st.integers(1, 7), max_size=2), columns)
on_every_processor = pytest.mark.parametrize("processor", executable())


@pytest.fixture(autouse=True, scope="module")
def keep_out_of_the_users_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OTVR_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        yield


def values(rng, shape, dtype):
    ordinary = rng.normal(size=shape) * 10 ** rng.uniform(-2, 1, shape)
    return np.where(rng.random(shape) < 0.15, rng.choice(SPECIAL, shape), ordinary).astype(dtype)


def run(processor, layout, dtype, body, scalar=0.0):
    stage = Stage("test", layout, body)
    assert sweep.record([stage], dtype) is not None
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "host", lambda: processor)
        return sweep.Sweep([[stage]], dtype, compiled=True).run(np.array([[scalar]]))[stage]


def assert_close(found, wanted, size, what):
    """NaN and infinity agree, and the rest to the rounding of values of this `size`."""
    finite, info = np.isfinite(wanted), np.finfo(found.dtype)
    np.testing.assert_array_equal(found[~finite], wanted[~finite], what)
    allowed = 16 * info.eps * np.broadcast_to(size, wanted.shape)[finite] + 2 * info.tiny
    assert np.all(np.abs(found[finite] - wanted[finite]) <= allowed), what


def check_program(processor, grid, dtype, names, rng):
    """Each step is held to NumPy's function of the compiled operands, so no rounding builds up."""
    layout, at_end = Layout(1, grid), rng.random() < 0.5
    arrays = [guarded(values(rng, layout.shape, dtype), at_end) for _ in range(3 + len(names))]
    scalar, constant = values(rng, 2, dtype).tolist()
    # Operands are the three numbers, the three inputs and all earlier results. One is an array.
    steps = [
        rng.permutation([rng.integers(3, 6 + k), *rng.integers(6 + k, size=FUNCTIONS[name][1] - 1)])
        for k, name in enumerate(names)
    ]

    def body(at):
        pool = [at.scalar(0), constant, 2, *map(at.read, arrays[:3])]
        for name, operands, array in zip(names, steps, arrays[3:], strict=True):
            pool.append(FUNCTIONS[name][0](*(pool[k] for k in operands)))
            at.write(array, pool[-1])

    run(processor, layout, dtype, body, scalar)
    pool = [*(np.full(layout.shape, x, dtype) for x in (scalar, constant, 2)), *arrays]
    for name, operands, found in zip(names, steps, arrays[3:], strict=True):
        # A NaN has no sign to copy.
        given = [pool[k] for k in operands]
        with np.errstate(all="ignore"):
            wanted = FUNCTIONS[name][0](*given).astype(dtype)
            size = sum(map(np.abs, given)) if name in ("add", "subtract") else np.abs(wanted)
        if name == "copysign":
            found, wanted = (np.where(np.isnan(given[1]), abs(x), x) for x in (found, wanted))
        assert_close(found, wanted, size, name)


@on_every_processor
@examples(15)
@given(
    grids,
    precisions,
    st.lists(st.sampled_from(list(FUNCTIONS)), min_size=1, max_size=12),
    generators,
)
def test_a_compiled_program_is_numpys(processor, grid, dtype, names, rng):
    check_program(processor, grid, dtype, names, rng)


@on_every_processor
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_function_is_numpys_for_all_pairs_of_special_values(processor, dtype):
    numbers = np.array([*SPECIAL, 0.3, -0.7, 5e3, 1e-30, -1e30], dtype)
    a, b = (part[None].copy() for part in np.meshgrid(numbers, numbers))
    results = {name: np.zeros_like(a) for name in FUNCTIONS}

    def body(at):
        for name, (function, count) in FUNCTIONS.items():
            at.write(results[name], function(*[at.read(a), at.read(b), 1][:count]))

    run(processor, Layout(1, a.shape[1:]), a.dtype, body)
    for name, (function, count) in FUNCTIONS.items():
        with np.errstate(all="ignore"):
            wanted = function(*[a, b, 1][:count]).astype(dtype)
        assert_close(results[name], wanted, np.abs(wanted), name)


@st.composite
def taps_on(draw, grid, dtype, rng, at_end):
    offsets = st.tuples(
        *[st.integers(-2, 2)] * (len(grid) - 1), st.integers(-3, 3) | st.integers(-20, 20)
    )
    skips = st.lists(st.tuples(st.integers(0, len(grid) - 1), st.integers(-2, 1)), max_size=2)
    weights = [1.0, -1.0, 0.5, rng.normal(), guarded(rng.normal(size=grid).astype(dtype), at_end)]
    return [
        Tap(draw(offsets), weights[draw(st.integers(0, 4))], *ends, tuple(draw(skips)))
        for ends in rng.integers(2, size=(draw(st.integers(1, 6)), 2)).tolist()
    ]


def by_rolling(stencil, x):
    """The stencil's image, and the sum of the sizes of its summands."""
    y, sizes = np.zeros((2, *x.shape))
    for tap in stencil.taps:
        part = np.roll(x[tap.source], np.negative(tap.offset), range(x.ndim - 1))
        part = part * np.asarray(written_out(tap.weight), float)
        for axis, index in tap.skip:
            np.moveaxis(part, axis, 0)[index] = 0
        y[tap.out] += part
        sizes[tap.out] += np.abs(part)
    return y, sizes


@on_every_processor
@examples(30)
@given(st.data(), grids, precisions, st.booleans(), generators)
def test_a_compiled_stencil_is_its_taps(processor, data, grid, dtype, at_end, rng):
    layout = Layout(2, grid)
    stencil = Stencil(layout, layout, data.draw(taps_on(grid, dtype, rng, at_end)))
    stencil = stencil.adjoint if data.draw(st.booleans()) else stencil
    x, y = (guarded(values(rng, layout.shape, dtype), at_end) for _ in range(2))

    def body(at):
        image = at.apply([(stencil, x)])
        at.write(y, image)
        at.total("sizes", np.where(np.isfinite(image), 1 + np.abs(image), 0))

    totals = run(processor, layout, dtype, body)
    with np.errstate(all="ignore"):
        assert_close(y, *by_rolling(stencil, x), "stencil")
    assert totals["sizes"] == pytest.approx(
        np.sum(1 + np.abs(y[np.isfinite(y)]), dtype=float), 1e-5
    )


def test_the_total_of_a_long_row_keeps_its_digits():
    x = np.full((1, 3_000_017), 0.1, np.float32)
    totals = run(
        machine.host(), Layout(1, x.shape[1:]), x.dtype, lambda at: at.total("x", at.read(x))
    )
    assert totals["x"] == pytest.approx(x.sum(dtype=float), rel=3e-6)


@on_every_processor
@examples(15)
@given(
    st.lists(st.integers(1, 5), max_size=2),
    st.integers(16, 130),
    precisions,
    st.booleans(),
    generators,
)
def test_a_compiled_correlation_is_scipys(processor, outer, n, dtype, at_end, rng):
    sizes = rng.integers(1, 6, len(outer) + 1)
    weights = (rng.normal(size=sizes) * (rng.random(sizes) < 0.6)).astype(dtype)
    weights.flat[rng.integers(weights.size)] = 1
    x = guarded(rng.normal(size=(2, *sizes + np.array([*outer, n]) - 1)).astype(dtype), at_end)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "host", lambda: processor)
        correlate = correlation.Correlation(weights, x.shape)
        patch.setattr(np, "empty", lambda shape, kind: guarded(np.zeros(shape, kind), at_end))
        found = correlate(x)
    wanted = scipy.signal.correlate(x.astype(float), weights[None], "valid", "direct")
    assert_close(found, wanted, 4 * np.abs(weights).sum(), "correlation")


@pytest.mark.skipif(os.name != "posix", reason="this system has no mprotect")
@pytest.mark.parametrize(("at_end", "index"), [(True, 12), (False, -1)])
def test_one_byte_past_a_guarded_array_is_fatal(at_end, index):
    code = f"""
import ctypes, numpy
from tests.kernels.processors import guarded
x = guarded(numpy.zeros(3, "f4"), {at_end})
print("ready", flush=True)
ctypes.string_at(x.ctypes.data + {index}, 1)[0]
"""
    root = os.path.join(os.path.dirname(__file__), "..", "..")
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=root)
    assert ended.stdout.strip() == b"ready" and ended.returncode < 0


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("processor", "register"),
    [
        (Processor("aarch64-unknown-linux-gnu", "generic", "+neon"), "v0."),
        (Processor("arm64-apple-darwin", "apple-m1", "+neon"), " v0"),
        (Processor("x86_64-pc-windows-msvc", "skylake-avx512", "+avx512f"), "zmm"),
    ],
    ids=["NEON", "NEON on macOS", "AVX-512 on Windows"],
)
def test_kernels_compile_for_other_processors(processor, register, dtype):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    layout = Layout(1, (5, 40))
    x, y = np.zeros((2, *layout.shape), dtype)
    stencil = Stencil(layout, layout, [Tap((1, -2)), Tap((0, 1), -1.0, skip=((1, -1), (0, 0)))])

    def body(at):
        e = at.apply([(stencil, x)])
        results = [f(*[e, at.read(y), 1][:count]) for f, count in FUNCTIONS.values()]
        at.write(y, sum(results))
        at.total("squares", e * e)

    program = sweep.record([Stage("test", layout, body)], x.dtype).program
    kernels = emitter.emit(program, processor), correlation.emit((dtype, 2, 6), processor)
    for text in *kernels, driver.driver_module(None, processor):
        assert machine.object_code(text, processor)
    generator = llvm.Target.from_triple(processor.triple).create_target_machine(*processor[1:])
    assert register in generator.emit_assembly(llvm.parse_assembly(kernels[0])).replace("\t", " ")
