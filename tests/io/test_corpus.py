"""Other people's files, against a second reader."""

import shutil
import subprocess

import imagecodecs
import numpy as np
import png
import pytest
from PIL import Image as Pillow
from PIL import ImageOps, ImageSequence

from smre_cli.io import read_image

REFUSED = {
    "logluv-3c-16b.tiff": "LogLuv",
    "shapes_multi_color.tif": "mixed",
    "shapes_multi_size.tif": "mixed",
}
# Pillow refuses these, or cuts them to 8 bits.
DEEP = (
    "rgb-3c-16b.tiff",
    "shapes_lzw_12bps.tif",
    "shapes_lzw_14bps.tif",
    "shapes_lzw_planar_10bps.tif",
    "shapes_lzw_predictor3.tif",
)
# ImageMagick also alters these: floats outside 0-1, many bands, and planar grey with alpha.
UNUSUAL = (
    "minisblack-2c-8b-alpha.tiff",
    "shapes_hyper.tif",
    "test_float64_predictor2_be_lzw.tif",
    "test_float64_predictor2_le_lzw.tif",
)


@pytest.fixture
def files(shared_data):
    return {path.name: path for path in sorted((shared_data / "formats").glob("*/*.tif*"))}


def samples_last(image):
    return np.moveaxis(image.array, image.axes.index("S"), -1) if "S" in image.axes else image.array


def test_every_png_matches_pypng(shared_data):
    paths = sorted((shared_data / "formats" / "pngsuite").glob("*.png"))
    assert len(paths) > 150
    for path in paths:
        width, height, rows, info = png.Reader(bytes=path.read_bytes()).read()
        expected = np.array(list(rows)).reshape(height, width, -1)
        image = read_image(path)
        if info["planes"] == 1 and not info["greyscale"]:
            expected = np.array(info["palette"])[expected[..., 0]]
        elif "transparent" in info:
            opaque = (expected != info["transparent"]).any(axis=-1, keepdims=True)
            top = 2 ** info["bitdepth"] - 1
            expected = np.concatenate([expected, opaque * top], axis=-1) * (int(image.saturation) // top)
        found = image.array.reshape(height, width, -1)
        if found.shape[-1] < 3 <= expected.shape[-1]:
            found = found[..., [0, 0, *range(found.shape[-1])]]
        np.testing.assert_array_equal(found, expected, err_msg=path.name)
        assert image.has_alpha == (expected.shape[-1] in (2, 4))


def test_tiffs_match_pillow(files):
    names = files.keys() - {*REFUSED, *DEEP, *UNUSUAL}
    assert len(names) > 35
    for name in sorted(names):
        image = read_image(files[name])
        # Given a name, Pillow maps the file into memory and then garbles a rotated picture.
        with files[name].open("rb") as file, Pillow.open(file) as picture:
            frames = [ImageOps.exif_transpose(frame) for frame in ImageSequence.Iterator(picture)]
        if frames[0].mode == "P":
            frames = [frame.convert("RGB" if "S" in image.axes else "L") for frame in frames]
        found, expected = samples_last(image), np.array([np.asarray(frame) for frame in frames])
        if image.storage.premultiplied:
            # Pillow divides the colours by their opacity.
            opaque = found[..., 3] == 255
            found, expected = found[opaque], expected[0][opaque]
        assert found.shape[-2:] == expected.shape[-2:], name
        assert np.array_equal(found, expected.astype(found.dtype).reshape(found.shape)), name


def has_imagemagick():
    """Other programs are called ``convert`` too."""
    return (
        shutil.which("convert")
        and not subprocess.run(["convert", "-version"], capture_output=True).returncode
    )


@pytest.mark.skipif(not has_imagemagick(), reason="ImageMagick is not installed")
@pytest.mark.parametrize("name", DEEP)
def test_deep_tiffs_match_imagemagick(files, name):
    image = read_image(files[name])
    found = samples_last(image).ravel() * (65535 / (image.saturation or 1))
    command = ["convert", files[name], "-depth", "16", "-endian", "LSB", "rgb:-"]
    expected = np.frombuffer(subprocess.run(command, capture_output=True, check=True).stdout, "<u2")
    np.testing.assert_allclose(found, expected, atol=1)


@pytest.mark.parametrize("name", UNUSUAL)
def test_unusual_tiffs_match_libtiff(files, name):
    expected = imagecodecs.tiff_decode(files[name].read_bytes())
    np.testing.assert_array_equal(read_image(files[name]).array, expected, strict=True)


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_intensity_image_is_refused_with_the_cause(files, refusal, name):
    assert REFUSED[name] in refusal(files[name])


def test_every_file_survives_being_written(shared_data, rewrite):
    for path in sorted((shared_data / "formats").rglob("*.*")):
        if path.suffix in (".txt", ".ome") or path.name in REFUSED or path.parent.name == "vendor":
            continue
        before, after = read_image(path), read_image(rewrite(path, path.name))
        assert np.array_equal(before.array, after.array), path.name
        assert after.spacing == pytest.approx(before.spacing)
        for field in ("axes", "has_alpha", "flavour", "frame_interval", "channel_names"):
            assert getattr(before, field) == getattr(after, field), path.name
