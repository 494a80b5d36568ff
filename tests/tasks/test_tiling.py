"""Dask arrays through the tasks. The judge is the same task on the array in memory.

Tiles stay below the size that is compiled, and so do most whole images.
"""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.ndimage
from hypothesis import given
from hypothesis import strategies as st

import otvr
from otvr.tasks import crops
from otvr.tasks.tiling import solving, windows

ROF = {"model": "rof", "alpha": 40.0}


@pytest.fixture(autouse=True)
def one_task_at_a_time():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def solved(monkeypatch):
    """The index of each tile, every time that it is solved."""
    indices, solve = [], solving.solve_tile

    def counted(request, tile, *arrays):
        indices.append(tile.index)
        return solve(request, tile, *arrays)

    monkeypatch.setattr(solving, "solve_tile", counted)
    return indices


def noisy(*shape, sigma=10):
    stripes = 70 + 110 * (np.indices(shape).sum(axis=0) // 23 % 2)
    return np.random.default_rng(0).normal(stripes, sigma).round().astype("uint8")


def assert_alike(tiled, whole, levels=1.0):
    assert tiled.tiles > 1 and tiled.converged
    assert tiled.energy == pytest.approx(whole.energy, rel=2e-3)
    for part in ("image", "texture", "residual"):
        assert getattr(tiled, part).dtype == getattr(whole, part).dtype
        np.testing.assert_allclose(getattr(tiled, part), getattr(whole, part), atol=levels)


@pytest.mark.parametrize(
    ("shape", "chunks", "options"),
    [
        ((300,), 100, {}),
        ((12, 150), ((5, 7), (1, 70, 0, 2, 77)), {}),
        ((150, 10, 3), (50, 10, 1), {}),
        ((150, 10, 4), (75, 10, 3), {}),
        ((2, 10, 150), (1, 10, 75), {"channel_axis": 0}),
        ((60, 6, 7), (1, 6, 7), {}),
        ((40, 6, 7), (10, 6, 7), {"spacing": (3, 1, 1)}),
    ],
    ids=["signal", "odd chunks", "RGB", "RGBA", "channels first", "planes", "thick slices"],
)
@pytest.mark.filterwarnings("ignore:The fourth channel")
def test_tiles_match_the_whole_and_keep_the_chunks(shape, chunks, options):
    f = noisy(*shape)
    image = da.from_array(f, chunks)
    lazy = otvr.denoise(image, **ROF, **options)
    assert lazy.image.chunks == image.chunks and lazy.flux is None
    assert_alike(lazy.compute(), otvr.denoise(f, **ROF, **options))


def test_tiles_meet_at_corners():
    f = noisy(62, 62)
    with dask.config.set({"otvr.halo": 12}):
        tiled = otvr.denoise(da.from_array(f, 31), **ROF).compute()
    assert (tiled.tiles, tiled.tile_shape) == (4, (43, 43))
    assert_alike(tiled, otvr.denoise(f, **ROF))


def test_a_decomposition_has_a_flux_whose_divergence_is_the_texture():
    f, weights = noisy(8, 140), {"alpha": 30, "lam": 1, "tol": 1e-5}
    tiled = otvr.decompose(da.from_array(f, 70), **weights).compute()
    assert_alike(tiled, otvr.decompose(f, **weights))
    divergence = sum(np.diff(tiled.flux[k], axis=k, prepend=0) for k in (0, 1))
    np.testing.assert_allclose(divergence[:-1, :-1], tiled.texture[:-1, :-1], atol=1)


@pytest.mark.parametrize("boundary", ["open", "neumann"])
def test_a_blur_is_undone_across_the_cuts(boundary):
    kernel = np.array([[1, 4, 2, 1]]) / 8
    f = scipy.ndimage.convolve(noisy(4, 160, sigma=3), kernel)
    options = {"model": "rof", "alpha": 200, "boundary": boundary, "tol": 1e-5}
    tiled = otvr.deblur(da.from_array(f, 80), kernel, **options).compute()
    assert_alike(tiled, otvr.deblur(f, kernel, **options))


@pytest.mark.parametrize("lazy_mask", [False, True])
def test_a_hole_wider_than_a_tile_is_filled_from_its_boundary(lazy_mask):
    f = np.full((4, 400), 0.75)
    f[:, :30], f[:, 100:300] = 0.25, np.nan
    mask = da.from_array(np.isnan(f), 33) if lazy_mask else np.isnan(f)
    tiled = otvr.inpaint(da.from_array(f, 50), mask, **ROF).compute()
    assert tiled.tiles == 8
    np.testing.assert_allclose(tiled.image[:, 60:], 0.75, atol=1 / 255)


def test_an_empty_mask_changes_nothing():
    f = noisy(4, 100)
    result = otvr.inpaint(da.from_array(f, 50), da.zeros(f.shape), "rof")
    np.testing.assert_array_equal(result, f)


def test_given_weights_read_nothing_until_asked():
    reads = []

    def read(block):
        reads.append(block.size)
        return block

    image = da.from_array(noisy(4, 150) / 255, 50).map_blocks(read, meta=np.empty((0, 0)))
    lazy = otvr.denoise(image, **ROF)
    assert not reads and "3 tiles" in repr(lazy)
    lazy.image[:, :10].compute()
    assert len(reads) == 2


def test_a_tile_is_solved_once_for_all_its_outputs(solved):
    lazy = otvr.decompose(da.from_array(noisy(4, 150), 50), alpha=30, lam=1, tol=1e-2)
    assert not solved
    dask.compute(lazy.image, lazy.texture.std(), lazy.residual, lazy.flux, lazy.energy)
    assert sorted(solved) == [(0, 0), (0, 1), (0, 2)]
    kept = lazy.persist()
    kept.image.compute(), kept.texture.compute()
    assert len(solved) == 6


def test_the_weights_are_those_of_the_whole_image():
    f = np.hstack([noisy(20, 90, sigma=4), noisy(20, 90, sigma=16)])
    tiled, whole = otvr.denoise(da.from_array(f, 90), "rof").compute(), otvr.denoise(f, "rof")
    assert tiled.params == whole.params
    assert_alike(tiled, whole)


def test_a_sample_finds_the_noise_of_a_larger_image(monkeypatch):
    monkeypatch.setattr(crops, "_SAMPLE_PIXELS", 40_000)
    f = np.random.default_rng(0).normal(np.linspace(50, 200, 600), 10, (600, 600))
    lazy = otvr.denoise(da.from_array(f, 200), "rof")
    assert lazy.params["sigma"] == pytest.approx(10, rel=0.05)


def test_the_discrepancy_rule_holds_over_the_whole_image():
    f = noisy(6, 200)
    u = otvr.denoise(da.from_array(f, 100), "rof", sigma=9, rule="discrepancy").image
    assert float(da.sqrt(((u - f) ** 2).mean())) == pytest.approx(9, rel=2e-3)


def test_a_lazy_cartoon_lends_its_variation():
    f = da.from_array(noisy(300), 150)
    first = otvr.denoise(f, **ROF)
    second = otvr.decompose(f, "rof", match_tv=first)
    variations = [np.abs(np.diff(np.asarray(result))).sum() for result in (first, second)]
    assert variations[1] == pytest.approx(variations[0], rel=2e-3)


def test_the_halo_follows_the_weights_and_the_kernel():
    image = da.zeros((4000, 4000), dtype="uint8", chunks=1000)

    def halo(*kernel, **options):
        return (otvr.deblur if kernel else otvr.denoise)(image, *kernel, **options).halo

    # ROF moves a plateau of width h by 1 / (alpha h), which is to be half a grey level.
    assert 510 / 5 <= halo(model="rof", alpha=5)[0] <= 1.25 * 510 / 5
    assert halo(alpha=100, lam=0.02) > halo(alpha=100, lam=1)
    rows, columns = halo(np.ones((1, 21)), **ROF)
    assert rows == halo(**ROF)[0] and columns >= rows + 20


def test_a_narrow_range_in_a_wide_type_gets_the_halo_of_its_own_range():
    f = noisy(4, 400)
    options = {"model": "rof", "alpha": 8 * 257}
    tiled = otvr.denoise(da.from_array(f.astype("uint16"), 200), **options).compute()
    assert tiled.halo[1] >= 510 / 8
    assert_alike(tiled, otvr.denoise(f.astype("uint16"), **options))


def test_a_seam_that_shows_is_measured_and_reported():
    step = da.from_array(np.repeat([0.0, 1.0], [52, 48]), 50)
    with dask.config.set({"otvr.halo": 1}), pytest.warns(UserWarning, match="Widen the overlap"):
        result = otvr.denoise(step, "rof", alpha=2, tol=1e-6).compute()
    # The first tile sees no step. The second sees a plateau of 3 pixels, and lifts it.
    assert result.seam == pytest.approx(1 / (2 * 3), rel=1e-2)


def test_an_unconverged_tile_says_so():
    f = noisy(4, 200)
    f[:, :150] = 0
    lazy = otvr.denoise(da.from_array(f, 100), **ROF, max_iter=3, tol=1e-6)
    with pytest.warns(otvr.ConvergenceWarning, match=r"tile \[0:4, 100:200\]") as caught:
        assert not lazy.compute().converged
    assert len(caught) == 1


def smoothed(f, K, *, alpha):
    u = otvr.Variable(K.domain)
    blur = otvr.Convolution(K.domain, np.ones((1, 9)) / 9)
    energy = otvr.tv(u) + alpha * (otvr.sum_squares(f - K @ u) + otvr.sum_squares(f - blur @ u))
    return otvr.Decomposition(otvr.Problem(energy), cartoon=u)


def test_a_users_local_model_is_tiled():
    f = noisy(3, 160)
    tiled = otvr.denoise(da.from_array(f, 80), smoothed, alpha=20).compute()
    assert_alike(tiled, otvr.denoise(f, smoothed, alpha=20))


@pytest.mark.parametrize(
    "options",
    [
        {"model": "meyer", "lam": 100},
        {"model": "vese-osher", "alpha": 30, "lam": 1, "p": 2},
        {"model": "osv", "lam": 10},
        {**ROF, "boundary": "periodic"},
    ],
    ids=lambda options: options["model"],
)
def test_what_is_not_local_is_refused_but_for_one_chunk(options):
    f = noisy(4, 12)
    with pytest.raises(ValueError, match=r"cannot be solved in tiles.*rechunk\(-1\)"):
        otvr.decompose(da.from_array(f, 6), **options)
    lazy = otvr.decompose(da.from_array(f), **options, tol=1e-2)
    np.testing.assert_allclose(lazy, otvr.decompose(f, **options, tol=1e-2).image, atol=1e-3)


def test_bad_input_is_named():
    f = noisy(4, 100) / 255
    f[2, 90] = -1
    image = da.from_array(f, 50)
    with pytest.raises(ValueError, match=r"tile \[0:4, 50:100\].*negative"):
        otvr.denoise(image, "tv-poisson", alpha=40).compute()
    with pytest.raises(ValueError, match="mask must have"):
        otvr.inpaint(image, da.ones((4, 99)))
    with pytest.raises(ValueError, match="covers every pixel"):
        otvr.inpaint(image, da.ones((4, 100)))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        otvr.denoise(image[image > 0])
    with pytest.raises(ValueError, match="match_tv must be"):
        otvr.decompose(image, match_tv=image[:2])
    with dask.config.set({"otvr.halo": 0}), pytest.raises(ValueError, match=r"otvr\.halo"):
        otvr.denoise(image, **ROF)


@given(
    st.lists(st.tuples(st.integers(1, 200), st.integers(0, 40)), min_size=1, max_size=3),
    st.integers(1, 10**6),
)
def test_even_tiles_cover_the_grid_and_fit_if_any_can(axes, budget):
    grid, halo = zip(*axes, strict=True)
    sizes = windows.even_sizes(grid, halo, budget)
    assert tuple(map(sum, sizes)) == grid
    pairs = zip(sizes, halo, strict=True)
    longest = [max(t.shape[0] for t in windows.Tiling.of((s,), (h,)).tiles) for s, h in pairs]
    assert np.prod(longest) <= max(budget, windows.smallest_window(grid, halo))
