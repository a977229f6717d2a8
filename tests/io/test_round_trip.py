import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from smre_cli.io import Image, read_image, write_image

TYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "float32", "float64"]


@st.composite
def images(draw, leading="TZC", dtypes=TYPES, planes=("YX", "YXS", "SYX"), samples=(2, 3, 4, 5)):
    axes = "".join(draw(st.permutations(leading))[: draw(st.integers(0, len(leading)))])
    axes += draw(st.sampled_from(planes))
    lengths = {"Y": st.integers(1, 6), "X": st.integers(1, 6), "S": st.sampled_from(samples)}
    shape = [draw(lengths.get(axis, st.integers(2, 4))) for axis in axes]
    dtype = np.dtype(draw(st.sampled_from(dtypes)))
    generator = np.random.default_rng(draw(st.integers(0, 99)))
    if dtype.kind == "f":
        array = generator.normal(0, 1e3, shape).astype(dtype)
    else:
        array = generator.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)
    return Image(
        array,
        axes,
        spacing={axis: draw(st.floats(0.01, 15)) for axis in "XYZ" if axis in axes}
        if draw(st.booleans())
        else {},
        has_alpha="S" in axes and shape[axes.index("S")] in (2, 4),
        frame_interval=draw(st.sampled_from([None, 0.25])) if "T" in axes else None,
        flavour=draw(st.sampled_from(["plain", "imagej", "ome"])),
    )


def through(path, image):
    written = write_image(path, image.array.astype(np.float64), image, "same")
    first = path.read_bytes()
    write_image(path, image.array.astype(np.float64), image, "same")
    assert path.read_bytes() == first
    assert (written.clipped, written.dtype) == (0, image.array.dtype.name)
    result = read_image(path)
    np.testing.assert_array_equal(result.array, image.array, strict=True)
    return result


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("round_trip")


@settings(max_examples=200)
@given(images(), st.sampled_from(["a.tif", "a.ome.tif", "a.BTF"]))
def test_tiff_keeps_values_axes_and_calibration(folder, image, name):
    result = through(folder / name, image)
    assert (result.axes, result.has_alpha) == (image.axes, image.has_alpha)
    assert result.spacing == pytest.approx(image.spacing, rel=1e-6)
    assert result.frame_interval == image.frame_interval


@settings(max_examples=80)
@given(images(leading="ITZC", dtypes=[*TYPES, "float16"]))
def test_tiff_keeps_values_and_depth_beside_an_unnamed_axis(folder, image):
    assert through(folder / "a.tif", image).axes.find("Z") == image.axes.find("Z")


@given(images(leading="", dtypes=["uint8", "uint16"], planes=("YX", "YXS"), samples=(2, 3, 4)))
def test_png_keeps_values_and_alpha(folder, image):
    result = through(folder / "a.png", image)
    assert (result.axes, result.has_alpha) == (image.axes, image.has_alpha)


@given(images(leading="I", planes=("YX",)))
def test_npy_keeps_values(folder, image):
    assert through(folder / "a.npy", image).axes == image.axes


@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=9), st.sampled_from(["a.csv", "a.txt"]))
def test_text_keeps_every_digit(folder, values, name):
    assert through(folder / name, Image(np.array(values), "X")).axes == "X"


@pytest.mark.parametrize(
    ("result", "dtype", "stored", "clipped"),
    [
        ([-0.6, -0.4, 0.4, 2.6], "uint16", [0, 0, 0, 3], 1),
        ([32767.6, 32768.4, 65535.4, 65535.6], "same", [32768, 32768, 65535, 65535], 1),
        ([-np.inf, 255.4, 300, np.inf], "uint8", [0, 255, 255, 255], 3),
        ([-7.5, 0.25, 32768.5, np.nan], None, [-7.5, 0.25, 32768.5, np.nan], 0),
    ],
)
def test_values_are_rounded_and_clipped_but_never_wrapped_or_scaled(tmp_path, result, dtype, stored, clipped):
    like = Image(np.zeros((1, 4), np.uint16), "YX")
    assert write_image(tmp_path / "a.tif", np.array([result]), like, dtype).clipped == clipped
    np.testing.assert_array_equal(read_image(tmp_path / "a.tif").array, [stored])


@pytest.mark.parametrize("offset", [0, 32768])
def test_rounding_keeps_the_mean_of_a_dim_background(tmp_path, offset):
    result = offset + np.random.default_rng(0).uniform(0, 3, (100, 100))
    write_image(tmp_path / "a.png", result, Image(result.astype(np.uint16), "YX"), None)
    assert read_image(tmp_path / "a.png").array.mean() == pytest.approx(result.mean(), abs=0.01)


def test_one_picture_has_the_same_values_in_every_type(tmp_path, noise):
    like = Image(noise(6, 7), "YX")
    for dtype, saturation in (("uint8", 255), ("uint16", 65535), ("float32", None)):
        write_image(tmp_path / "a.tif", like.array, like, dtype)
        image = read_image(tmp_path / "a.tif")
        assert (image.array.dtype, image.saturation) == (dtype, saturation)
        np.testing.assert_array_equal(image.array, like.array)


def test_nan_in_an_integer_file_is_pointed_out(tmp_path):
    array = np.array([[np.nan, 2.0]])
    assert "1 NaN" in write_image(tmp_path / "a.png", array, Image(array, "YX"), "uint8").notes[0]


def test_importing_loads_no_format_library():
    code = "import sys, smre_cli.io; print(*{'tifffile', 'imagecodecs', 'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
