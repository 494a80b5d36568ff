"""Start-up, and the commands that restore no file."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest
import typer

import otvr
from otvr.cli.commands import app
from otvr.cli.options import WEIGHTS
from otvr.models.catalogue import MODELS


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "otvr", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_imports_nothing_heavy():
    text, modules = imported_by("--help")
    assert "Examples" in text and "typer" in modules
    assert not modules & {"numpy", "scipy", "odl", "llvmlite", "rich"}


def test_denoising_a_png_imports_nothing_for_other_jobs(step):
    _, modules = imported_by("denoise", "step.png", "-o", "out.png")
    assert "imagecodecs" in modules
    assert not modules & {
        "matplotlib",
        "cvxpy",
        "dask",
        "zarr",
        "tifffile",
        "PIL.Image",
        "rich",
        "psutil",
    }


def test_the_version_is_the_package_s(run):
    assert run("--version").out == f"otvr {otvr.__version__}\n"


@pytest.mark.parametrize("command", ["denoise", "deblur", "inpaint", "decompose", "distance"])
def test_help_has_examples(run, command):
    assert f"otvr {command} " in run(f"{command} --help").out.split("Examples:")[1]


def test_the_weight_options_are_those_of_the_catalogue():
    assert set(WEIGHTS) == {name for m in MODELS.values() for name in (*m.weights, *m.options)}


def test_every_model_is_listed_with_its_formula(run):
    assert re.findall(r"^\S+", run("models").out, re.MULTILINE) == list(MODELS)
    (rof,) = run("models rof --json").json
    assert rof["weights"] == ["alpha"] and "TV(u) + alpha/2" in rof["formula"]
    assert run("models rf").refused("Did you mean 'rof'")


def test_the_demo_improves_its_photograph_and_runs_twice(run, monkeypatch):
    import skimage.data

    crop = skimage.data.camera()[100:148, 200:248]
    monkeypatch.setattr(skimage.data, "camera", lambda: crop)
    for _ in range(2):
        before, after = map(float, re.findall(r"([\d.]+) dB", run("demo").out))
        assert before == pytest.approx(20 * np.log10(255 / 25), abs=0.3)
        assert after > before + 4
    assert sorted(os.listdir()) == ["otvr-demo-2.png", "otvr-demo.png"]


@pytest.fixture
def masses(run):
    a = np.uint8([[200, 100, 0, 0, 0]])
    otvr.write_image("a.png", a)
    np.savetxt("b.csv", np.roll(a, 3), delimiter=",")
    np.savez("b.npz", mass=np.roll(a, 3))
    np.save("double.npy", 2.0 * a)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("a.png b.csv", 900),
        ("b.npz a.png --metric cityblock", 900),
        ("double.npy b.csv --normalize", 3),
        ("a.png double.npy --lam1 2", 600),
        ("a.png b.csv --p 1", 900),
        ("a.png b.csv --p 2", 3 * 300**0.5),
        ("double.npy b.csv --p 2 --normalize", 3),
        ("a.png double.npy --p 2 --lam 0.01", 0.1 * (600**0.5 - 300**0.5)),
    ],
)
def test_distance_reads_images_and_arrays(run, masses, arguments, expected):
    assert float(run(f"distance {arguments}").out) == pytest.approx(expected, rel=1e-3)


def test_distance_reports_its_bound_and_draws_the_flux_from_a_to_b(run, masses, monkeypatch):
    from otvr import plot

    drawn = []
    monkeypatch.setattr(
        plot, "flux", lambda a, b, m, flux=plot.flux: drawn.append(m) or flux(a, b, m)
    )
    report = run("distance a.png b.csv --json --plot flux.png").json
    assert 899 <= report["lower_bound"] <= 900 + 1e-6 and report["converged"]
    np.testing.assert_allclose(drawn[0][1, 0], [200, 300, 300, 100, 0], atol=1)
    assert otvr.read_image("flux.png").std() > 0


def test_the_quadratic_distance_reports_its_bound_and_draws_the_moves(run, masses, monkeypatch):
    from otvr import plot

    drawn = []
    monkeypatch.setattr(
        plot, "flux", lambda a, b, m, flux=plot.flux: drawn.append(m) or flux(a, b, m)
    )
    report = run("distance a.png b.csv --p 2 --json --plot moves.png").json
    assert report["lower_bound"] == pytest.approx(3 * 300**0.5, rel=1e-3) and report["converged"]
    np.testing.assert_allclose(drawn[0][1, 0], [600, 300, 0, 0, 0], atol=3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("double.npy --p 2", "Pass --normalize, or use --lam."),
        ("b.csv --p 3", "--p must be 1 or 2"),
        ("b.csv --lam 1", "Give --p 2"),
        ("b.csv --p 2 --lam1 1", "use --lam."),
        ("b.csv --p 2 --metric cityblock", "euclidean"),
        ("b.csv --p 2 --lam 1 --normalize", "--normalize and --lam are"),
    ],
)
def test_distance_refuses_what_does_not_suit_its_power(run, masses, arguments, cause):
    assert run(f"distance a.png {arguments}").refused(cause)


def test_unequal_masses_get_the_ways_out_as_options(run, masses):
    result = run("distance a.png double.npy")
    assert result.refused("--normalize") and "--lam1" in result.err and "600" in result.err


@pytest.mark.parametrize("command", ["denoise", "deblur", "inpaint", "decompose"])
def test_help_has_every_option_and_the_common_ones_first(run, command):
    listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)", run(f"{command} --help").out, re.MULTILINE)
    params = typer.main.get_command(app).commands[command].params
    assert set(listed) == {"--help", *(p.opts[-1] for p in params if p.name != "inputs")}
    assert {"--output", "--sigma", "--model", "--plot", "--overwrite"} <= set(listed[:9])
