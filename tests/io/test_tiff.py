import numpy as np
import pytest
import tifffile
from PIL import Image as Pillow
from PIL import ImageOps

from smre_cli.io import Image, read_image, write_image


@pytest.fixture
def source(tmp_path):
    return tmp_path / "source.tif"


def as_viewed(path):
    with Pillow.open(path) as picture:
        return np.asarray(ImageOps.exif_transpose(picture).convert("L"))


@pytest.mark.parametrize("shape", [(3, 9, 11), (4, 9, 11), (9, 11, 3), (7, 31, 53), (1, 1), (1, 17), (17, 1)])
@pytest.mark.parametrize("metadata", [None, {}])
def test_grey_stacks_stay_grey_in_the_same_order(source, noise, rewrite, shape, metadata):
    array = noise(*shape)
    tifffile.imwrite(source, array, photometric="minisblack", metadata=metadata)
    assert read_image(source).axes == "IYX"[-len(shape) :]
    with tifffile.TiffFile(rewrite(source)) as result:
        assert result.pages.first.samplesperpixel == 1
        np.testing.assert_array_equal(result.asarray(), array.astype(np.float32), strict=True)


@pytest.mark.parametrize("flavour", [{}, {"imagej": True}, {"ome": True}])
@pytest.mark.parametrize(("leading", "axes"), [((1, 10, 1), "ZYX"), ((10, 1, 1), "TYX")])
def test_ten_planes_are_a_volume_or_frames_as_the_metadata_says(
    source, noise, rewrite, flavour, leading, axes
):
    tifffile.imwrite(source, noise(*leading, 6, 7), metadata={"axes": "TZCYX"}, **flavour)
    result = rewrite(source)
    assert read_image(source).axes == read_image(result).axes == axes
    np.testing.assert_array_equal(tifffile.imread(result), tifffile.imread(source).astype("f4"), strict=True)


@pytest.mark.parametrize("metadata", [None, {}])
def test_appended_planes_are_all_read(source, noise, metadata):
    array = noise(5, 6, 7)
    for plane in array:
        tifffile.imwrite(source, plane, append=True, metadata=metadata)
    assert read_image(source).axes == "IYX"
    np.testing.assert_array_equal(read_image(source).array, array)


@pytest.mark.parametrize("imagej", [True, False])
def test_a_file_with_one_page_for_many_planes_is_read_whole(source, noise, imagej):
    array = noise(5, 6, 7, dtype="uint16")
    tifffile.imwrite(source, array, imagej=imagej, truncate=True, metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(read_image(source).array, array)


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "zstd", "packbits"])
def test_big_endian_bigtiff_arrives_in_native_order(source, noise, compression):
    array = noise(2, 20, 21, dtype="uint16", top=60000)
    tifffile.imwrite(source, array, bigtiff=True, byteorder=">", compression=compression, tile=(16, 16))
    np.testing.assert_array_equal(read_image(source).array, array, strict=True)


def test_a_palette_gives_colours_but_an_imagej_table_gives_counts(source, noise, rewrite):
    indices, palette = noise(6, 7), noise(3, 256, dtype="uint16", top=256) * 257
    tifffile.imwrite(source, indices, colormap=palette)
    np.testing.assert_array_equal(read_image(source).array, palette.T[indices] // 257)

    counts = noise(3, 6, 7)
    tifffile.imwrite(source, counts, colormap=palette, imagej=True, metadata={"axes": "ZYX"})
    np.testing.assert_array_equal(read_image(source).array, counts)
    for dtype in (None, "same"):
        with tifffile.TiffFile(rewrite(source, dtype=dtype)) as result:
            np.testing.assert_array_equal(result.pages.first.colormap, palette)
            np.testing.assert_array_equal(result.asarray(), counts)


@pytest.mark.parametrize("name", ["result.tif", "result.png"])
@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("photometric", ["minisblack", "miniswhite"])
def test_the_result_looks_like_the_input(source, noise, rewrite, name, orientation, photometric):
    tags = [(274, "H", 1, orientation)]
    tifffile.imwrite(source, noise(6, 7), photometric=photometric, extratags=tags, compression="zlib")
    np.testing.assert_array_equal(read_image(source).array, as_viewed(source))
    np.testing.assert_array_equal(read_image(rewrite(source, name)).array, as_viewed(source))
    if name.endswith(".tif"):
        assert tifffile.imread(rewrite(source, name)).shape == (6, 7)


def test_an_inverted_imagej_table_keeps_the_counts_and_the_look(source, noise, rewrite):
    counts = noise(6, 7)
    tifffile.imwrite(source, counts, photometric="miniswhite", description="ImageJ=1.54f\n", metadata=None)
    np.testing.assert_array_equal(read_image(source).array, counts)
    np.testing.assert_array_equal(as_viewed(rewrite(source, dtype="same")), as_viewed(source))


def test_two_channels_keep_their_ratio_and_stay_apart(source, rewrite):
    array = np.zeros((2, 8, 8), np.uint16)
    array[0, 2, 2], array[1, 5, 5] = 200, 1000
    tifffile.imwrite(source, array, imagej=True, metadata={"axes": "CYX", "Labels": ["DAPI", "rosé"]})
    result = read_image(rewrite(source))
    assert (result.axes, result.channel_names[0]) == ("CYX", "DAPI")
    assert result.channel_names == read_image(source).channel_names
    np.testing.assert_array_equal(result.array, array)


@pytest.mark.parametrize(("unit", "size"), [("micron", 1), ("\\u00B5m", 1), ("nm", 1e-3), ("mm", 1e3)])
def test_imagej_calibration_returns_in_its_own_units(source, noise, rewrite, unit, size):
    metadata = {"axes": "TZCYX", "unit": unit, "spacing": 0.3, "finterval": 250, "tunit": "ms"}
    # Releases of tifffile differ in whether they escape a backslash, so the unit goes in as bytes.
    blank = metadata | {"unit": "?" * len(unit)}
    tifffile.imwrite(source, noise(2, 3, 2, 6, 7), imagej=True, resolution=(8, 4), metadata=blank)
    source.write_bytes(source.read_bytes().replace(f"unit={blank['unit']}".encode(), f"unit={unit}".encode()))
    image = read_image(source)
    assert image.spacing == pytest.approx({"X": size / 8, "Y": size / 4, "Z": 0.3 * size})
    assert image.frame_interval == pytest.approx(0.25)
    with tifffile.TiffFile(rewrite(source)) as result:
        assert result.series[0].axes == metadata.pop("axes")
        assert f"unit={metadata.pop('unit')}" in result.pages[0].description.splitlines()
        assert metadata.items() <= result.imagej_metadata.items()
        assert result.pages.first.resolution == pytest.approx((8, 4))


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": (72, 72), "resolutionunit": "inch"},
        {"resolution": (118.11, 118.11), "resolutionunit": "centimeter"},
        {"resolution": (5000, 5000), "resolutionunit": "none"},
        {"resolution": (8, 8), "imagej": True, "metadata": {"spacing": 2}},
        {"resolution": (8, 8), "imagej": True, "metadata": {"unit": "pixel", "spacing": 2}},
    ],
)
def test_print_and_unitless_resolution_is_kept_but_is_no_pixel_size(source, noise, rewrite, options):
    tifffile.imwrite(source, noise(6, 7), **options)
    assert read_image(source).spacing == {}
    with tifffile.TiffFile(rewrite(source)) as result:
        assert result.pages.first.resolution == pytest.approx(options["resolution"])


def test_a_fine_resolution_in_centimetres_is_a_pixel_size(source, noise, rewrite):
    tifffile.imwrite(source, noise(6, 7), resolution=(1e5, 5e4), resolutionunit="centimeter")
    assert read_image(rewrite(source)).spacing == pytest.approx({"X": 0.1, "Y": 0.2})


def test_unnamed_imagej_planes_stay_unnamed(source, noise, rewrite):
    options = {"description": "ImageJ=1.54f\nimages=5\n", "metadata": None}
    tifffile.imwrite(source, noise(5, 6, 7), **options)
    result = read_image(rewrite(source))
    assert (result.axes, result.flavour) == ("IYX", "imagej")


def test_float_results_of_imagej_rgb_become_a_composite(source, noise, rewrite):
    array = noise(6, 7, 3)
    tifffile.imwrite(source, array, imagej=True)
    with tifffile.TiffFile(rewrite(source)) as result:
        assert (result.series[0].axes, result.imagej_metadata["mode"]) == ("CYX", "composite")
        assert [table[:, -1].tolist() for table in result.imagej_metadata["LUTs"]] == (
            255 * np.eye(3)
        ).tolist()
    np.testing.assert_array_equal(read_image(rewrite(source)).array, array)
    np.testing.assert_array_equal(tifffile.imread(rewrite(source, dtype="same")), array, strict=True)


@pytest.mark.parametrize(
    ("extra", "alpha"), [("unassalpha", True), ("assocalpha", True), ("unspecified", False)]
)
def test_a_fourth_sample_is_alpha_only_if_the_file_says(source, noise, rewrite, extra, alpha):
    tifffile.imwrite(source, noise(6, 7, 4), photometric="rgb", extrasamples=[extra])
    assert read_image(source).has_alpha == alpha
    with tifffile.TiffFile(rewrite(source)) as result:
        assert result.pages.first.extrasamples == (tifffile.EXTRASAMPLE[extra.upper()],)


def test_a_thumbnail_is_left_out_but_a_smaller_page_is_refused(source, noise, refusal):
    for flag in (1, 0):
        with tifffile.TiffWriter(source) as writer:
            writer.write(noise(8, 8), metadata=None)
            writer.write(noise(4, 4), metadata=None, subfiletype=flag)
        if flag:
            assert read_image(source).array.shape == (8, 8)
    assert "mixed size" in refusal(source)


def test_one_odd_page_deep_in_a_stack_is_noticed(source, noise, refusal):
    with tifffile.TiffWriter(source) as writer:
        for index in range(12):
            writer.write(noise(6, 8, dtype="int8" if index == 4 else "uint8"), metadata=None)
    assert "mixed size or type" in refusal(source)


@pytest.mark.parametrize(("photometric", "samples", "name"), [("cielab", 3, "Lab"), ("separated", 4, "CMYK")])
def test_other_colour_spaces_are_refused_by_name(source, noise, refusal, photometric, samples, name):
    tifffile.imwrite(source, noise(6, 7, samples), photometric=photometric)
    assert name in refusal(source)


def test_a_calibrated_volume_is_written_so_that_fiji_sees_depth(source, noise):
    like = Image(noise(3, 6, 7), "ZYX", {"X": 0.065, "Y": 0.065, "Z": 0.2})
    write_image(source, like.array, like, None)
    with tifffile.TiffFile(source) as result:
        assert {"slices": 3, "unit": "micron", "spacing": 0.2}.items() <= result.imagej_metadata.items()
