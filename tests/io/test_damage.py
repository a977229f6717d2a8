import struct
import tracemalloc
import zlib

import imagecodecs
import numpy as np
import pytest
import tifffile

from smre_cli.errors import FileError
from smre_cli.io import read_image

FLAVOURS = {
    "plain": {"metadata": None},
    "shaped": {},
    "deflate": {"metadata": None, "compression": "zlib", "rowsperstrip": 2},
    "lzw": {"compression": "lzw"},
    "imagej": {"imagej": True, "metadata": {"axes": "ZYX"}},
    "one-page": {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}},
    "ome": {"ome": True, "metadata": {"axes": "ZYX"}},
}


def assert_no_cut_is_misread(path, step):
    whole, data = read_image(path), path.read_bytes()
    for length in range(0, len(data), step):
        path.write_bytes(data[:length])
        try:
            image = read_image(path)
        except FileError as error:
            assert path.name in str(error) and "\n" not in str(error)
        else:
            assert image.axes == whole.axes and np.array_equal(image.array, whole.array), length


@pytest.mark.parametrize("flavour", FLAVOURS)
def test_a_cut_tiff_is_refused_or_still_complete(tmp_path, noise, caplog, flavour):
    tifffile.imwrite(tmp_path / "a.tif", noise(5, 6, 7, dtype="uint16"), **FLAVOURS[flavour])
    assert_no_cut_is_misread(tmp_path / "a.tif", step=7)
    assert not caplog.records


def test_cut_png_and_npy_are_refused(tmp_path, noise):
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(noise(6, 7)))
    np.save(tmp_path / "a.npy", noise(6, 7))
    assert_no_cut_is_misread(tmp_path / "a.png", step=1)
    assert_no_cut_is_misread(tmp_path / "a.npy", step=1)


def claim_tiff(path, side, compression=None):
    tifffile.imwrite(path, np.zeros((4, 4), np.uint8), metadata=None, compression=compression)
    with tifffile.TiffFile(path, mode="r+") as tiff:
        for name in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[name].overwrite(side, dtype="I")


def claim_deflate(path, side):
    claim_tiff(path, side, "zlib")


def claim_imagej(path, side):
    description = f"ImageJ=1.54f\nimages={side**2}\nslices={side}\nframes={side}\n"
    tifffile.imwrite(path, np.zeros((4, 4), np.uint8), metadata=None, description=description)


def claim_ome(path, side):
    tifffile.imwrite(path, np.zeros((4, 4), np.uint8), ome=True)
    xml = tifffile.tiffcomment(path)
    tifffile.tiffcomment(
        path, xml.replace('SizeT="1"', f'SizeT="{side}"').replace('SizeZ="1"', 'SizeZ="999"')
    )


def claim_png(path, side):
    data = imagecodecs.png_encode(np.zeros((4, 4), np.uint8))
    header = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    path.write_bytes(data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:])


def claim_npy(path, side):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": (side, side)}
        )


@pytest.mark.parametrize("side", [20_000, 900_000, 2**31 - 1])
@pytest.mark.parametrize("claim", [claim_tiff, claim_deflate, claim_imagej, claim_ome, claim_png, claim_npy])
def test_an_absurd_header_is_refused_before_any_allocation(tmp_path, refusal, claim, side):
    path = tmp_path / {claim_png: "a.png", claim_npy: "a.npy"}.get(claim, "a.tif")
    claim(path, side)
    tracemalloc.start()
    try:
        refusal(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("suffix", [".tif", ".png", ".npy", ".csv"])
def test_missing_empty_and_foreign_files_are_explained(tmp_path, refusal, suffix):
    path = tmp_path / f"[é] 1{suffix}"
    assert "does not exist" in refusal(path)
    path.touch()
    assert "is empty" in refusal(path)
    path.write_bytes(b"\xff\xd8\xff\xe0\x00\x10JFIF" * 9)
    assert "true suffix" in refusal(path)
    path.unlink()
    path.mkdir()
    assert "is a folder" in refusal(path)


@pytest.mark.parametrize("array", [np.array([{}]), np.ones(3, complex), np.ones((0, 3)), np.float64(1)])
def test_arrays_that_hold_no_intensities_are_refused(tmp_path, refusal, array):
    np.save(tmp_path / "a.npy", array)
    assert " holds " in refusal(tmp_path / "a.npy")
