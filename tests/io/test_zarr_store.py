import numpy as np
import pytest
import zarr

import otvr
from otvr.io.files import read_picture, write_picture

VOLUME = np.arange(2 * 5 * 6 * 7, dtype="uint16").reshape(2, 5, 6, 7)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_keeps_its_axes_and_scale_and_lists_only_the_level_written(tmp_path, version):
    levels = [
        {"path": str(k), "coordinateTransformations": [{"type": "scale", "scale": [1, 3, s, s]}]}
        for k, s in enumerate([0.5, 1.0])
    ]
    notes = {"multiscales": [{"axes": [{"name": name} for name in "czyx"], "datasets": levels}]}
    notes = {"ome": notes} if version == 3 else notes
    group = zarr.create_group(tmp_path / "in.zarr", zarr_format=version, attributes=notes)
    group.create_array("0", data=VOLUME)
    picture = read_picture(tmp_path / "in.zarr")
    assert (picture.axes, picture.voxel) == ("CZYX", {"Z": 3, "Y": 0.5, "X": 0.5})

    write_picture(tmp_path / "out.zarr", picture, overwrite=False)
    written = zarr.open_group(tmp_path / "out.zarr", mode="r", zarr_format=version)
    np.testing.assert_array_equal(written["0"][:], VOLUME)
    assert written.attrs.get("ome", written.attrs)["multiscales"][0]["datasets"] == levels[:1]


def test_dimension_names_give_the_axes(tmp_path):
    zarr.create_array(tmp_path / "a.zarr", data=VOLUME, dimension_names=["time", "z", "y", "x"])
    assert read_picture(tmp_path / "a.zarr").axes == "TZYX"


def test_a_group_of_several_arrays_asks_for_one(tmp_path):
    group = zarr.create_group(tmp_path / "a.zarr")
    for name in ("raw", "labels"):
        group.create_array(name, data=VOLUME)
    with pytest.raises(ValueError, match="Name one"):
        otvr.read_image(tmp_path / "a.zarr")
    np.testing.assert_array_equal(otvr.read_image(tmp_path / "a.zarr" / "raw"), VOLUME)
