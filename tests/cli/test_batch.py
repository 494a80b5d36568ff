import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import otvr

ROF = "--model rof --alpha 2.5"


@pytest.fixture
def scans(step):
    Path("scans").mkdir()
    for name in ("a.png", "c.png", "unnamed"):
        shutil.copy("step.png", f"scans/{name}")
    Path("scans/notes.txt").write_text("not for restoring")
    Path("scans/._a.png").write_text("left by a file manager")


def test_a_folder_s_images_go_to_a_folder(run, scans):
    reports = run(f"denoise scans -o out {ROF} --format tif --json").json
    assert sorted(os.listdir("out")) == ["a.tif", "c.tif", "unnamed.tif"]
    assert [report["status"] for report in reports] == ["done"] * 3


def test_one_bad_file_does_not_stop_the_rest(run, scans):
    Path("scans/b.png").write_bytes(Path("step.png").read_bytes()[:45])
    result = run(f"denoise scans -o out {ROF} --json")
    assert result.code == 1 and "b.png is a damaged" in result.err and "1 of 4" in result.err
    assert [report["status"] for report in json.loads(result.out)][:3] == ["done", "failed", "done"]
    assert sorted(os.listdir("out")) == ["a.png", "c.png", "unnamed.png"]


def test_resume_writes_only_what_is_missing(run, scans):
    Path("out").mkdir()
    Path("out/a.png").write_text("finished")
    Path("out/a-texture.png").write_text("finished")
    Path("out/c.png").write_text("finished")
    reports = run(f"decompose scans -o out {ROF} --resume --json").json
    assert [report["status"] for report in reports] == ["skipped", "done", "done"]
    assert Path("out/a.png").read_text() == Path("out/c.png").read_text() == "finished"
    assert otvr.read_image("out/c-texture.png").shape == (8, 8)


def test_without_resume_an_output_that_exists_is_kept_and_reported(run, scans):
    Path("out").mkdir()
    Path("out/a.png").write_text("mine")
    assert run(f"denoise scans -o out {ROF}").code == 1
    assert Path("out/a.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise step.png scans/step.png -o out --overwrite", "would both be written"),
        ("denoise step.png step.tif -o out --format png", "would both be written"),
        ("denoise scans -o out.png", "need a folder"),
        ("denoise scans -o none/out", "the folder none does not exist"),
        ("denoise scans -o out --alpha -1", "alpha"),
        ("denoise scans -o out --format doc", "--format is 'doc'"),
        ("denoise scans -o out --resume --overwrite", "Pass one"),
        ("deblur scans -o out --kernel none.txt", "none.txt does not exist"),
        ("denoise empty -o out", "has no images"),
    ],
)
def test_a_fault_of_the_whole_batch_is_reported_once_and_first(run, scans, line, message):
    Path("empty").mkdir()
    assert run(line).refused(message)
    assert sorted(os.listdir()) == ["empty", "scans", "step.png"]


def test_file_names_are_printed_as_text(run, step, monkeypatch):
    assert run("denoise '[red]a\n\x1b[2J.png' -o b.png").refused(r"[red]a\n\x1b[2J.png")
    shutil.copy("step.png", "[bold]a:smile:.png")
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    result = run(f"denoise '[bold]a:smile:.png' -o b.png {ROF}")
    assert "[bold]a:smile:.png" in result.out
    assert "[bold]a:smile:.png" in result.err and "%" in result.err  # the progress bar


def test_wildcards_that_the_shell_left_are_expanded(run, step):
    for name in ("day [1] a.png", "day [1] b.png"):
        shutil.copy("step.png", name)
    assert run(f"denoise 'day [1] ?.png' -o out {ROF}").code == 0
    assert sorted(os.listdir("out")) == ["day [1] a.png", "day [1] b.png"]
    assert run(f"denoise 's*.png' -o b.png {ROF}").code == 0
    assert run("denoise '*.jpg' -o c.png").refused("*.jpg does not exist")


def test_the_bar_moves_through_the_choice_of_weights_and_every_file(run, monkeypatch):
    from rich.progress import Progress

    shown, update = [], Progress.update

    def record(display, bar, **given):
        shown.append(given.get("completed", given.get("description")))
        update(display, bar, **given)

    for name in ("a.npy", "b.npy"):
        np.save(name, np.random.default_rng(0).normal(np.eye(2).repeat(12, 0).repeat(12, 1), 0.2))
    monkeypatch.setattr(Progress, "update", record)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    assert " left" in run("denoise a.npy b.npy -o out").err
    second = shown.index("b.npy (2 of 2)")
    shares = [*shown[1:second], *shown[second + 1 :]]
    assert shares == sorted(shares) and shown[second - 1] == pytest.approx(0.5, abs=0.25)
    assert shares[0] < 0.1 and shares[-1] > 0.99
