"""Opening a TIFF and checking its pages, so that tifffile never fills a gap with zeros unnoticed."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from smre_cli.io.limits import check_size
from smre_cli.io.quiet import quietly
from smre_cli.io.refusal import Refusal, damaged, one_line

_INTENSITIES = (PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE)
_JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
# No stream of these kinds unpacks to more than so many times its length.
_BEST_RATIOS = {
    COMPRESSION.NONE: 1,
    COMPRESSION.PACKBITS: 64,
    COMPRESSION.ADOBE_DEFLATE: 1032,
    COMPRESSION.DEFLATE: 1032,
    COMPRESSION.LZW: 4096,
}
_COLOUR_SPACES = {4: "mask", 5: "CMYK", 6: "YCbCr", 8: "Lab", 9: "Lab", 10: "Lab", 32803: "Bayer mosaic"}
_COLOUR_SPACES |= {32844: "LogLuv", 32845: "LogLuv"}
# Many sound files have a broken private tag. These are the complaints that mean lost pixels or axes.
_LOSS = re.compile(
    r"page offset|offset to first page|corrupted|circular|zeroed|failed to (read|reshape)|missing data"
    r"|incorrect Strip|invalid shaped|does not match|TiffTag (25[6-9]|262|27[03789]|28[234]|32[0245]|33[89]) "
)


@contextmanager
def open_tiff(path: Path) -> Iterator[Any]:
    """Yield the open file, and refuse it afterwards if tifffile has logged a loss."""
    with path.open("rb") as file:
        if file.read(2) not in (b"II", b"MM"):
            raise Refusal(
                "is not a TIFF file, whatever its name. Give it its true suffix, or export it as TIFF."
            )
    # tifffile's shortcut for ScanImage's classic files loses their last page.
    with quietly() as complaints, tifffile.TiffFile(path, is_scanimage=False) as tiff:
        if not tiff.pages:
            raise damaged("it has no pages")
        yield tiff
        for complaint in complaints:
            if _LOSS.search(complaint):
                raise damaged(one_line(re.sub(r"<[^>]*> ?", "", complaint)))


def check_page(page: Any) -> None:
    """Refuse a page that holds no intensities, is too large, or lacks some of its data."""
    key = page.keyframe
    decoded_as_rgb = key.photometric == PHOTOMETRIC.YCBCR and key.compression in _JPEG
    if key.photometric not in _INTENSITIES and not decoded_as_rgb:
        space = _COLOUR_SPACES.get(key.photometric, f"type {int(key.photometric)}")
        raise Refusal(f"holds {space} values, which are not intensities. Convert it to grey or RGB.")
    if key.dtype is None:
        raise Refusal(
            f"has samples of an unknown type ({key.bitspersample} bits). Save it as 16-bit or float."
        )
    check_size(key.shape, key.dtype, streamed=True)
    check_size(key.chunks, key.dtype, streamed=key.is_final)
    if key.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(key.compression, "name", key.compression)
        raise Refusal(f"uses a compression ({name}) that cannot be decoded. Save it uncompressed.")

    segments = list(zip(page.dataoffsets, page.databytecounts, strict=False))
    size = page.parent.filehandle.size
    if any(offset + count > size for offset, count in segments):
        raise damaged("it ends before its last pixel")
    if not segments or not all(offset and count for offset, count in segments):
        raise damaged("part of a page was never written")
    needed = key.size * (key.bitspersample if isinstance(key.bitspersample, int) else 1) // 8
    if sum(page.databytecounts) * _BEST_RATIOS.get(key.compression, math.inf) < needed or (
        key.compression != COMPRESSION.NONE and len(segments) < math.prod(key.chunked)
    ):
        raise damaged(f"it has too little data for {key.imagelength} x {key.imagewidth} pixels")


def page_kind(page: Any) -> str:
    """Pages with the same description can form one array."""
    key = page.keyframe
    model = "RGB" if key.photometric == PHOTOMETRIC.YCBCR else PHOTOMETRIC(key.photometric).name.lower()
    return f"{' x '.join(map(str, key.shape))} {key.bitspersample}-bit {model} ({key.dtype})"


def check_alike(page: Any, first: Any) -> None:
    check_page(page)
    if page_kind(page) != page_kind(first):
        raise Refusal(
            f"has pages of mixed size or type: {page_kind(first)} and {page_kind(page)}. "
            "Save each kind to its own file."
        )
