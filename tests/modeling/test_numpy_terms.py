"""Terms and constraints in NumPy's spelling: their values, their multipliers and their errors."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import otvr
from otvr import Parameter, Problem, Variable, norm, norm1, sum_squares, tv
from otvr.spaces import odl

rng = np.random.default_rng(0)
F, W = rng.normal(size=(6, 7)), rng.random((6, 7))
u, z, t = Variable(F.shape, "u"), Variable(F.shape, "z", dtype=complex), Variable((), "t")

SUMS = [
    lambda e: abs(e).sum(),
    lambda e: np.sum(abs(e - F) ** 2) / 2 + 3,
    lambda e: (W * abs(e)).mean() - (F * e.real).sum(),
    lambda e: (abs(e[1:]) + 2 * abs(e[:-1]) ** 2 - e[1:].imag).sum(),
    lambda e: np.sqrt(np.diff(e.real, axis=0)[:, 1:] ** 2 + abs(e[1:, 1:]) ** 2 + 0.1).sum(),
    lambda e: (W * np.hypot(e.real, np.roll(e.imag, 1)))[W > 0.3].sum(),
    lambda e: np.sqrt((W * abs(e) ** 2).sum(axis=1, keepdims=True)).sum(),
    lambda e: np.linalg.norm(e - F) + np.linalg.norm(e, np.inf, axis=0).sum(),
    lambda e: np.linalg.norm(e[0]) ** 2 + abs(e).max(),
    lambda e: abs(e).sum(axis=0).sum() + e.real[0] @ W[0],
    lambda e: np.sqrt(sum(abs(np.roll(e, k) - e) ** 2 for k in range(1, 25))).sum(),
]


@pytest.mark.parametrize("g", SUMS)
@pytest.mark.parametrize("dtype", ["float64", "complex128"])
@pytest.mark.parametrize("spacing", [None, (0.5, 3)])
def test_a_sum_is_the_term_that_numpy_works_out(g, dtype, spacing):
    x = Variable(otvr.image_space(F.shape, dtype, spacing))
    value = np.cos(3 * F) + (1j * W if dtype == "complex128" else 0)
    point = Problem(g(x)).evaluate({x: value})
    assert point.energy == pytest.approx(g(value)) == point[g(x)]


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("axis", [None, 0, -1, (0, 2)])
def test_a_norm_is_numpys_along_any_axes(p, axis):
    x = Variable(otvr.image_space((4, 5), complex, channels=3))
    value = rng.normal(size=x.shape) + 1j * rng.normal(size=x.shape)
    expected = np.linalg.vector_norm(value, ord=p, axis=axis).sum()
    assert Problem(norm(x, p, axis)).evaluate({x: value}).energy == pytest.approx(expected)
    assert otvr.check(otvr.Norm(x.space, p, axis)).ok


@pytest.mark.parametrize(
    ("shape", "axes", "dtype"),
    [
        ((5, 30), (0, 1), float),
        ((6, 5), (1, 0), complex),
        ((2, 3, 64, 65), (0, 1), float),
        ((64, 65, 4, 2), (-1, -2), float),
        ((3, 64, 3, 65), (0, 2), float),
    ],
)
def test_the_nuclear_norm_shrinks_each_singular_value(shape, axes, dtype):
    x, f = Variable(shape, dtype), rng.normal(size=shape) + (dtype is complex and 1j)
    f[0] *= rng.random(shape[1:]) < 0.7
    problem = Problem(otvr.nuclear_norm(x, axes) + sum_squares(x - f) / 2)
    left, values, right = np.linalg.svd(np.moveaxis(f, axes, (-2, -1)), full_matrices=False)
    expected = left * np.maximum(values - 1, 0)[..., None, :] @ right
    assert_allclose(
        np.moveaxis(problem.solve("pdhg", 1e-10)[x], axes, (-2, -1)), expected, atol=1e-4
    )
    assert ("NumPy" not in repr(problem)) == (2 in shape)


@pytest.mark.parametrize(("shape", "axis"), [((4, 5, 6), 0), ((65, 64, 5), -1), ((3, 50), 1)])
@pytest.mark.parametrize("solver", ["pdhg", "alm"])
def test_a_simplex_holds_exactly_and_gives_its_multipliers(shape, axis, solver):
    x, f = Variable(shape), rng.normal(size=shape)
    constraints = sums, signs, _ = [x.sum(axis) == 2, x >= 0, x <= 2]
    problem = Problem(sum_squares(x - f) / 2, constraints)
    result = problem.solve(solver, 1e-9)
    assert len(problem.standard_form().terms) == 2
    assert result[x].min() == 0
    assert_allclose(result[x].sum(axis), 2)
    level = np.expand_dims(result.dual(sums), axis)
    assert_allclose(result[x], np.maximum(f - level, 0), atol=1e-3)
    assert_allclose(result.dual(signs), np.maximum(level - f, 0), atol=1e-3)


def test_bounds_on_moduli_and_lengths_have_their_projections_and_multipliers():
    f, radius = F + 1j * W, Parameter(np.ones(F.shape))
    disc = abs(z) <= radius
    problem = Problem(sum_squares(z - f) / 2, [disc])
    radius.value = 0.2 + W
    result = problem.solve(tol=1e-9)
    assert_allclose(result[z], f * np.minimum((0.2 + W) / abs(f), 1), atol=1e-4)
    assert_allclose(result.dual(disc), np.maximum(abs(f) - 0.2 - W, 0), atol=1e-3)
    result = Problem(sum_squares(u - F), [(u**2).sum(axis=0) <= 4]).solve(tol=1e-9)
    assert_allclose(result[u], F * np.minimum(2 / np.linalg.norm(F, axis=0), 1), atol=1e-4)


def test_a_scalar_bounds_a_term_and_fits_an_offset():
    lifted = Problem(t + sum_squares(u - F), [norm1(u) <= t]).solve(tol=1e-6)
    assert_allclose(lifted[u], F - np.clip(F, -0.5, 0.5), atol=1e-2)
    assert Problem(sum_squares(t - F)).solve(tol=1e-9)[t] == pytest.approx(F.mean())


def test_a_linear_functional_is_an_inner_product():
    space = otvr.image_space(F.shape, complex, spacing=2)
    cost = otvr.Linear(space, F + 1j * W)
    assert cost(space.element(1j * F)) == pytest.approx(4 * (W * F).sum())
    assert otvr.check(cost).ok


def test_slices_of_a_large_image_give_what_the_gradient_gives():
    f, x = rng.random((70, 64)), Variable((70, 64))
    down, across = abs(x[1:] - x[:-1]).sum(), abs(np.diff(x)).sum()
    misfit, prior = 4 * ((x - f) ** 2).sum(), norm1(otvr.Gradient(f.shape) @ x)
    problem = Problem(down + across + misfit)
    assert "NumPy" not in repr(problem) and "between" not in repr(problem)
    spelled, named = (p.solve(tol=1e-7, certify=True) for p in (problem, Problem(prior + misfit)))
    assert spelled.lower_bound <= named.energy <= spelled.lower_bound * (1 + 1e-6)
    flux = np.stack(
        [
            np.pad(spelled.dual(down), [(0, 1), (0, 0)]),
            np.pad(spelled.dual(across), [(0, 0), (0, 1)]),
        ]
    )
    assert_allclose(otvr.Divergence(f.shape) @ flux, 8 * (spelled[x] - f), atol=0.02)
    assert problem.to_cvxpy().variables()[0].size == f.size


def test_staggered_variables_share_a_grid_and_keep_their_bounds():
    f, x, m = rng.random((64, 66)), Variable((64, 66)), Variable((63, 66))
    problem = Problem(sum_squares(x - f) + norm1(np.diff(x, axis=0) - m) + norm1(m), [m >= 0.01])
    assert "NumPy" not in repr(problem) and "between" not in repr(problem)
    result = problem.solve(init={m: 1.0})
    assert result[m].shape == (63, 66) and result[m].min() == 0.01
    assert otvr.check(problem, result, tol=3e-4).ok


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
@pytest.mark.parametrize("dtype", [float, complex])
def test_alm_solves_a_masked_fourier_transform_by_transforms(boundary, dtype):
    x, mask = Variable((64, 66), dtype), rng.random((64, 66)) < 0.4
    mask[0, 0] = True
    spectrum = np.fft.fft2(x - (np.indices(mask.shape).sum(axis=0) > 50), norm="ortho")
    problem = Problem(tv(x, boundary) + 9 * sum_squares(spectrum[mask]))
    assert "by transforms" in repr(problem)
    result = problem.solve(certify=True)
    assert result.solver == "alm"
    assert result.energy == pytest.approx(problem.solve("pdhg").energy, rel=3e-4)
    assert result.lower_bound >= result.energy * (1 - 1e-4)


def test_tomography_with_an_equality_is_right_or_warns():
    from odl.applications import tomo

    X = odl.uniform_discr([-1, -1], [1, 1], (16, 16))
    A = tomo.RayTransform(X, tomo.parallel_beam_geometry(X, num_angles=6), impl="skimage")
    x, phantom = Variable(X), odl.phantom.shepp_logan(X, modified=True).data.clip(0, 1)
    problem = Problem(tv(x), [A @ x == A(phantom), x >= 0, x <= 1])
    least = problem.solve("cvxpy").energy
    for solver in "pdhg", "alm":
        result = problem.solve(solver, max_iter=2000, warn=False)
        assert result.converged == (abs(result.energy / least - 1) < 3e-4)


def test_a_variable_takes_its_type_in_any_place():
    assert Variable(4, complex).dtype == Variable(shape=4, dtype="complex128").dtype == complex
    assert Variable((2, 3), "float32").dtype == np.float32
    assert repr(Variable(u.space, "float32")) == "float32"


def test_new_axes_in_front_hold_components_and_cells_keep_their_size():
    x = Variable(otvr.image_space(F.shape, spacing=(0.5, 3)))
    point = Problem(norm1(x)).evaluate({x: F})
    assert point[otvr.norm12(np.stack([x, 2 * x]))] == pytest.approx(1.5 * 5**0.5 * abs(F).sum())
    assert point[tv(x.T)] == pytest.approx(point[tv(x)])
    assert point[norm1(x.ravel())] == pytest.approx(point[norm1(x)])
    assert point[otvr.norm12(otvr.stack([x, 1]))] == pytest.approx(1.5 * np.hypot(F, 1).sum())


def test_formulas_read_as_they_were_written():
    assert repr((2 * u)[1:, ::2].sum(axis=0)) == "sum((2 * u)[1:, ::2], axis=0)"
    assert repr(abs(np.fft.fft2(z)[W > 0.5]) ** 2) == "abs(fft2(z)[mask])**2"
    latex = Problem(otvr.nuclear_norm(u) - u[0].sum())._repr_latex_()
    assert r"\|u\|_*" in latex and r"\sum" in latex


@pytest.mark.parametrize(
    ("build", "kind", "message"),
    [
        (lambda: np.sort(u + 1), TypeError, r"np.sort is not supported for u \+ 1.*as_operator"),
        (lambda: u.clip(0, 1), TypeError, "constraints"),
        (lambda: np.linalg.svd(u), TypeError, "nuclear_norm"),
        (lambda: np.array([u, u]), TypeError, "np.stack"),
        (lambda: u.value, AttributeError, r"result\[e\]"),
        (lambda: u.sum(dtype=float), TypeError, "np.sum of u"),
        (lambda: np.pad(u, 1, "mean"), ValueError, "modes constant"),
        (lambda: u[1:] - u, ValueError, r"u\[1:\] is 5x7.*do not broadcast"),
        (lambda: u[1:] * W, ValueError, r"factor of u\[1:\] has shape \(6, 7\)"),
        (lambda: u[W[1:] > 0], IndexError, r"u\[mask\] does not fit"),
        (lambda: u[3:3], ValueError, "empty"),
        (lambda: u.reshape(5, -1), ValueError, r"u has shape \(6, 7\)"),
        (lambda: u.sum(2), ValueError, "axis of u"),
        (lambda: sp.eye_array(42) @ u, ValueError, r"M @ e.ravel\(\)"),
        (lambda: W.copy().__iadd__(u), TypeError, "cannot be written into an array"),
        (lambda: tv(u) + z.sum(), TypeError, r"sum\(z\) is complex.*\.real"),
        (lambda: tv(u) + u, TypeError, r"u has shape \(6, 7\). Sum it"),
        (lambda: z >= 0, TypeError, "no order.*abs"),
        (lambda: u <= 1j, TypeError, "no order"),
        (lambda: otvr.kl_divergence(z, W), TypeError, "needs real values"),
        (lambda: Problem(u.max()), TypeError, "the constraint `e <= t`"),
        (lambda: abs(u) >= 1, ValueError, "only from above"),
        (lambda: norm(u, 2) ** 2, TypeError, "sum_squares"),
        (lambda: norm(u, 3), ValueError, "1, 2 or np.inf"),
        (lambda: Problem(tv(u) - u.sum()).solve(), otvr.UnboundedError, r"-sum\(u\) keeps falling"),
        (lambda: Problem(u.sum(), [u <= 1]).solve("cvxpy"), otvr.UnboundedError, r"sum\(u\) falls"),
        (lambda: Variable((3, 0)), ValueError, "positive integers"),
        (lambda: Variable(3, int), ValueError, "dtype must be"),
    ],
)
def test_bad_input_is_named_and_no_array_is_printed(build, kind, message):
    with pytest.raises(kind, match=message) as caught:
        build()
    assert len(str(caught.value)) < 400


def test_a_map_that_cancels_is_zero_and_not_its_rounding_error():
    w, waves = Variable(F.shape), np.fft.fft2
    rest = tv(u) + tv(w) + 2 * norm1(w - W)
    apart = Problem(rest + sum_squares(u - F)).solve("cvxpy")
    problem = Problem(rest + sum_squares(u - F + (waves(w) - waves(w.T).T).real))
    assert problem.solve().energy == pytest.approx(apart.energy, rel=3e-4)
