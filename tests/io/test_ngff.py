"""OME-Zarr, with ome-zarr-models as the independent reader."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from smre_cli.errors import FileError
from smre_cli.io import Image, check_writable, read_image, write_image

zarr = pytest.importorskip("zarr")

AXES = [
    {"name": "time", "type": "time", "unit": "millisecond"},
    {"name": "c", "type": "channel"},
    {"name": "z", "type": "space", "unit": "micrometer"},
    {"name": "y", "type": "space", "unit": "nanometer"},
    {"name": "x", "type": "space", "unit": "nanometer"},
]
STEPS = [
    {"type": "scale", "scale": [250.0, 1.0, 0.3, 65.0, 65.0]},
    {"type": "translation", "translation": [0.0, 0.0, 2.0, 130.0, 0.0]},
]
WINDOW = {"min": 0, "max": 4095, "start": 10, "end": 900}
OMERO = {"channels": [{"label": name, "color": "00FF00", "window": WINDOW} for name in ("GFP", "DAPI")]}


def foreign_store(path, values, version="0.5"):
    """A pyramid of two levels, as other programs write it."""
    group = zarr.create_group(path, zarr_format=3 if version == "0.5" else 2)
    names = {"dimension_names": [axis["name"] for axis in AXES]} if version == "0.5" else {}
    group.create_array("full", data=values, chunks=(1, 1, 2, 4, 4), **names)
    group.create_array("half", data=values[..., ::2, ::2], **names)
    half = [{"type": "scale", "scale": [250.0, 1.0, 0.3, 130.0, 130.0]}]
    levels = [
        {"path": "full", "coordinateTransformations": STEPS},
        {"path": "half", "coordinateTransformations": half},
    ]
    multiscale = {"axes": AXES, "datasets": levels}
    if version == "0.5":
        group.attrs["ome"] = {"version": version, "multiscales": [multiscale], "omero": OMERO}
    else:
        group.attrs.update({"multiscales": [multiscale | {"version": version}], "omero": OMERO})
    return group


def validated(path, version="0.5"):
    models = pytest.importorskip(f"ome_zarr_models.v{version.replace('.', '')}.image")
    group = zarr.open_group(path, mode="r")
    attributes = models.Image.from_zarr(group).ome_attributes
    [multiscale] = attributes.multiscales
    [level] = multiscale.datasets
    return multiscale, level.coordinateTransformations, group[level.path][...]


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_a_result_keeps_axes_units_scales_and_offsets(tmp_path, noise, version):
    values = noise(1, 2, 3, 9, 10, dtype="uint16")
    foreign_store(tmp_path / "in.zarr", values, version)
    image = read_image(tmp_path / "in.zarr")
    assert (image.axes, image.channel_names, image.frame_interval) == ("CZYX", ("GFP", "DAPI"), 0.25)
    assert image.spacing == pytest.approx({"Z": 0.3, "Y": 0.065, "X": 0.065}) and "pyramid" in image.notes[0]

    write_image(tmp_path / "out.zarr", image.array + 0.5, image)
    multiscale, steps, stored = validated(tmp_path / "out.zarr", version)
    assert [axis.model_dump(exclude_none=True) for axis in multiscale.axes] == AXES
    assert [step.model_dump() for step in steps] == STEPS
    assert stored.dtype == np.float32 and np.array_equal(stored, values + 0.5)
    assert read_image(tmp_path / "out.zarr").channel_names == ("GFP", "DAPI")


def test_a_new_pixel_size_is_written_in_the_stores_unit(tmp_path, noise):
    foreign_store(tmp_path / "in.zarr", noise(1, 2, 3, 9, 10))
    image = read_image(tmp_path / "in.zarr")
    write_image(tmp_path / "out.zarr", image.array, replace(image, spacing={"Y": 0.1, "X": 0.1}))
    assert validated(tmp_path / "out.zarr")[1][0].scale == pytest.approx([250, 1, 0.3, 100, 100])


@pytest.mark.parametrize(
    ("axes", "names", "order"),
    [
        ("TZCYX", "tczyx", (0, 2, 1, 3, 4)),
        ("IYX", "iyx", (0, 1, 2)),
        ("YXS", "cyx", (2, 0, 1)),
        ("YX", "yx", (0, 1)),
    ],
)
def test_other_images_get_the_formats_order_of_axes(tmp_path, noise, axes, names, order):
    values = noise(*[{"T": 2, "Z": 5, "C": 2, "I": 6, "S": 3, "Y": 7, "X": 8}[axis] for axis in axes])
    channels = ("a", "b") * ("C" in axes)
    image = Image(values, axes, {"Y": 0.2, "X": 0.1}, frame_interval=2.0, channel_names=channels)
    write_image(tmp_path / "a.ome.zarr", values, image, "same")
    multiscale, steps, stored = validated(tmp_path / "a.ome.zarr")
    assert "".join(axis.name for axis in multiscale.axes) == names and steps[0].scale[-2:] == [0.2, 0.1]
    np.testing.assert_array_equal(stored, values.transpose(order))
    back = read_image(tmp_path / "a.ome.zarr")
    assert sorted(back.axes) == sorted(axes) and back.channel_names == channels
    np.testing.assert_array_equal(back.array.transpose([back.axes.index(axis) for axis in axes]), values)


def test_a_bare_array_is_read_and_its_absent_chunks_are_pointed_out(tmp_path):
    array = zarr.create_array(tmp_path / "a.zarr", shape=(4, 6, 6), chunks=(1, 6, 6), dtype="uint8")
    array[:3] = 7
    image = read_image(tmp_path / "a.zarr")
    assert image.axes == "IYX" and "1 of its 4 chunks" in image.notes[0]


def test_what_is_not_one_finished_image_is_refused(tmp_path, refusal, noise):
    (tmp_path / "empty.zarr").mkdir()
    assert "unfinished" in refusal(tmp_path / "empty.zarr")
    zarr.create_group(tmp_path / "begun.zarr").create_array("0", data=noise(4, 4))
    assert "unfinished" in refusal(tmp_path / "begun.zarr")
    zarr.create_group(tmp_path / "plate.zarr", attributes={"ome": {"plate": {}}})
    assert "plate" in refusal(tmp_path / "plate.zarr")
    del foreign_store(tmp_path / "cut.zarr", noise(1, 2, 3, 9, 10))["full"]
    assert "missing" in refusal(tmp_path / "cut.zarr")
    foreign_store(tmp_path / "bad.zarr", noise(1, 2, 3, 9, 10))
    (tmp_path / "bad.zarr/full/c/0/1/0/0/0").write_bytes(b"not a chunk")
    assert "damaged" in refusal(tmp_path / "bad.zarr")


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path, noise):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr/notes.txt").write_text("mine")
    with pytest.raises(FileError, match="not a Zarr store"):
        write_image(tmp_path / "a.zarr", noise(4, 4), Image(noise(4, 4), "YX"))
    assert (tmp_path / "a.zarr/notes.txt").read_text() == "mine"


def test_an_interrupted_write_leaves_the_old_store(tmp_path, noise, monkeypatch):
    image = Image(noise(4, 4), "YX")
    write_image(tmp_path / "a.zarr", image.array, image, "same")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(zarr.Group, "update_attributes", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_image(tmp_path / "a.zarr", image.array * 0, image)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
    np.testing.assert_array_equal(read_image(tmp_path / "a.zarr").array, image.array)


def test_without_zarr_the_error_says_how_to_install_it(tmp_path, noise, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(FileError, match=r"a\.zarr needs .* pip install .*\[zarr\]"):
        check_writable(tmp_path / "a.zarr", Image(noise(4, 4), "YX"))
