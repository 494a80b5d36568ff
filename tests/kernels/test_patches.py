"""Block matching and the Wiener filter of groups, against their definitions in NumPy."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal

from otvr.native import machine
from otvr.native.matching import nearest_patches
from otvr.native.patches import Groups
from otvr.threads import limited_to
from tests.kernels.processors import executable

rng = np.random.default_rng(0)


@pytest.fixture(params=executable())
def every_processor(request, monkeypatch):
    monkeypatch.setattr(machine, "host", lambda: request.param)


@pytest.mark.usefixtures("every_processor")
@pytest.mark.parametrize(
    ("shape", "patch", "radii"),
    [
        ((1, 40), (5,), (20,)),
        ((2, 13, 31), (3, 4), (3, 9)),
        ((1, 6, 7, 8), (2, 3, 2), (2, 1, 3)),
        ((3, 9, 3), (4, 3), (5, 0)),
    ],
)
def test_the_matches_are_the_nearest_patches_in_the_window(shape, patch, radii):
    guide, count = 1e-3 * rng.normal(size=shape), 5
    windows = sliding_window_view(guide, patch, range(1, len(shape)))
    places = np.indices(windows.shape[1 : len(shape)]).reshape(len(patch), -1)
    rows = np.moveaxis(windows[:, *places], 0, 1).reshape(places.shape[1], -1)
    corners = np.ravel_multi_index(places, shape[1:])
    near = np.all(abs(places[:, None] - places[..., None]) <= np.reshape(radii, (-1, 1, 1)), axis=0)
    distances = np.where(near, ((rows[:, None] - rows) ** 2).sum(axis=2), np.inf)

    matches, squares = nearest_patches(guide, corners, patch, radii, count)
    found = np.take_along_axis(distances, np.searchsorted(corners, matches), axis=1)
    assert_array_equal(matches[:, 0], corners)
    assert np.isin(matches, corners).all()
    assert_allclose(found, np.sort(distances)[:, :count], rtol=1e-3)
    assert_allclose(squares * abs(guide).max() ** 2, found, rtol=1e-3)


def test_among_equal_patches_the_nearest_in_space_come_first():
    matches, _ = nearest_patches(np.ones((1, 9, 10)), np.array([44]), (2, 2), (3, 3), 5)
    assert sorted(matches[0]) == [34, 43, 44, 45, 54]


def test_nan_is_refused_before_it_can_name_a_patch_outside_the_image():
    with pytest.raises(ValueError, match="NaN"):
        Groups.of(np.full((1, 9, 9), np.nan), 16, 4)


@pytest.mark.usefixtures("every_processor")
@pytest.mark.parametrize("correlated", [False, True], ids=["white", "correlated"])
@pytest.mark.parametrize(
    ("grid", "pixels", "count"),
    [((50,), 8, 7), ((21, 26), 64, 24), ((17, 15), 25, 33), ((7, 8, 9), 27, 6), ((3, 2), 9, 3)],
)
def test_the_noise_is_the_average_of_the_wiener_estimates(grid, pixels, count, correlated):
    data, pilot = rng.normal(size=(2, *grid))
    groups = Groups.of(pilot[None], pixels, count, phase=1)
    variances = rng.uniform(0.1, 2, len(groups.corners))
    places = np.indices(groups.patch).reshape(len(grid), -1)
    lags, C = None, np.eye(places.shape[1])
    if correlated:
        lags = 0.4 ** abs(np.indices([15] * len(grid)) - 7).sum(axis=0)
        C = 0.4 ** abs(places[:, None] - places[..., None]).sum(axis=0)

    total, cover = np.zeros((2, data.size))
    for corners, variance in zip(groups.corners, variances, strict=True):
        index = np.ravel_multi_index(places, grid)[:, None] + corners
        X, Y = (a.ravel()[index] - a.ravel()[index].mean(1, keepdims=True) for a in (pilot, data))
        signal = X @ X.T / len(corners)
        np.add.at(total, index, Y - signal @ np.linalg.solve(signal + variance * C, Y))
        np.add.at(cover, index, 1)
    assert cover.min() >= 1
    assert_allclose(groups.noise(data, pilot, variances, lags).ravel(), total / cover, atol=3e-4)


def test_the_answer_does_not_depend_on_the_number_of_threads():
    data = rng.normal(size=(1, 150, 170))

    def noise(threads):
        with limited_to(threads):
            groups = Groups.of(data, 16, 8)
            return groups.noise(data[0], data[0], np.ones(len(groups.corners)), None)

    assert_array_equal(noise(1), noise(3))
