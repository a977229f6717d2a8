"""PNG at its full depth. imagecodecs handles the pixels; the chunks around them are handled here."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from smre_cli.io.image import Image, Storage
from smre_cli.io.limits import check_size, largest_value
from smre_cli.io.refusal import Refusal, damaged
from smre_cli.io.units import spacing_from_density

Chunk = tuple[bytes, bytes]

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _PALETTE = 0, 3
_PIXEL_CHUNKS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND", b"acTL", b"fcTL", b"fdAT")
# These decide how a viewer shows the values, so a result needs them to look like its input.
_DISPLAY_CHUNKS = (b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"pHYs", b"eXIf")
_BEST_DEFLATE_RATIO = 1032


def read(path: Path) -> Image:
    data = path.read_bytes()
    if not data.startswith(_SIGNATURE):
        raise Refusal("is not a PNG file, whatever its name. Give it its true suffix, or export it as PNG.")
    chunks = _split(data)
    found = dict(chunks)
    width, height, depth, colour_type = struct.unpack_from(">IIBB", found[b"IHDR"])
    frames = struct.unpack_from(">I", found[b"acTL"])[0] if b"acTL" in found else 1
    samples = 1 if colour_type == _GREY else 4
    check_size((frames, height, width, samples), np.uint16 if depth == 16 else np.uint8)
    if width * height * depth // 8 > _BEST_DEFLATE_RATIO * len(data):
        raise damaged(f"{len(data)} bytes cannot hold {height} x {width} pixels")

    pixels = [chunk for chunk in chunks if chunk[0] in _PIXEL_CHUNKS]
    names = [name for name, _ in pixels]
    if b"fcTL" in names and names.index(b"fcTL") > names.index(b"IDAT"):
        array = imagecodecs.apng_decode(_join(_with_cover_as_frame(pixels)))[1:]
        array = array if frames > 1 else array[0]
    else:
        array = (imagecodecs.apng_decode if frames > 1 else imagecodecs.png_decode)(_join(pixels))
    axes = "TYX" if frames > 1 else "YX"
    if array.ndim > len(axes):
        axes += "S"
    has_alpha = "S" in axes and array.shape[-1] in (2, 4)
    saturation = largest_value(array.dtype)
    kept = [chunk for chunk in chunks if chunk[0] in _DISPLAY_CHUNKS]
    if colour_type == _GREY and depth < 8 and not has_alpha:
        # The decoder stretches these to 0-255.
        saturation = largest_value(np.uint8, depth)
        array = array // (255 // (2**depth - 1))
    elif colour_type == _PALETTE and found[b"PLTE"][0::3] == found[b"PLTE"][1::3] == found[b"PLTE"][2::3]:
        array = array[..., [0, 3] if has_alpha else [0]]
        # A colour profile is not valid in a grey file.
        kept = [chunk for chunk in kept if chunk[0] != b"iCCP"]

    across, down, in_metres = struct.unpack(">IIB", found.get(b"pHYs", bytes(9)))
    spacing = spacing_from_density(across, down, "m") if in_metres else {}
    storage = Storage(png_chunks=tuple(kept))
    if "S" in axes and array.shape[-1] == 1:
        array, axes = array[..., 0], axes[:-1]
    return Image(array, axes, spacing, has_alpha, saturation, flavour="png", storage=storage)


def _with_cover_as_frame(chunks: list[Chunk]) -> Iterator[Chunk]:
    """An animation's cover is not one of its frames.

    Declared as a first one that is then erased, it can be dropped.
    """
    control: bytes | None = bytes(4) + dict(chunks)[b"IHDR"][:8] + bytes(12) + b"\x01\x00"
    for name, body in chunks:
        if name == b"IDAT" and control:
            yield b"fcTL", control
            control = None
        if name in (b"acTL", b"fcTL", b"fdAT"):
            body = (int.from_bytes(body[:4]) + 1).to_bytes(4) + body[4:]
        yield name, body


def plan(like: Image, dtype: np.dtype[Any] | None, suffix: str) -> np.dtype[Any]:
    colours = like.length("S") - like.has_alpha
    if like.axes.replace("S", "") != "YX" or colours not in (1, 3):
        shape = " x ".join(map(str, like.array.shape))
        raise Refusal(
            f"cannot hold {shape} values ({like.axes}): a PNG is one grey or RGB plane. "
            f"Write a {'.tif' if 'Y' in like.axes else '.csv'} instead."
        )
    stored = like.array.dtype if dtype is None else dtype
    if stored not in (np.uint8, np.uint16):
        raise Refusal(
            f"cannot hold {stored.name} values. Write a .tif, or pass --dtype uint8 or uint16 to round them."
        )
    return stored


def write(file: BinaryIO, image: Image, suffix: str) -> tuple[str, ...]:
    array = np.moveaxis(image.array, image.axes.index("S"), -1) if "S" in image.axes else image.array
    if image.saturation and array.ndim == 2:
        header, *rest = _packed_grey(array, int(image.saturation).bit_length())
    else:
        header, *rest = _split(bytes(imagecodecs.png_encode(np.ascontiguousarray(array))))
    extra = dict(image.storage.png_chunks)
    if "X" in image.spacing and "Y" in image.spacing:
        densities = [round(1e6 / image.spacing[axis]) for axis in "XY"]
        if all(0 < density < 2**31 for density in densities):
            extra[b"pHYs"] = struct.pack(">IIB", *densities, 1)
    file.write(_join([header, *extra.items(), *rest]))
    if image.storage.inverted_display or image.storage.display_table is not None:
        return ("The PNG holds the counts without their display table. Write a .tif to keep it.",)
    return ()


def _packed_grey(array: NDArray[np.uint8], depth: int) -> list[Chunk]:
    """A grey image of 1, 2 or 4 bits, which imagecodecs does not write."""
    height, width = array.shape
    bits = np.unpackbits(array[..., None], axis=-1)[..., -depth:]
    rows = np.packbits(bits.reshape(height, -1), axis=1)
    unfiltered = np.pad(rows, ((0, 0), (1, 0)))
    header = struct.pack(">IIBBBBB", width, height, depth, _GREY, 0, 0, 0)
    return [(b"IHDR", header), (b"IDAT", zlib.compress(unfiltered.tobytes())), (b"IEND", b"")]


def _split(data: bytes) -> list[Chunk]:
    chunks: list[Chunk] = []
    start = len(_SIGNATURE)
    while not chunks or chunks[-1][0] != b"IEND":
        end = start + 8 + int.from_bytes(data[start : start + 4])
        if end + 4 > len(data):
            raise damaged("it ends before its last chunk")
        name, body = data[start + 4 : start + 8], data[start + 8 : end]
        if zlib.crc32(body, zlib.crc32(name)) != int.from_bytes(data[end : end + 4]):
            raise damaged("a checksum is wrong")
        chunks.append((name, body))
        start = end + 4
    return chunks


def _join(chunks: Iterable[Chunk]) -> bytes:
    return _SIGNATURE + b"".join(
        len(body).to_bytes(4) + name + body + zlib.crc32(body, zlib.crc32(name)).to_bytes(4)
        for name, body in chunks
    )
