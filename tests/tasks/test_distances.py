"""Transport distances against POT, the reference and the laws of a metric."""

import numpy as np
import ot
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import otvr
import reference
from otvr.tasks import distances
from tests.strategies import examples, generators, weights

R = np.random.default_rng(0).random((9, 11))
shapes = st.sampled_from([(9,), (1, 6), (5, 4), (7, 7), (3, 4, 2)])
metrics = st.sampled_from(["euclidean", "cityblock"])


def masses(rng, shape, count=2):
    images = rng.random((count, *shape)) ** rng.choice([1, 8])
    return [image / image.sum() for image in images]


def divergence(flux):
    return sum(np.diff(part, axis=k, prepend=0) for k, part in enumerate(flux))


def gradient(potential):
    axes = range(potential.ndim)
    return np.stack([np.diff(potential, axis=k, append=potential.take([-1], k)) for k in axes])


@examples(15)
@given(shapes, generators)
def test_the_city_block_distance_is_pots(shape, rng):
    a, b = masses(rng, shape)
    points = np.indices(shape).reshape(len(shape), -1).T
    exact = ot.emd2(a.ravel(), b.ravel(), ot.dist(points, points, "cityblock"))
    result = otvr.wasserstein1(a, b, metric="cityblock")
    assert result.lower_bound <= exact * (1 + 1e-9) <= result.distance * (1 + 2e-9)
    assert float(result) == pytest.approx(exact, rel=1e-3)


@examples(10)
@given(shapes, generators)
def test_the_flux_and_the_potential_prove_the_two_bounds(shape, rng):
    a, b = masses(rng, shape)
    result = otvr.wasserstein1(a, b)
    np.testing.assert_allclose(divergence(result.flux), a - b, atol=1e-12)
    assert np.linalg.norm(result.flux, axis=0).sum() == pytest.approx(result.distance)
    assert np.linalg.norm(gradient(result.potential), axis=0).max() <= 1 + 1e-9
    assert (result.potential * (a - b)).sum() == pytest.approx(result.lower_bound)
    assert result.distance == pytest.approx(reference.lip_norm(a - b).energy, rel=1e-3)


@examples(8)
@given(shapes, metrics, generators)
def test_it_is_a_metric(shape, metric, rng):
    a, b, c = masses(rng, shape, 3)

    def d(x, y):
        return otvr.wasserstein1(x, y, metric=metric)

    assert d(a, a).distance == 0 < d(a, b).lower_bound
    assert d(a, b).distance == pytest.approx(d(b, a).distance, rel=1e-3)
    assert d(a, c).lower_bound <= d(a, b).distance + d(b, c).distance


@examples(8)
@given(st.integers(0, 4), st.integers(1, 4), generators)
def test_a_translation_costs_its_length(down, right, rng):
    a = np.pad(rng.random((3, 4)), (0, 4))
    block = otvr.wasserstein1(a, np.roll(a, (down, right), (0, 1)), metric="cityblock")
    assert block.distance == pytest.approx((down + right) * a.sum(), rel=1e-3)
    straight = otvr.wasserstein1(a, np.roll(a, right, 1))
    assert straight.distance == pytest.approx(right * a.sum(), rel=1e-3)


@examples(10)
@given(shapes, generators, weights(0.1, 10), weights(0.3, 3))
def test_the_kr_distance_is_the_references(shape, rng, lam1, lam2):
    a, b = rng.random((2, *shape))
    result = otvr.kr_distance(a, b, lam1, lam2)
    assert result.distance == pytest.approx(reference.kr_norm(a - b, lam1, lam2).energy, rel=1e-3)
    assert np.abs(result.potential).max() <= lam1 * (1 + 1e-9)
    assert (result.potential * (a - b)).sum() == pytest.approx(result.lower_bound)


def test_the_kr_distance_from_nothing_is_the_cost_of_making_the_mass():
    assert float(otvr.kr_distance(R, 0 * R, 2.0)) == pytest.approx(2 * R.sum(), rel=1e-3)


@pytest.mark.parametrize("shape", [(37,), (21, 19), (7, 8, 9)])
def test_a_coarse_start_changes_no_answer(monkeypatch, shape):
    a, b = masses(np.random.default_rng(0), shape)
    direct = otvr.wasserstein1(a, b), otvr.kr_distance(a, 2 * b, 3)
    monkeypatch.setattr(distances, "_COARSENED_PIXELS", 16)
    nested = otvr.wasserstein1(a, b), otvr.kr_distance(a, 2 * b, 3)
    assert list(map(float, nested)) == pytest.approx(list(map(float, direct)), rel=1e-3)


def test_a_signal_gives_scipys_distance():
    exact = scipy.stats.wasserstein_distance(range(11), range(11), R[0], R[1])
    assert float(otvr.wasserstein1(R[0], R[1], normalize=True)) == pytest.approx(exact)


@pytest.mark.parametrize("dtype", ["uint8", "int16", ">u2", "float16"])
def test_narrow_types_do_not_wrap_around(dtype):
    a = np.array([[200, 100, 0, 0, 0]], dtype)
    b = np.roll(a, 3)
    for pair in ((a, b), (b, a)):
        assert float(otvr.wasserstein1(*pair)) == pytest.approx(900)
        assert float(otvr.wasserstein1(*pair, normalize=True)) == pytest.approx(3)


def test_rounding_is_no_difference_in_mass():
    assert float(otvr.wasserstein1(R, R.astype("float32"))) < 1e-6 * R.sum()
    assert float(otvr.wasserstein1(R, 3 * R, normalize=True)) < 1e-12


def test_a_block_on_a_large_grid_moves_by_its_shift():
    a = np.zeros((256, 256))
    a[100:116, 100:116] = 1 / 256
    assert float(otvr.wasserstein1(a, np.roll(a, 7, axis=1))) == pytest.approx(7, rel=1e-3)


def test_a_run_that_is_cut_short_gives_its_two_bounds():
    with pytest.warns(otvr.ConvergenceWarning, match="lie between"):
        result = otvr.wasserstein1(R, R[::-1], max_iter=2)
    assert not result.converged
    assert result.lower_bound <= reference.lip_norm(R - R[::-1]).energy <= result.distance


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: otvr.wasserstein1(R, 2 * R), "mass 54 and b has 108.*normalize=True.*kr_distance"),
        (lambda: otvr.wasserstein1(R, 1.0001 * R), "mass 54.007 and b has 54.012"),
        (lambda: otvr.wasserstein1(0 * R, R, normalize=True), "a has zero mass"),
        (lambda: otvr.wasserstein1(R, R - 0.5), "b has negative mass"),
        (lambda: otvr.wasserstein1(R, R.T), r"\(9, 11\) and b has \(11, 9\)"),
        (lambda: otvr.wasserstein1(R, R * np.nan), "b has 99 NaN"),
        (lambda: otvr.wasserstein1(R, R, metric="l2"), "'euclidean' or 'cityblock'"),
        (lambda: otvr.wasserstein1(R[None, None], R[None, None]), "1 to 3 axes"),
        (lambda: otvr.kr_distance(R, R, -1), "lam1"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
