"""Reading and writing a part at a time."""

import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from smre_cli.errors import FileError
from smre_cli.io import Image, open_image, open_stack, read_image, write_image
from smre_cli.io.lazy import LazyArray, blocks, boxes, flipped, whole
from smre_cli.io.raw import RawArray

SHAPE = (3, 2, 37, 50)
TIFFS = {
    "plain": {},
    "big-endian": {"byteorder": ">", "bigtiff": True},
    "strips": {"compression": "zlib", "predictor": True, "rowsperstrip": 5},
    "tiles": {"compression": "lzw", "tile": (16, 32)},
    "volume tiles": {"tile": (2, 16, 16), "volumetric": True},
    "planar": {"planarconfig": "separate", "compression": "zlib"},
    "imagej": {"imagej": True, "metadata": {"axes": "TZYX"}},
    "one page": {"imagej": True, "truncate": True, "metadata": {"axes": "TZYX"}},
    "ome": {"ome": True, "compression": "zlib", "metadata": {"axes": "TZYX"}},
}


def any_box(shape, random):
    starts = [int(random.integers(length)) for length in shape]
    return tuple(
        slice(at, int(random.integers(at, length)) + 1) for at, length in zip(starts, shape, strict=True)
    )


def assert_boxes_match(array, expected):
    random = np.random.default_rng(0)
    assert array.shape == expected.shape
    for box in [whole(array.shape), *(any_box(array.shape, random) for _ in range(8))]:
        np.testing.assert_array_equal(array[box], expected[box])


@given(st.lists(st.integers(1, 4), min_size=1, max_size=5), st.data())
def test_a_lazy_array_reshapes_and_turns_like_numpy(factors, data):
    values = np.arange(np.prod(factors)).reshape(factors)
    shuffled = data.draw(st.permutations(factors))
    cut = data.draw(st.integers(0, len(factors)))
    shape = (int(np.prod(shuffled[:cut])), *shuffled[cut:])
    order = data.draw(st.permutations(range(len(shape))))
    lazy = LazyArray(values.shape, values.dtype, values.__getitem__)
    assert_boxes_match(
        flipped(lazy.reshape(shape).transpose(order), (0,)), values.reshape(shape).transpose(order)[::-1]
    )


@pytest.mark.parametrize("most", [1, 7, 60, 10_000])
def test_boxes_follow_each_other(most):
    values = np.arange(3 * 4 * 11).reshape(3, 4, 11)
    parts = [values[box].ravel() for box in boxes(values.shape, most)]
    assert max(map(len, parts)) <= most and np.array_equal(np.concatenate(parts), values.ravel())


@pytest.mark.parametrize("shape", [(5, 6, 7), (3, 40_000), (2, 70, 200)])
def test_a_raw_array_keeps_what_lies_around_a_write(tmp_path, shape):
    raw, expected = RawArray(tmp_path / "raw", shape, np.dtype(">f4"), 3), np.zeros(shape, np.float32)
    raw.create()
    random = np.random.default_rng(1)
    for _ in range(5):
        box = any_box(shape, random)
        expected[box] = random.random(expected[box].shape)
        raw.write(box, expected[box])
    assert_boxes_match(raw.lazy(), expected)


@pytest.mark.parametrize("kind", TIFFS)
def test_any_box_of_a_tiff(tmp_path, noise, kind):
    values = noise(*SHAPE, dtype="uint16")
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="minisblack", **TIFFS[kind])
    array = open_image(tmp_path / "a.tif").array
    assert_boxes_match(array, values.reshape(array.shape))


@pytest.mark.parametrize("order", "CF")
def test_any_box_of_a_npy_file_and_of_a_sequence(tmp_path, noise, order):
    values = noise(*SHAPE, dtype="uint16")
    for number, part in enumerate(values):
        np.save(tmp_path / f"{number}.npy", np.asarray(part, ">u2", order))
    assert_boxes_match(open_image(tmp_path / "1.npy").array, values[1])
    assert_boxes_match(open_stack(tmp_path.iterdir()).array, values.reshape(-1, *SHAPE[2:]))


def test_any_box_of_other_peoples_files(shared_data):
    opened = 0
    for path in sorted((shared_data / "formats").rglob("*.tif*")):
        try:
            image = read_image(path)
        except FileError:
            continue
        assert_boxes_match(open_image(path).array, image.array)
        opened += 1
    assert opened > 40


def test_damage_that_shows_only_on_decoding_names_the_file(tmp_path, noise):
    tifffile.imwrite(tmp_path / "a.tif", noise(5, 30, 30), compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        offset = tiff.pages[4].dataoffsets[0]
    with (tmp_path / "a.tif").open("r+b") as file:
        file.seek(offset)
        file.write(bytes(20))
    array = open_image(tmp_path / "a.tif").array
    assert array[3,].shape == (30, 30)
    with pytest.raises(FileError, match=r"a\.tif is damaged"):
        array[4,]


@pytest.mark.parametrize("name", ["a.tif", "a.btf", "a.ome.tif", "a.npy", "a.zarr"])
def test_a_long_stack_is_never_whole_in_memory(tmp_path, name):
    if name.endswith("zarr"):
        pytest.importorskip("zarr")
    values = np.broadcast_to(np.arange(64, dtype=np.float32)[:, None, None], (64, 512, 512))
    stack = LazyArray(values.shape, values.dtype, lambda box: values[box].copy())
    tracemalloc.start()
    try:
        write_image(tmp_path / name, stack, Image(stack, "TYX"))
        total = sum(block.sum(dtype=float) for block in blocks(open_image(tmp_path / name).array))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert total == 512 * 512 * sum(range(64)) and peak < stack.nbytes / 2
