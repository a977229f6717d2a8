"""The pixels of TIFF pages, read when they are asked for and only from the strips or tiles needed."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION

from smre_cli.io.lazy import Box, LazyArray, Pixels, extent, stacked
from smre_cli.io.raw import RawArray
from smre_cli.io.refusal import damaged

_BYTE_STREAMS = (COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.ZSTD, COMPRESSION.PACKBITS)


@dataclass(frozen=True)
class Plane:
    """Where a page's pixels are. It needs no open file."""

    path: Path
    # A page that is stored the same way, and so has the right decoder.
    model: Any
    offsets: Sequence[int]
    counts: Sequence[int]
    jpeg_tables: bytes | None

    def pixels(self) -> LazyArray:
        model = self.model
        if model.is_final:
            dtype = model.dtype.newbyteorder(model.parent.byteorder)
            return RawArray(self.path, model.shape, dtype, self.offsets[0]).lazy()
        return LazyArray(model.shaped, model.dtype, self._decode).reshape(model.shape)

    def _decode(self, box: Box) -> NDArray[Any]:
        """``box`` runs over separate samples, depth, rows, columns and interleaved samples."""
        model = self.model
        sides = (1, 1, model.rowsperstrip, model.imagewidth)
        if model.is_tiled:
            sides = (1, model.tiledepth, model.tilelength, model.tilewidth)
        grid = [math.ceil(length / side) for length, side in zip(model.shaped, sides, strict=False)]
        spans = [
            range(part.start // side, math.ceil(part.stop / side))
            for part, side in zip(box, sides, strict=False)
        ]
        result = np.empty(extent(box), model.dtype)
        with self.path.open("rb") as file:
            for cell in itertools.product(*spans):
                index = int(np.ravel_multi_index(cell, grid))
                if index >= len(self.offsets):
                    raise damaged("part of a page was never written")
                file.seek(self.offsets[index])
                stored = file.read(self.counts[index])
                segment, _, _ = model.decode(
                    stored,
                    index,
                    jpegtables=self.jpeg_tables,
                    jpegheader=model.jpegheader,
                )
                lengths = (
                    min(side, length - at * side)
                    for at, side, length in zip(cell, sides, model.shaped, strict=False)
                )
                _check_unpadded(model, stored, segment, math.prod(lengths))
                source, target = [], []
                for part, at, side in zip(box, cell, sides, strict=False):
                    start, stop = max(part.start, at * side), min(part.stop, (at + 1) * side)
                    source.append(slice(start - at * side, stop - at * side))
                    target.append(slice(start - part.start, stop - part.start))
                values, view = segment[None][(*source, box[-1])], result[tuple(target)]
                if values.shape != view.shape:
                    raise damaged("a strip or tile is too short")
                view[...] = values
        return result


def _check_unpadded(model: Any, stored: bytes, segment: NDArray[Any], pixels: int) -> None:
    """Newer releases of tifffile fill a short stream with zeros, which a predictor turns into repeats."""
    last = segment.reshape(-1, segment.shape[-1])[-2:]
    if (
        model.compression in _BYTE_STREAMS
        and model.fillorder == 1
        and ((last[0] == last[-1]).all() or not last[-1].all())
    ):
        unpacked = tifffile.TIFF.DECOMPRESSORS[model.compression](stored)
        if 8 * len(unpacked) < pixels * segment.shape[-1] * np.min(model.bitspersample):
            raise damaged("a strip or tile is too short")


class Locator:
    """Turns pages into planes. Those stored alike share one model, so that a long stack costs little."""

    def __init__(self) -> None:
        self._models: dict[tuple[int, bool], Any] = {}

    def __call__(self, page: Any) -> Plane:
        key = page.keyframe
        model = self._models.setdefault((key.hash, key.is_final), key)
        if model is key and not key.is_final:
            # Making the decoder may read the file, which is open only now.
            key.init_decode()
        path = Path(page.parent.filehandle.path)
        return Plane(path, model, page.dataoffsets, page.databytecounts, page.jpegtables)


def joined(planes: Sequence[Plane]) -> LazyArray:
    """The planes along a new first axis."""
    model = planes[0].model
    return stacked(len(planes), lambda index: planes[index].pixels(), model.shape, model.dtype)


def series_pixels(series: Any, locate: Locator) -> Pixels:
    """One of tifffile's series, in its stated shape."""
    if series.transform is not None:
        # Gel scanners store the square roots of a single plane.
        return series.asarray(maxworkers=1)
    if series.dataoffset is not None:
        file = series.parent.filehandle
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        raw = RawArray(Path(file.path), series.shape, dtype, series.dataoffset)
        if raw.end > file.size:
            raise damaged("it ends before its last pixel")
        return raw.lazy()
    pages = joined([locate(page) for page in series.pages])
    if pages.size != series.size:
        raise damaged("its pages do not match its stated shape")
    return pages.reshape(series.shape)
