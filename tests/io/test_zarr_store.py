import pickle

import numpy as np
import pytest
import zarr

import otvr
from otvr.io import zarr_store
from otvr.io.atomic import scratch_folder
from otvr.io.files import read_picture, write_picture
from otvr.io.picture import Picture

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
    with pytest.raises(ValueError, match=r"0 'raw' .*, 1 'labels'"):
        otvr.read_image(tmp_path / "a.zarr")
    np.testing.assert_array_equal(otvr.read_image(tmp_path / "a.zarr" / "raw"), VOLUME)
    np.testing.assert_array_equal(otvr.read_image(tmp_path / "a.zarr", series="raw"), VOLUME)


def test_a_store_whose_folder_is_gone_is_neither_made_again_nor_read_as_zeros(tmp_path):
    with scratch_folder(tmp_path) as folder:
        sent = pickle.dumps(zarr_store.create(folder / "a.zarr", Picture.from_array(VOLUME)))
    with pytest.raises(FileNotFoundError, match="every worker must see"):
        pickle.loads(sent)[...] = VOLUME
    with pytest.raises(FileNotFoundError, match="every worker must see"):
        pickle.loads(sent)[...]
    assert not list(tmp_path.iterdir())


def axes(*described):
    return [dict(zip(("name", "type", "unit"), axis.split(), strict=False)) for axis in described]


def scale(*sizes):
    return {"coordinateTransformations": [{"type": "scale", "scale": sizes}]}


def ome_zarr(path, image, level):
    image = image | {"datasets": [{"path": "0"} | level]}
    group = zarr.create_group(path, attributes={"ome": {"multiscales": [image]}})
    group.create_array("0", data=VOLUME[0])
    group.create_array("sizes", data=np.array([4.0, 2.0, 2.0]))
    return path


ZYX = axes("z space micrometer", "y space micrometer", "x space micrometer")
IN_AN_ARRAY = {"coordinateTransformations": [{"type": "scale", "path": "sizes"}]}


@pytest.mark.parametrize(
    ("image", "level", "letters", "voxel"),
    [
        ({"axes": ZYX} | scale(3, 0.5, 0.5), scale(2, 2, 2), "ZYX", [6, 1, 1]),
        ({"axes": ZYX}, IN_AN_ARRAY, "ZYX", [4, 2, 2]),
        (
            {"axes": axes("z space millimeter", "y space angstrom", "x space nanometer")},
            scale(1e-4, 20, 2),
            "ZYX",
            [100, 2, 2],
        ),
        ({"axes": axes("depth space", "row space", "col space")}, scale(3, 2, 1), "ZYX", [3, 2, 1]),
        ({"axes": axes("x space", "y space", "z space")}, scale(3, 2, 1), "XYZ", [3, 2, 1]),
        ({"axes": axes("cycle time", "y space", "x space")}, scale(9, 2, 1), "TYX", [2, 1]),
        ({"axes": axes("tint channel", "y space", "x space")}, scale(1, 2, 1), "CYX", [2, 1]),
        ({"axes": axes("zone well", "y space", "x space")}, scale(1, 2, 1), "RYX", [2, 1]),
        ({"axes": ["t", "y", "x"]}, {}, "TYX", []),
    ],
)
def test_ome_zarr_s_geometry_is_read_and_survives_a_copy(tmp_path, image, level, letters, voxel):
    source = ome_zarr(tmp_path / "a.zarr", image, level)
    write_picture(tmp_path / "b.zarr", read_picture(source), overwrite=False)
    for path in (source, source / "0", tmp_path / "b.zarr"):
        picture = read_picture(path)
        assert picture.axes == letters
        assert [picture.voxel[a] for a in letters if a in picture.voxel] == pytest.approx(voxel)
