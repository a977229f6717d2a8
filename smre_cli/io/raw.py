"""Boxes of an uncompressed C-order array in a file. A memory map would count the file as resident."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from smre_cli.io.lazy import Box, LazyArray, extent
from smre_cli.io.refusal import damaged

# Rows up to this many bytes are read whole, which is cheaper than a call for each.
_SHORT_ROW = 1 << 15
_BAND_BYTES = 1 << 22


@dataclass(frozen=True)
class RawArray:
    """The values start ``offset`` bytes into ``path``."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    offset: int = 0

    @property
    def end(self) -> int:
        """The least size of the file."""
        return self.offset + math.prod(self.shape) * self.dtype.itemsize

    def lazy(self) -> LazyArray:
        return LazyArray(self.shape, self.dtype.newbyteorder("="), self.read)

    def create(self) -> None:
        """Make the file, full of zeros."""
        with self.path.open("wb") as file:
            file.truncate(self.end)

    def read(self, box: Box) -> NDArray[Any]:
        result = np.empty(extent(box), self.dtype.newbyteorder("="))
        with self.path.open("rb") as file:
            for offset, shape, inside, part in self._bands(box):
                result[part] = self._band(file, offset, shape)[inside]
        return result

    def write(self, box: Box, values: NDArray[Any]) -> None:
        """Store ``values``, and return once they are on the disk."""
        with self.path.open("r+b") as file:
            for offset, shape, inside, part in self._bands(box):
                covered = values[part].shape == shape
                band = np.empty(shape, self.dtype) if covered else self._band(file, offset, shape)
                band[inside] = values[part]
                file.seek(offset)
                file.write(band.data)
            file.flush()
            os.fsync(file.fileno())

    def _band(self, file: BinaryIO, offset: int, shape: tuple[int, ...]) -> NDArray[Any]:
        band = np.empty(shape, self.dtype)
        file.seek(offset)
        if file.readinto(band.reshape(-1).view(np.uint8)) < band.nbytes:  # type: ignore[attr-defined]
            raise damaged("it ends before its last value")
        return band

    def _bands(self, box: Box) -> Iterator[tuple[int, tuple[int, ...], Box, tuple[int | slice, ...]]]:
        """Each run of bytes that ``box`` touches: its offset and shape, the part wanted, and its place."""
        strides = [math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize for axis in range(len(box))]
        axis = next(axis for axis, stride in enumerate(strides) if stride <= _SHORT_ROW)
        lengths, step = extent(box), _BAND_BYTES // strides[axis]
        corner = self.offset + sum(box[outer].start * strides[outer] for outer in range(axis + 1))
        for place in np.ndindex(*lengths[:axis]):
            for first in range(0, lengths[axis], step):
                count = min(step, lengths[axis] - first)
                yield (
                    corner + sum(at * stride for at, stride in zip((*place, first), strides, strict=False)),
                    (count, *self.shape[axis + 1 :]),
                    (slice(None), *box[axis + 1 :]),
                    (*place, slice(first, first + count)),
                )
