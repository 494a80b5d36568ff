"""Text tables and .npz files as inputs, and CSV as an output."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import otvr

ROF = "--model rof --alpha 1 --tol 1e-12"
STEP = np.repeat([0.0, 1.0], 20)
RESTORED = 0.05 + 0.9 * STEP


@pytest.mark.parametrize("shape", [(40, 1), (1, 40), (6, 40)])
def test_a_column_a_row_and_a_picture_keep_their_shape(run, shape):
    def laid_out(signal):
        return signal[:, None] if shape[1] == 1 else np.broadcast_to(signal, shape)

    np.savetxt("a.txt", laid_out(STEP))
    assert run(f"denoise a.txt -o out {ROF}").err == ""
    assert_allclose(np.loadtxt("out/a.csv", delimiter=",", ndmin=2), laid_out(RESTORED), atol=1e-5)


def test_columns_are_signals_and_their_abscissa_and_headings_are_copied(run):
    rows = "".join(f"{400 + k * k};{x:.1f};{1 - x:.1f}\n" for k, x in enumerate(STEP))
    Path("a.csv").write_text("Lamp 2\nλ in nm;red;blue\n" + rows.replace(".", ","), "utf-8")
    said = run(f"denoise a.csv -o b.csv {ROF}").err
    assert "but for the first" in said and "no place for the titles and comments" in said
    heading, *lines = Path("b.csv").read_text("utf-8").splitlines()
    expected = np.transpose([400 + np.arange(40) ** 2, RESTORED, 1 - RESTORED])
    assert heading == "λ in nm,red,blue"
    assert_allclose(np.loadtxt(lines, delimiter=","), expected, atol=1e-5)


def test_dates_stay_text_and_nan_is_a_gap(run):
    dates = [f"2020-01-01 10:{k:02}" for k in range(40)]
    values = np.where(np.arange(40) == 5, np.nan, STEP)
    Path("a.csv").write_text(
        "when,level\n" + "".join(f"{d},{x}\n" for d, x in zip(dates, values, strict=True))
    )
    assert run(f"inpaint a.csv -o b.csv {ROF}").code == 0
    heading, *rows = (line.split(",") for line in Path("b.csv").read_text().splitlines())
    assert heading == ["when", "level"] and [row[0] for row in rows] == dates
    assert float(rows[5][1]) == pytest.approx(1 / 19, abs=1e-4)


@pytest.mark.parametrize("dtype", ["float64", "float32", "int16"])
def test_csv_has_every_digit(tmp_path, dtype):
    array = np.random.default_rng(0).normal(0, 1000, (3, 4)).astype(dtype)
    otvr.write_image(tmp_path / "a.csv", array)
    assert_array_equal(np.loadtxt(tmp_path / "a.csv", dtype, delimiter=","), array)
    with pytest.raises(ValueError, match="CSV cannot hold the 3 axes"):
        otvr.write_image(tmp_path / "b.csv", array[None])


def test_an_archive_gives_its_only_array_or_the_one_that_is_named(run):
    np.savez_compressed("a.npz", STEP)
    np.savez("b.npz", times=np.arange(3), signal=STEP)
    assert run("denoise b.npz -o c.npy").refused("0 'times' (3), 1 'signal' (40)")
    for line in ("a.npz", "b.npz --series signal"):
        run(f"denoise {line} -o out {ROF}")
        assert_allclose(np.load(f"out/{line[0]}.npy"), RESTORED, atol=1e-5)


def test_a_folder_s_tables_are_inputs_only_if_it_has_no_pictures(run):
    Path("in").mkdir()
    np.savetxt("in/a.csv", STEP)
    assert run(f"denoise in -o first {ROF}").code == 0
    np.save("in/b.npy", STEP)
    assert "Left out: a.csv" in run(f"denoise in -o second {ROF}").err
    assert (os.listdir("first"), os.listdir("second")) == (["a.csv"], ["b.npy"])
