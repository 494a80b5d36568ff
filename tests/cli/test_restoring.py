"""One file through denoise, deblur, inpaint and decompose."""

import os
from pathlib import Path

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image, ImageCms

import otvr

ROF = "--model rof --alpha 2.5 --tol 1e-7"


@pytest.mark.parametrize(
    ("name", "dtype", "white"),
    [
        ("a.png", "uint8", 255),
        ("a.png", "uint16", 65535),
        ("a.pgm", "uint16", 65535),
        ("a.tif", "float32", 1),
        ("a.npy", "float64", 1),
    ],
)
def test_the_output_has_the_input_s_type_and_units(run, step, name, dtype, white):
    otvr.write_image(name, (white * step).astype(dtype))
    assert run(f"denoise {name} -o out-{name} {ROF} --tol 1e-12").code == 0
    out = otvr.read_image(f"out-{name}")
    assert out.dtype == dtype
    np.testing.assert_allclose(out, white * (0.1 + 0.8 * step), atol=0.6 if white > 1 else 1e-5)


def test_signed_integers_neither_wrap_nor_clip(run, step):
    tifffile.imwrite("a.tif", np.int16(60000 * step - 30000))
    run(f"denoise a.tif -o b.tif {ROF} --tol 1e-12")
    np.testing.assert_allclose(tifffile.imread("b.tif"), (2 * step - 1) * (30000 - 3276.7), atol=1)


def test_twelve_bit_files_have_their_own_full_scale(run, step):
    tifffile.imwrite("a.tif", np.uint16(4095 * step), bitspersample=12)
    run(f"denoise a.tif -o b.tif {ROF}")
    np.testing.assert_allclose(tifffile.imread("b.tif"), 4095 * (0.1 + 0.8 * step), atol=1.5)


def test_a_bool_array_becomes_eight_bits(run, step):
    np.save("a.npy", step > 0)
    run(f"denoise a.npy -o b.png {ROF}")
    np.testing.assert_allclose(otvr.read_image("b.png"), 255 * (0.1 + 0.8 * step), atol=0.6)


@pytest.mark.parametrize("index", [np.s_[None], np.s_[:1], np.s_[0], np.s_[0, :, None]])
def test_thin_arrays_keep_their_shape(run, step, index):
    np.save("a.npy", step[index])
    run(f"denoise a.npy -o b.npy {ROF}")
    np.testing.assert_allclose(np.load("b.npy"), 0.1 + 0.8 * step[index], atol=1e-3, strict=True)


@pytest.mark.parametrize("shape", [(1, 1), (6, 7)])
def test_a_flat_image_comes_back_without_a_word(run, shape):
    otvr.write_image("a.png", np.full(shape, 77, "uint8"))
    assert run("denoise a.png -o b.png").err == ""
    assert (otvr.read_image("b.png") == 77).all()


def test_alpha_profile_and_resolution_are_carried_through(run, step):
    alpha = np.random.default_rng(0).integers(0, 256, step.shape)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    pixels = np.uint8(np.dstack([255 * step, 0 * step, 0 * step, alpha]))
    Image.fromarray(pixels).save("a.png", icc_profile=profile, dpi=(254, 254))
    run(f"denoise a.png -o b.png {ROF}")
    with Image.open("b.png") as image:
        assert (image.info["icc_profile"], image.info["dpi"]) == (profile, (254, 254))
        np.testing.assert_array_equal(np.asarray(image)[..., 3], alpha)
        np.testing.assert_allclose(np.asarray(image)[..., 0], 255 * (0.1 + 0.8 * step), atol=0.6)
    assert "no place for the colour profile" in run(f"denoise a.png -o b.bmp {ROF}").err


def test_voxel_sizes_reach_the_task_relative_to_the_smallest(run, step):
    stack = np.float32(np.broadcast_to(step[0, :, None, None], (8, 5, 6)))
    notes = {"axes": "ZYX", "spacing": 1.0, "unit": "um"}
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(4, 4), metadata=notes)
    assert run(f"denoise a.tif -o b.tif {ROF} --json").json["spacing"] == [4, 1, 1]
    # A plateau of depth 4 x 4 loses 1 / (alpha x 16).
    np.testing.assert_allclose(tifffile.imread("b.tif"), 0.025 + 0.95 * stack, atol=1e-3)
    run(f"denoise a.tif -o c.tif {ROF} --spacing 2,1,1")
    np.testing.assert_allclose(tifffile.imread("c.tif"), 0.05 + 0.9 * stack, atol=1e-3)


@pytest.mark.parametrize(
    ("axes", "option", "mixed"),
    [
        ("ZYX", "", True),
        ("TYX", "", False),
        ("CYX", "", False),
        ("TYX", "--axes ZYX", True),
        ("ZYX", "--axes TYX", False),
        ("ZYX", "--channel-axis 0", False),
        ("CYX", "--channel-axis none", True),
    ],
)
def test_only_the_slices_of_a_volume_mix(run, axes, option, mixed):
    pages = np.float32([np.zeros((5, 6)), np.ones((5, 6))])
    tifffile.imwrite("a.tif", pages, imagej=True, metadata={"axes": axes})
    run(f"denoise a.tif -o b.tif {ROF} {option}")
    np.testing.assert_allclose(
        tifffile.imread("b.tif")[:, 0, 0], [0.4, 0.6] if mixed else [0, 1], atol=1e-3
    )


def test_each_frame_of_a_hyperstack_is_what_the_task_gives(run):
    stack = np.random.default_rng(0).random((2, 3, 2, 6, 7), "float32")
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "TZCYX"})
    report = run("denoise a.tif -o b.tif --model rof --alpha 9 --json --plot p.png").json
    expected = [otvr.denoise(frame, "rof", alpha=9, channel_axis=1).image for frame in stack]
    np.testing.assert_allclose(tifffile.imread("b.tif"), expected, atol=1e-6)
    assert len(report["frames"]) == 2 and Path("p.png").exists()


def test_the_reported_weights_repeat_the_run(run):
    clean = skimage.data.camera()[100:148, 200:248]
    otvr.write_image(
        "a.png", np.random.default_rng(0).normal(clean, 20).clip(0, 255), dtype="uint8"
    )
    options = run("denoise a.png -o b.png").out.split(": ")[1].split(";")[0]
    run(f"denoise a.png -o c.png {options}")
    noisy, first, second = (otvr.read_image(f"{name}.png").astype(float) for name in "abc")
    assert np.std(first - clean) < 0.6 * np.std(noisy - clean)
    np.testing.assert_allclose(second, first, atol=1)


def test_a_model_s_own_weights_are_options(run, step):
    report = run("denoise step.png -o b.png --model g-tv --mu 0.02 --alpha 30 --json").json
    assert (report["params"]["mu"], report["params"]["alpha"]) == (0.02, 30)


def test_an_unconverged_run_says_so(run, step):
    result = run(f"denoise step.png -o b.png {ROF} --max-iter 2 --json")
    assert result.json["converged"] is False
    assert result.err.count("\n") == 1 and "warning" in result.err


def test_dtype_maps_white_to_white_and_floats_keep_the_units(run, step):
    np.save("a.npy", 1000 * step)
    assert run("denoise a.npy -o b.png --dtype uint8").refused("--data-range")
    run(f"denoise a.npy -o b.png {ROF} --dtype uint8 --data-range 1000")
    run(f"denoise step.png -o c.npy {ROF} --dtype float32")
    np.testing.assert_allclose(otvr.read_image("b.png"), 255 * (0.1 + 0.8 * step), atol=0.6)
    np.testing.assert_allclose(np.load("c.npy"), 255 * (0.1 + 0.8 * step), atol=0.1)


def test_deblurring_neither_shifts_nor_mirrors(run, step):
    sharp = np.pad(step, 4)
    np.save("a.npy", 0.7 * sharp + 0.3 * np.roll(sharp, 1, axis=1))
    Path("k.txt").write_text("0;6,3;2,7\n")
    assert run("deblur a.npy --kernel k.txt -o b.npy --model rof --alpha 1000").code == 0
    np.testing.assert_allclose(np.load("b.npy"), sharp, atol=0.02)


@pytest.mark.parametrize("mask", ["grey.png", "strokes.png", "mask.npy"])
def test_every_kind_of_mask_fills_the_hole_in_every_channel(run, step, mask):
    hole = np.zeros(step.shape, "uint8")
    hole[3:5, 6] = 255
    otvr.write_image("grey.png", hole)
    otvr.write_image("strokes.png", np.dstack([0 * hole] * 3 + [hole]))
    np.save("mask.npy", hole > 0)
    otvr.write_image("a.png", np.uint8(np.dstack([255 * step - hole] * 3 + [hole])))
    run(f"inpaint a.png --mask {mask} -o b.png --model rof --alpha 1000")
    np.testing.assert_allclose(
        otvr.read_image("b.png"), np.dstack([255 * step] * 3 + [hole]), atol=1
    )


def test_nan_is_kept_by_denoise_and_filled_by_inpaint(run, step):
    holed = step.copy()
    holed[3, 6] = np.nan
    np.save("a.npy", holed)
    assert "1 no-data pixel" in run("denoise a.npy -o c.npy --model rof --alpha 1000").err
    np.testing.assert_allclose(np.load("c.npy"), holed, atol=0.01)
    assert run("denoise a.npy -o c.png --dtype uint8").refused("which uint8 cannot hold")
    run("inpaint a.npy -o b.npy --model rof --alpha 1000")
    np.testing.assert_allclose(np.load("b.npy"), step, atol=0.01)


def test_the_parts_of_a_decomposition_add_up(run):
    image = np.uint8(skimage.data.brick()[:24, :24])
    otvr.write_image("a.png", image)
    assert run("decompose a.png -o u.png --residual r.npy --plot p.svg").code == 0
    texture = otvr.read_image("u-texture.png") - 128.0
    assert texture.std() > 1
    np.testing.assert_allclose(otvr.read_image("u.png") + texture + np.load("r.npy"), image, atol=1)
    assert "<svg" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise none.png -o b.png", "none.png does not exist"),
        ("denoise notes.png -o b.png", "notes.png is not an image"),
        ("denoise float.tif -o b.png", "PNG cannot hold float32 pixels"),
        ("denoise step.png -o none/b.png", "the folder none does not exist"),
        ("denoise step.png -o b.png --plot none/p.png", "the folder none does not exist"),
        ("denoise step.png -o b.png --plot p.doc", "must end in .png"),
        ("denoise step.png -o b.png --plot b.png", "would both be written"),
        ("denoise step.png -o b.png --plot step.png --overwrite", "over the input"),
        ("denoise step.png -o b.doc", "Use one of .png"),
        ("denoise step.png -o step.png", "Pass --overwrite"),
        ("denoise step.png", "Missing option"),
        ("denoise step.png -o b.png --alpha much", "--alpha"),
        ("denoise step.png -o b.png --axes ZYX", "needs 2 different letters"),
        ("denoise step.png -o b.png --channel-axis 5", "--channel-axis is '5'"),
        ("denoise step.png -o b.png --spacing 1,2,3", "--spacing has 3 numbers"),
        ("denoise step.png -o b.png --spacing 0", "--spacing is '0'"),
        ("denoise step.png -o b.png --dtype text", "--dtype is 'text'"),
        ("denoise step.png -o b.png --memory-limit lots", "--memory-limit is 'lots'"),
        ("denoise step.png -o b.png --memory-limit 1e999", "--memory-limit is '1e999'"),
        ("deblur step.png -o b.png --kernel gauss:2", "gaussian:WIDTH"),
        ("inpaint step.png -o b.png --mask float.tif", "The mask has shape (2, 2)"),
    ],
)
def test_bad_files_and_options_are_refused_before_the_solve(run, step, monkeypatch, line, message):
    Path("notes.png").write_text("not a picture")
    tifffile.imwrite("float.tif", np.zeros((2, 2), "float32"))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    monkeypatch.setattr(otvr.Problem, "solve", lambda *_, **__: pytest.fail("solved"))
    assert run(line).refused(message)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("denoise step.png --alpha -1", "alpha"),
        ("denoise step.png --alpha nan", "alpha"),
        ("denoise step.png --model ot_tv", "Did you mean 'ot-tv'"),
        ("denoise step.png --model rof --mu 1", "mu"),
        ("deblur step.png --kernel edge.txt", "sums to 0"),
        ("inpaint step.png --mask all.npy", "every pixel"),
    ],
)
def test_the_task_s_errors_are_one_line(run, step, line, message):
    Path("edge.txt").write_text("1 0 -1")
    np.save("all.npy", np.ones((8, 8)))
    assert run(f"{line} -o b.png").refused(message)
    assert not Path("b.png").exists()


def test_a_dash_is_not_made_a_folder(run, step):
    assert run("denoise step.png -o -").refused("pipe")


def test_overwrite_replaces_a_file_in_place(run, step):
    assert run(f"denoise step.png -o step.png {ROF} --overwrite").code == 0
    assert otvr.read_image("step.png").min() in (25, 26)


def test_an_interruption_while_writing_leaves_none_of_the_outputs(run, step, monkeypatch):
    def interrupt(path, picture):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("otvr.io.npy.write", interrupt)
    result = run(f"denoise step.png -o b.png --residual r.npy {ROF}")
    assert (result.code, result.err.count("\n")) == (130, 1)
    assert os.listdir() == ["step.png"]


def test_the_printed_options_repeat_a_run_on_unlike_channels(run):
    square = np.pad(np.ones((16, 16)), 12)
    clean = np.stack([9000 * square, 40 * np.roll(square, 7, 0), 300 * np.roll(square, 5, 1)], -1)
    np.save("f.npy", np.random.default_rng(0).normal(clean, [900, 4, 30]))
    options = run("denoise f.npy -o first.npy").out.split(": ", 1)[1].rsplit(";", 1)[0]
    assert "--channel-factors" in options
    assert run(f"denoise f.npy -o again.npy {options}").code == 0
    np.testing.assert_allclose(np.load("again.npy") - clean, np.load("first.npy") - clean, atol=1)


def test_the_non_local_model_runs_with_no_options_and_reports_no_energy(run):
    clean = np.tile(np.uint8([60, 90, 160, 190, 160, 90]), (48, 9))
    f = np.random.default_rng(0).normal(clean, 15).round().astype(np.uint8)
    otvr.write_image("stripes.png", f)
    report = run("denoise stripes.png -o out.png --model nonlocal --json").json
    assert report["energy"] is None and report["converged"]
    assert np.std(otvr.read_image("out.png") - clean.astype(float)) < 15 / 3
