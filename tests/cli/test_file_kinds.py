"""Files as microscopes and other programs write them, through the whole command."""

import shutil
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

# With noise this faint, a right result is the input itself, and any misreading shows.
FAITHFUL = "--sigma 0.01 --draws 30 --no-mask-bad-pixels --threads 1"


def pattern(shape, top=200, dtype=np.uint16):
    return np.random.default_rng(0).integers(0, top, shape).astype(dtype)


def assert_same(actual, expected):
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, atol=0.1)


def indices(report):
    return [result["index"] for result in report["results"]]


@pytest.mark.parametrize("planes", [3, 4])
def test_three_or_four_planes_stay_a_grey_stack(smre, record, planes):
    data = pattern((planes, 9, 11))
    tifffile.imwrite("in.tif", data, photometric="minisblack")
    run = smre(f"denoise in.tif -o out.tif {FAITHFUL}")
    with tifffile.TiffFile("out.tif") as tiff:
        assert len(tiff.pages) == planes and tiff.pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
        assert_same(tiff.asarray(), data)
    assert "--axes ZYX" in run.stderr and len(indices(record("out.tif"))) == planes
    smre(f"denoise in.tif -o volume.tif --axes ZYX {FAITHFUL}")
    assert indices(record("volume.tif")) == [{}]


@pytest.mark.parametrize(
    ("leading", "axes", "expected"),
    [((1, 10, 1), "ZYX", [{}]), ((10, 1, 1), "TYX", [{"T": frame} for frame in range(10)])],
)
def test_slices_are_one_volume_and_frames_are_ten_images(smre, record, leading, axes, expected):
    data = pattern((*leading, 9, 11))
    tifffile.imwrite("in.tif", data, imagej=True, metadata={"axes": "TZCYX"})
    smre(f"denoise in.tif -o out.tif {FAITHFUL}")
    assert indices(record("out.tif")) == expected
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.is_imagej and tiff.series[0].axes == axes
        assert_same(tiff.asarray(), data.squeeze())


@pytest.mark.parametrize("way", ["append", "truncate"])
def test_every_plane_is_read(smre, way):
    data = pattern((5, 9, 11))
    if way == "append":
        for plane in data:
            tifffile.imwrite("in.tif", plane, append=True)
    else:
        tifffile.imwrite("in.tif", data, imagej=True, truncate=True, metadata={"axes": "TYX"})
    smre(f"denoise in.tif -o out.tif {FAITHFUL}")
    assert_same(tifffile.imread("out.tif"), data)


def test_a_16_bit_colour_png_keeps_every_bit(smre):
    data = pattern((9, 11, 3), 4096)
    imagecodecs.imwrite("in.png", data)
    smre(f"denoise in.png -o out.png {FAITHFUL}")
    np.testing.assert_array_equal(imagecodecs.imread("out.png"), data, strict=True)


def test_opacity_passes_through(smre, record):
    data = pattern((9, 11, 4), dtype=np.uint8)
    imagecodecs.imwrite("in.png", data)
    smre("denoise in.png -o out.png --sigma 60 --draws 30")
    restored = imagecodecs.imread("out.png")
    np.testing.assert_array_equal(restored[..., 3], data[..., 3])
    assert restored[..., :3].std() < data[..., :3].std() / 2
    assert indices(record("out.png")) == [{"S": 0}, {"S": 1}, {"S": 2}]


def test_a_palette_gives_colours_but_a_display_table_gives_counts(smre):
    data, colours = pattern((2, 9, 11), dtype=np.uint8), pattern((3, 256), 256)
    tifffile.imwrite("photo.tif", data[0], photometric="palette", colormap=colours * 257)
    tifffile.imwrite("stack.tif", data, imagej=True, colormap=colours * 257, metadata={"axes": "TYX"})
    smre(f"denoise photo.tif stack.tif -o out {FAITHFUL}")
    assert_same(tifffile.imread("out/photo.tif"), colours.T[data[0]])
    assert_same(tifffile.imread("out/stack.tif"), data)


@pytest.mark.parametrize("output", ["out.tif", "out.png"])
@pytest.mark.parametrize(
    "tags",
    [{"photometric": "miniswhite"}, {"extratags": [(274, "H", 1, 3)]}, {"extratags": [(274, "H", 1, 6)]}],
)
def test_the_output_looks_like_the_input_in_a_viewer(smre, tags, output):
    def view(name):
        with Path(name).open("rb") as file, Image.open(file) as picture:
            return np.asarray(ImageOps.exif_transpose(picture))

    tifffile.imwrite("in.tif", pattern((9, 11), dtype=np.uint8), **tags)
    smre(f"denoise in.tif -o {output} --dtype same {FAITHFUL}")
    np.testing.assert_array_equal(view(output), view("in.tif"))


@pytest.mark.parametrize("kind", ["multifile_master", "multifile_companion"])
def test_an_ome_set_is_restored_once_and_a_missing_file_is_named(smre, refused, shared_data, kind):
    shutil.copytree(shared_data / "formats" / "ome" / kind, "set", copy_function=shutil.copyfile)
    Path("set").chmod(0o755)
    planes = [tifffile.imread(path, key=0) for path in sorted(Path("set").glob("*.tiff"))]
    smre(f"denoise -o out {FAITHFUL}", *map(str, sorted(Path("set").iterdir())))
    [output] = Path("out").glob("*.tiff")
    assert_same(tifffile.imread(output), np.stack(planes))
    Path("set/multifile-Z3.ome.tiff").unlink()
    assert "multifile-Z3.ome.tiff" in refused("denoise set/multifile-Z1.ome.tiff")


def test_channels_keep_their_ratio_and_stay_apart(smre, record):
    truth = np.zeros((2, 24, 28))
    truth[0, 4:10, 4:10], truth[1, 14:20, 18:24] = 200, 1000
    noise = np.random.default_rng(0).standard_normal(truth.shape) * [[[1]], [[4]]]
    tifffile.imwrite("in.tif", (truth + noise).astype(np.float32), imagej=True, metadata={"axes": "CYX"})
    run = smre("denoise in.tif -o out.tif")
    restored = tifffile.imread("out.tif")
    assert restored[1, 14:20, 18:24].mean() / restored[0, 4:10, 4:10].mean() == pytest.approx(5, rel=0.02)
    assert abs(restored[0, 14:20, 18:24].mean()) < 1 and abs(restored[1, 4:10, 4:10].mean()) < 4
    first, second = (result["noise"]["sigma"] for result in record("out.tif")["results"])
    assert 2.5 < second / first < 6 and "(C=0)" in run.stderr and "(C=1)" in run.stderr


@pytest.mark.parametrize(("dtype", "level"), [(np.uint16, 0), (np.float32, -10), (np.uint16, 32768)])
def test_no_wrap_around_and_the_mean_is_kept(smre, dtype, level):
    data = (pattern((40, 44), 4, int) + level).astype(dtype)
    tifffile.imwrite("in.tif", data)
    smre("denoise in.tif -o float.tif")
    smre("denoise in.tif -o same.tif --dtype same")
    assert tifffile.imread("float.tif").mean(dtype=float) == pytest.approx(data.mean(dtype=float), abs=0.1)
    same = tifffile.imread("same.tif")
    assert same.dtype == dtype and level <= same.min() <= same.max() <= level + 3


@pytest.mark.parametrize(
    ("shape", "flags"),
    [((7, 31, 53), ""), ((7, 31, 53), "--axes ZYX"), ((1, 1), ""), ((1, 40), ""), ((40, 1), "")],
)
def test_the_shape_is_kept(smre, shape, flags):
    tifffile.imwrite("in.tif", pattern(shape), photometric="minisblack")
    smre(f"denoise in.tif -o out.tif --draws 30 --threads 1 {flags}")
    restored = tifffile.imread("out.tif")
    assert restored.shape == shape and np.isfinite(restored).all()


def test_a_sequence_is_one_stack_in_natural_order(smre, record):
    data = pattern((3, 9, 11), dtype=np.uint8)
    Path("frames").mkdir()
    for number, plane in zip((1, 2, 10), data, strict=True):
        imagecodecs.imwrite(f"frames/cell_{number}.png", plane)
    for _ in range(2):
        smre(f"denoise frames --stack --overwrite {FAITHFUL}")
        assert_same(tifffile.imread("frames/cell_smre.tif"), data)
    assert len(record("frames/cell_smre.tif")["input"]) == 3
