"""Compiled sweeps against the same stages on NumPy arrays."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import otvr
from otvr.kernels import sweep
from otvr.kernels.stage import Stage
from otvr.layouts import Layout
from otvr.native import machine
from otvr.native.schedule import rounds
from otvr.operators.stencil import Stencil, Tap, diagonal
from otvr.operators.tap_weights import parts
from otvr.solvers.alm import ALM
from otvr.solvers.iterate import Iterate
from otvr.solvers.pdhg import PDHG
from otvr.solvers.solver import started
from otvr.solvers.start import starting_point
from tests.strategies import examples, generators, weights

DOUBLE = np.dtype(float)


def ot_tv(f, alpha=20.0, lam=1.0, boundary="neumann"):
    X = otvr.image_space(f.shape, f.dtype)
    u, v = otvr.Variable(X), otvr.Variable(X)
    fit = alpha / 2 * otvr.sum_squares(f - u - v)
    return otvr.Problem(otvr.tv(u, boundary) + fit + lam * otvr.lip_norm(v)), u


def steps(method, problem, compiled, count=13):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(machine, "COMPILED_PIXELS", 1 if compiled else 2**40)
        form = problem.standard_form()
        assert form.compiled == compiled
        state = started(method(), form, Iterate(starting_point(form, {})))
        return state, state._iterate_and_measure(count)


@pytest.mark.parametrize("grid", [(9,), (6, 7), (5, 4, 6), (50, 60)])
def test_products_and_adjoints_of_weighted_stencils_are_those_of_their_matrices(grid):
    rng, layout, axes = np.random.default_rng(0), Layout(2, grid), len(grid)
    x, factors = rng.normal(size=layout.shape), rng.normal(size=(1, *grid))
    taps = [Tap((1,) * axes, 2.0, 0, 1, ((0, -1),)), Tap((-1,) + (0,) * (axes - 1), -1.0, 1, 0)]
    D, W = Stencil(layout, layout, [*taps, Tap((0,) * axes, 0.5)]), diagonal(layout, factors)
    d, w = D.matrix, sparse.diags_array(np.tile(factors.ravel(), 2))
    for stencil, matrix in [
        ((W @ D).scaled(-3.0) + (D @ W).adjoint, -3 * w @ d + w @ d.T),
        ((W @ D).adjoint @ (W @ D), d.T @ w @ w @ d),
        (D @ W @ D + (W @ D).adjoint, d @ w @ d + d.T @ w),
    ]:
        wanted = matrix @ x.ravel()
        for found in (compiled(stencil, x), stencil(x), stencil.matrix @ x.ravel()):
            np.testing.assert_allclose(found.ravel(), wanted, atol=1e-11)
        assert stencil.norm >= sparse.linalg.svds(matrix, 1, rng=0)[1][0] * (1 - 1e-9)


def test_a_weighted_gradient_and_its_adjoint_share_one_array():
    X = otvr.image_space((6, 7), channels=3)
    weighted = np.random.default_rng(0).random((6, 7)) * (otvr.Gradient(X) @ otvr.Variable(X))
    (linear,) = otvr.Problem(otvr.norm1(weighted)).standard_form().terms[0].maps.values()
    arrays = [parts(tap.weight)[1] for tap in (*linear.taps, *linear.adjoint.taps)]
    assert len(arrays) == 24 and all(np.shares_memory(array, arrays[0]) for array in arrays)


def compiled(stencil, x):
    y = np.zeros_like(x)

    def body(at):
        at.write(y, at.apply([(stencil, x)]))
        at.total("squares", at.read(x) ** 2)

    stage = Stage("test", stencil.source, body)
    assert sweep.record([stage], DOUBLE) is not None
    totals = sweep.Sweep([[stage]], DOUBLE, compiled=True).run(np.zeros((1, 1)))
    assert totals[stage]["squares"] == pytest.approx((x**2).sum())
    return y


@pytest.mark.parametrize(
    ("method", "sides", "boundary", "dtype", "precision"),
    [
        (PDHG, [(2, 9), (5, 12)], "neumann", "float32", 2e-4),
        (PDHG, [(1, 1), (5, 12)], "periodic", "float64", 1e-10),
        (PDHG, [(2, 4), (2, 5), (5, 7)], "neumann", "float64", 1e-10),
        (ALM, [(2, 9), (5, 12)], "neumann", "float64", 1e-9),
    ],
)
@examples(8)
@given(data=st.data(), alpha=weights(1, 100), lam=weights(0.1, 3), rng=generators)
def test_the_compiled_and_the_plain_path_agree(
    method, sides, boundary, dtype, precision, data, alpha, lam, rng
):
    f = rng.random([data.draw(st.integers(*side)) for side in sides]).astype(dtype)
    problem, _ = ot_tv(f, alpha, lam, boundary)
    (fused, first), (plain, second) = (steps(method, problem, how) for how in (True, False))
    for a, b in zip(fused.x, plain.x, strict=True):
        np.testing.assert_allclose(a, b, atol=precision)
    assert first.energy == pytest.approx(second.energy, rel=10 * precision)
    np.testing.assert_allclose(first.dual_residuals, second.dual_residuals, atol=1e3 * precision)


@given(
    st.integers(1, 4), st.integers(0, 2), st.integers(1, 6), st.integers(1, 5), st.integers(0, 9)
)
def test_a_slice_is_visited_after_all_that_it_reads(bands, reach, phases, block, spare):
    slices = bands * max(2 * reach * (phases - 1), 2 * reach + 1) + spare
    for order in (1, -1):
        done = np.zeros(slices, int)
        for lists in rounds(slices, phases, reach, bands, block):
            for phase, first, end in np.concatenate(lists[::order]):
                assert (done[first:end] == phase).all()
                around = done[np.arange(first - reach, end + reach) % slices]
                assert (phase <= around).all() and (around <= phase + 1).all()
                done[first:end] += 1
        assert (done == phases).all()


def test_the_answer_does_not_depend_on_the_number_of_threads(monkeypatch):
    f = np.random.default_rng(0).random((301, 203), np.float32)
    images = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OTVR_THREADS", threads)
        problem, u = ot_tv(f)
        proven = problem.solve(certify=True)
        sharp = otvr.deblur(f, np.tri(7), "rof", alpha=1, boundary="open", tol=1e-2).image
        images.append([proven[u], np.full(f.shape, proven.lower_bound), sharp])
    np.testing.assert_array_equal(*images)


def test_the_source_depends_on_structure_and_not_on_size_or_weights():
    small, large = np.zeros((70, 80), np.float32), np.ones((91, 130), np.float32)
    source = ot_tv(small, 3.0, 0.2)[0].kernel_source()
    assert source == ot_tv(large, 70.0, 5.0)[0].kernel_source()
    assert source != ot_tv(small, 3.0, 0.2, "periodic")[0].kernel_source()
    compile(source, "kernels", "exec")


def test_the_source_shows_the_boundary_of_a_difference():
    u = otvr.Variable(otvr.image_space((70, 80)))
    source = otvr.Problem(otvr.tv(u) + otvr.sum_squares(u - 1)).kernel_source()
    assert "[i0 + 1, i1] if i0 != n0 - 1 else 0" in source and "sqrt(" in source


@pytest.mark.parametrize("compiled", [True, False])
def test_a_stage_sees_what_an_earlier_one_of_its_phase_wrote(compiled):
    layout = Layout(1, (40, 21))
    a, b, c = np.random.default_rng(0).random((3, *layout.shape))
    down, wanted = Stencil(layout, layout, [Tap((1, 0))]), a.copy()
    for _ in range(3):
        wanted = np.roll(2 * wanted, -1, axis=1) + 1
    bodies = [
        lambda at: at.write(b, 2 * at.read(a)),
        lambda at: at.write(c, at.apply([(down, b)])),
        lambda at: at.write(a, at.read(c) + 1),
    ]
    sweep.Sweep([[Stage("test", layout, body) for body in bodies]], DOUBLE, compiled).repeat(3)
    np.testing.assert_allclose(a, wanted)


def test_a_proximal_that_cannot_be_traced_runs_on_numpy_with_the_same_result():
    class Untraceable(otvr.Norm1):
        def prox(self, x, step):
            return super().prox(np.asarray(x), step)

    f = np.random.default_rng(0).random((64, 67))
    u = otvr.Variable(otvr.image_space(f.shape))
    odd = otvr.Problem(otvr.tv(u) + otvr.term(Untraceable(u.space), u - f))
    usual = otvr.Problem(otvr.tv(u) + otvr.norm1(u - f))
    assert "NumPy" in next(line for line in repr(odd).splitlines() if "proximal on" in line)
    np.testing.assert_allclose(steps(PDHG, odd, True)[0].x, steps(PDHG, usual, False)[0].x)
