"""Inputs above the memory limit, streamed through tiles in this process."""

import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr

import otvr
import otvr.cli.tiling
from otvr.tasks.tiling import solving

ROF = "--model rof --alpha 60"


def noisy(shape):
    stripes = 60 + 120 * (np.indices(shape, "int16").sum(axis=0) // 37 % 2)
    return np.random.default_rng(0).normal(stripes, 10).astype("uint8")


def test_a_volume_four_times_the_limit_goes_through(run):
    volume = noisy((2, 1000, 1000)) / 255
    tifffile.imwrite("a.tif", volume, photometric="minisblack")
    line = f"denoise a.tif -o b.zarr --model rof --alpha 200 --memory-limit {volume.nbytes // 4}"
    assert run(f"{line} --json").json["converged"]
    result = zarr.open_array("b.zarr")[:]
    corner = otvr.denoise(volume[:, :200, :200], "rof", alpha=200, channel_axis=None).image
    np.testing.assert_allclose(result[:, :160, :160], corner[:, :160, :160], atol=1 / 255)
    # ROF moves a pixel by less than the divergence of a unit field over alpha.
    assert np.abs(result - volume).max() < 6 / 200


def test_tile_after_tile_stays_within_the_limit(run):
    np.save("a.npy", noisy((1300, 1300)))
    otvr.write_image("small.zarr", noisy((70, 70)))
    line = "--model rof --alpha 200 --memory-limit 12MB --json"
    run(f"denoise small.zarr -o small.npy {line}")  # so that no import or compilation is counted
    tracemalloc.start()
    try:
        report = run(f"denoise a.npy -o b.zarr {line}").json
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert report["tiles"] >= 9 and peak < 12e6


def test_tiles_match_the_whole_solve_and_are_solved_once_for_all_outputs(run, monkeypatch):
    solved, solve = [], solving.solve_tile
    monkeypatch.setattr(solving, "solve_tile", lambda *given: solved.append(1) or solve(*given))
    image = np.dstack([noisy((150, 170)), noisy((150, 170))[::-1]])
    tifffile.imwrite(
        "a.tif",
        image,
        photometric="minisblack",
        extrasamples=["unassalpha"],
        tile=(32, 32),
        compression="zlib",
    )
    run(f"denoise a.tif -o whole.png --residual whole.npy {ROF}")
    report = run(
        f"denoise a.tif -o b.png --residual r.zarr --plot p.png {ROF} --memory-limit 1MB --json"
    ).json
    assert len(solved) == report["tiles"] > 1
    np.testing.assert_allclose(
        otvr.read_image("b.png"), otvr.read_image("whole.png").astype(int), atol=1
    )
    np.testing.assert_array_equal(otvr.read_image("b.png")[..., 1], image[..., 1])
    np.testing.assert_allclose(zarr.open_array("r.zarr")[:], np.load("whole.npy"), atol=1)
    assert sorted(os.listdir()) == ["a.tif", "b.png", "p.png", "r.zarr", "whole.npy", "whole.png"]


def test_a_mask_is_cut_into_tiles_too(run):
    np.save("a.npy", noisy((12, 300)))
    np.save("mask.npy", np.random.default_rng(1).random((12, 300)) < 0.05)
    line = f"inpaint a.npy --mask mask.npy {ROF} --dtype float32"
    whole = run(f"{line} -o whole.npy --json").json
    tiled = run(f"{line} -o b.npy --memory-limit 200kB --json").json
    assert tiled["tiles"] > 1 and tiled["energy"] == pytest.approx(whole["energy"], rel=1e-2)
    # Inside a hole the minimiser is not unique.
    known = ~np.load("mask.npy")
    np.testing.assert_allclose(np.load("b.npy")[known], np.load("whole.npy")[known], atol=1)


def test_a_long_sequence_is_streamed_frame_by_frame(run):
    frames = noisy((6, 20, 20))
    zarr.create_array("a.zarr", data=frames, dimension_names=["t", "y", "x"])
    run(f"denoise a.zarr -o whole.npy {ROF}")
    assert run(f"denoise a.zarr -o b.zarr {ROF} --memory-limit 44kB --json").json["tiles"] == 1
    np.testing.assert_array_equal(zarr.open_array("b.zarr")[:], np.load("whole.npy"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (f"{ROF} --memory-limit 20kB", "Raise --memory-limit"),
        ("--model meyer --memory-limit 1MB", "cannot be solved in tiles"),
    ],
)
def test_what_cannot_be_tiled_says_so(run, options, message):
    np.save("a.npy", noisy((150, 170)))
    assert run(f"denoise a.npy -o b.npy {options}").refused(message)
    assert os.listdir() == ["a.npy"]


def test_without_dask_a_large_image_is_refused_before_the_solve(run, monkeypatch):
    np.save("a.npy", noisy((150, 170)))
    monkeypatch.setitem(sys.modules, "dask.array", None)
    monkeypatch.setattr(otvr.Problem, "solve", lambda *_, **__: pytest.fail("solved"))
    assert run("denoise a.npy -o b.npy --memory-limit 1MB").refused('pip install ".[dask]"')


def test_a_tight_limit_narrows_the_overlap_and_says_so(run):
    np.save("a.npy", noisy((2, 2000))[0])
    result = run("denoise a.npy -o b.npy --model rof --alpha 2 --memory-limit 20kB")
    assert result.code == 0 and "these weights call for" in result.err
    expected = otvr.denoise(np.load("a.npy"), "rof", alpha=2).image
    np.testing.assert_allclose(np.load("b.npy"), expected, atol=1)


def test_a_hole_that_no_tile_can_hold_is_refused(run):
    np.save("a.npy", noisy((300, 300)))
    np.save("mask.npy", np.pad(np.ones((240, 240), bool), 30))
    result = run(f"inpaint a.npy --mask mask.npy -o b.npy {ROF} --memory-limit 2MB")
    assert result.refused("each hole of the mask")


def test_a_batch_that_is_interrupted_among_its_tiles_resumes(run, monkeypatch):
    os.mkdir("in")
    np.save("in/a.npy", noisy((20, 20)))
    np.save("in/b.npy", noisy((150, 170)))
    line = f"denoise in -o out {ROF} --memory-limit 1MB --resume --json"
    solve = solving.solve_tile

    def interrupted(request, tile, *arrays):
        if any(tile.index):
            raise KeyboardInterrupt
        return solve(request, tile, *arrays)

    with monkeypatch.context() as patch:
        patch.setattr(solving, "solve_tile", interrupted)
        assert run(line).code == 130
    assert os.listdir("out") == ["a.npy"]
    assert [report["status"] for report in run(line).json] == ["skipped", "done"]
    expected = otvr.denoise(noisy((150, 170)), "rof", alpha=60).image
    np.testing.assert_allclose(np.load("out/b.npy"), expected, atol=1)


def test_an_unconverged_tile_is_reported(run):
    np.save("a.npy", noisy((150, 170)))
    result = run(f"denoise a.npy -o b.npy {ROF} --max-iter 2 --memory-limit 1MB --json")
    assert not result.json["converged"] and "In the tile [" in result.err


def test_without_the_extra_the_rest_works(run):
    np.save("a.npy", noisy((20, 20)))
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['dask', 'distributed', 'zarr']))\n"
        "from otvr.cli import main\n"
        f"sys.exit(main('denoise a.npy -o b.tif {ROF}'.split()))"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
    assert tifffile.imread("b.tif").shape == (20, 20)
