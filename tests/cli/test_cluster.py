"""A cluster of two worker processes, which these tests start on the loopback interface."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
from distributed import Client, Event, LocalCluster, futures_of, wait

import otvr


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler answers HTTP, by default on every interface.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("workers"),
    ) as cluster:
        yield cluster


def noisy(*shape):
    stripes = 60 + 120 * (np.indices(shape).sum(axis=0) // 37 % 2)
    return np.random.default_rng(0).normal(stripes, 10).astype("uint8")


def test_a_batch_sends_small_files_whole_and_large_ones_in_tiles(run, cluster, monkeypatch):
    os.mkdir("in")
    images = {"large.tif": noisy(12, 330), "small.png": noisy(20, 20)}
    expected = {}
    for name, image in images.items():
        otvr.write_image(f"in/{name}", image)
        expected[name] = otvr.denoise(image, "rof", alpha=60).image
    Path("in/bad.png").touch()
    for module in ("otvr.tasks.tiling.solving", "otvr.tasks.pixels"):
        monkeypatch.setattr(f"{module}.TileProblem", lambda *_: pytest.fail("solved here"))
    options = f"--model rof --alpha 60 --memory-limit 100kB --scheduler {cluster.scheduler_address}"
    result = run(f"denoise in -o out {options}")
    assert result.code == 1 and "bad.png is empty" in result.err
    assert result.out.count(" tiles") == 1
    for name in images:
        np.testing.assert_allclose(otvr.read_image(f"out/{name}"), expected[name], atol=1)
    assert run(f"denoise in -o out {options} --resume").out.count("skipped") == 2


def test_a_warning_reaches_the_client(cluster):
    lazy = otvr.denoise(da.from_array(noisy(4, 100), 50), "rof", alpha=40, max_iter=2)
    with Client(cluster), pytest.warns(otvr.ConvergenceWarning, match="In the tile"):
        assert not lazy.compute().converged


@pytest.fixture
def on_workers(cluster):
    """Gives the options for the cluster, after `change(patch)` has run on each of its workers."""

    def start(change, dask_worker):
        dask_worker.patch = pytest.MonkeyPatch()
        change(dask_worker.patch)

    def undo(dask_worker):
        getattr(dask_worker, "patch", pytest.MonkeyPatch()).undo()

    def options(change):
        client.run(start, change)
        return f"--model rof --alpha 60 --scheduler {cluster.scheduler_address}"

    with Client(cluster, set_as_default=False) as client:
        yield options
        client.run(undo)


@pytest.mark.parametrize("limit", ["100kB", "1GB"])
def test_a_worker_that_cannot_see_the_output_folder_is_an_error_before_the_solve(
    run, on_workers, limit
):
    def on_its_own_disk(patch):
        mkdir = Path.mkdir
        patch.setattr(Path, "mkdir", lambda p, *a, **k: mkdir(p.parent / "unmounted" / p.name))
        patch.setattr("otvr.cli.inputs.open_picture", None)

    otvr.write_image("a.tif", noisy(12, 330))
    result = run(f"denoise a.tif -o b.tif --memory-limit {limit} {on_workers(on_its_own_disk)}")
    assert result.refused("cannot see the output folder")
    assert os.listdir() == ["a.tif"]


def test_a_task_that_is_run_again_after_its_write_succeeds_and_warns_here(run, on_workers):
    def as_if_the_first_report_were_lost(patch):
        from otvr.cli.restoring import restore_file

        def twice(*given, **keywords):
            restore_file(*given, **keywords)
            return restore_file(*given, **keywords)

        patch.setattr("otvr.cli.cluster.restore_file", twice)

    np.save("a.npy", np.full((4, 4), 1.2))
    options = on_workers(as_if_the_first_report_were_lost)
    result = run(f"denoise a.npy -o b.png --dtype uint8 {options}")
    assert result.code == 0 and result.err.count("16 of its 16 values were clipped") == 1
    assert sorted(os.listdir()) == ["a.npy", "b.png"] and otvr.read_image("b.png").min() == 255
    assert run(f"denoise a.npy -o b.png --dtype uint8 {options}").refused("b.png exists")


def test_ctrl_c_during_a_tiled_write_leaves_one_line_and_no_file(run, cluster, on_workers):
    def held_at_the_write(patch):
        from otvr.io.zarr_store import Folder

        write = Folder._write

        def held(*given):
            write(*given)
            Event("writing").set()
            Event("interrupted").wait(120)
            write(*given)

        patch.setattr(Folder, "_write", held)

    otvr.write_image("a.tif", noisy(12, 330))
    line = f"denoise a.tif -o b.zarr --memory-limit 100kB {on_workers(held_at_the_write)}"
    with (
        Client(cluster),
        subprocess.Popen(
            [sys.executable, "-m", "otvr", *line.split()], stderr=subprocess.PIPE, text=True
        ) as process,
    ):
        began = Event("writing").wait(120)
        # The command takes SIGTERM for Ctrl-C, which a job in the background would ignore.
        process.send_signal(signal.SIGTERM)
        said = process.communicate()[1]
        Event("interrupted").set()
    assert began and (process.returncode, said.count("\n")) == (130, 1), said
    assert os.listdir() == ["a.tif"]


def test_tiles_match_the_whole_though_a_worker_is_killed_midway(cluster):
    f = noisy(10, 400)

    def held_back(block, block_id=None):
        if block_id[1] == 7:
            Event("killed").wait()
        return block

    with Client(cluster) as client:
        image = da.from_array(f, 50).map_blocks(held_back, meta=f[:0, :0])
        tiles = otvr.denoise(image, alpha=30, lam=3).image.persist()
        done, pending = wait(futures_of(tiles), timeout=120, return_when="FIRST_COMPLETED")
        # The worker that dies holds a finished tile, and the last ones cannot have begun.
        (victim, *_), *_ = client.who_has(list(done)).values()
        process = psutil.Process(client.run(os.getpid, workers=[victim])[victim])
        assert pending
        process.kill()
        Event("killed").set()
        tiled = tiles.compute()
        assert victim not in client.nthreads()
    np.testing.assert_allclose(tiled, otvr.denoise(f, alpha=30, lam=3).image, atol=1)
