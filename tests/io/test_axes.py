import numpy as np
import pytest
import tifffile

from smre_cli.errors import DataError, FileError, SettingsError
from smre_cli.io import (
    Image,
    is_supported,
    natural_key,
    read_image,
    read_stack,
    relabel_axes,
    split_name,
    write_image,
)


def test_relabelled_planes_are_written_as_a_volume(tmp_path, noise):
    # tifffile stores three planes as planar RGB unless told otherwise.
    tifffile.imwrite(tmp_path / "a.tif", noise(3, 6, 7), photometric="rgb", planarconfig="separate")
    image = relabel_axes(read_image(tmp_path / "a.tif"), "zyx")
    write_image(tmp_path / "b.tif", image.array, image, None)
    with tifffile.TiffFile(tmp_path / "b.tif") as result:
        assert (result.series[0].axes, result.pages.first.samplesperpixel) == ("ZYX", 1)


def test_several_unnamed_axes_merge_but_can_be_named_and_are_written_apart(tmp_path, noise, rewrite):
    array = noise(2, 1, 5, 6, 7)
    np.save(tmp_path / "a.npy", array)
    image = read_image(tmp_path / "a.npy")
    assert (image.axes, image.array.shape) == ("IYX", (10, 6, 7))
    named = relabel_axes(image, "TCZYX")
    assert (named.axes, named.array.shape) == ("TZYX", (2, 5, 6, 7))
    np.testing.assert_array_equal(np.load(rewrite(tmp_path / "a.npy", "b.npy")), array)
    np.testing.assert_array_equal(tifffile.imread(rewrite(tmp_path / "a.npy", "b.tif")), array)


@pytest.mark.parametrize("axes", ["YXC", "YXS", "XYZ", "YXZ", "ZXY", "YCX", "YXI"])
def test_any_order_of_axes_is_written_back_as_it_came(tmp_path, noise, axes):
    image = relabel_axes(Image(noise(6, 7, 3), "IYX"), axes)
    write_image(tmp_path / "a.tif", image.array, image, None)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), image.array)
    assert read_image(tmp_path / "a.tif").axes == axes


def test_the_colour_axis_need_not_be_named(noise):
    image = relabel_axes(Image(noise(2, 6, 7, 4), "IYXS", has_alpha=True), "ZYX")
    assert (image.axes, image.has_alpha) == ("ZYXS", True)


@pytest.mark.parametrize(
    ("axes", "error", "words"),
    [
        ("WYX", SettingsError, "not understood"),
        ("YYX", SettingsError, "repeats"),
        ("TZY", SettingsError, "lacks X"),
        ("TZYX", DataError, "5 x 6 x 7"),
    ],
)
def test_wrong_axes_are_explained(noise, axes, error, words):
    with pytest.raises(error, match=words):
        relabel_axes(Image(noise(5, 6, 7), "IYX"), axes)


def test_names():
    assert sorted(["z10", "Z2", "z1", "1"], key=natural_key) == ["1", "z1", "Z2", "z10"]
    assert split_name("in/a.b.OME.Tif") == ("a.b", ".OME.Tif")
    assert split_name("genome.tif") == ("genome", ".tif")
    assert [is_supported(name) for name in ("A.TIFF", "a.tif.json", "tif")] == [True, False, False]


def sequence(folder, numbers):
    for number in numbers:
        like = Image(np.full((6, 7), number, np.uint8), "YX")
        write_image(folder / f"z{number}.png", like.array, like, None)
    return sorted(folder.iterdir())


def test_a_sequence_is_stacked_with_two_before_ten(tmp_path):
    stack = read_stack(sequence(tmp_path, range(1, 12)))
    assert (stack.axes, stack.notes) == ("IYX", ())
    assert stack.array[:, 0, 0].tolist() == list(range(1, 12))


def test_a_gap_in_the_numbers_is_pointed_out(tmp_path):
    assert read_stack(sequence(tmp_path, [1, 2, 4])).notes == ("The numbering jumps from z2.png to z4.png.",)


def test_the_odd_file_in_a_sequence_is_named(tmp_path, noise):
    like = Image(noise(6, 7), "YX")
    write_image(tmp_path / "z3.png", like.array, like, "uint16")
    with pytest.raises(FileError, match=r"z3\.png is .*uint16.*z1\.png is .*uint8"):
        read_stack(sequence(tmp_path, [1, 2]))
