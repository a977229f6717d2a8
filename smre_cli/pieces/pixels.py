"""How any process gets at the pixels that it is to restore. Only names cross to a worker."""

import functools
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from smre_cli import io
from smre_cli.errors import FileError
from smre_cli.io.lazy import Box, Pixels
from smre_cli.io.paths.inputs import Source
from smre_cli.pieces.layout import Index, PieceLayout
from smre_cli.pieces.masks import open_holes
from smre_cli.pieces.repairs import open_repair

# A file's name, size and time of change.
Stamp = tuple[str, int, int]


class Arrays(NamedTuple):
    """All have the image's shape."""

    data: Pixels
    holes: "Pixels | None"
    repair: "Pixels | None"


@dataclass(frozen=True)
class PixelSource:
    """One image, with its mask and the image to repair."""

    source: Source
    axes: str | None
    layout: PieceLayout
    saturation: float | None
    mask: Path | None
    invert_mask: bool
    repair: Source | None
    # Tells one run from the next, for a worker that outlives both.
    token: str
    # The first file's size and time of change in seconds, which a worker's view of it must match.
    signature: tuple[int, int]
    # What the caller has open. It stays behind.
    opened: Arrays | None = field(default=None, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        # A worker on a cluster has a working folder of its own.
        values |= {
            "source": self.source.absolute(),
            "mask": self.mask and self.mask.absolute(),
            "repair": self.repair and self.repair.absolute(),
            "opened": None,
        }
        return PixelSource, tuple(values.values())

    def data(self, index: Index, box: Box | None = None) -> NDArray[Any]:
        return self.layout.piece(self._arrays().data, index, box)

    def frames(self, index: Index, box: Box | None = None) -> NDArray[Any] | None:
        return self.layout.frames(self._arrays().data, index, box)

    def holes(self, index: Index, box: Box | None = None) -> NDArray[Any] | None:
        holes = self._arrays().holes
        return None if holes is None else self.layout.piece(holes, index, box)

    def other(self, index: Index, box: Box | None = None) -> NDArray[Any] | None:
        """The same part of the image to repair."""
        repair = self._arrays().repair
        return None if repair is None else self.layout.piece(repair, index, box)

    def _arrays(self) -> Arrays:
        return self.opened or _reopened(self)


def signature(source: Source) -> tuple[int, int]:
    """A cheap sign of a source's version that is the same from every computer."""
    path = source.paths[0]
    status = path.stat()
    return (0, 0) if io.is_store(path) else (status.st_size, int(status.st_mtime))


def stamps(paths: Iterable[Path]) -> list[Stamp]:
    """One entry for each file or store, which changes when anything in it does."""
    found = []
    for path in paths:
        inside = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
        size = latest = 0
        for status in map(Path.stat, inside if path.is_dir() else [path]):
            size, latest = size + status.st_size, max(latest, status.st_mtime_ns)
        found.append((os.path.realpath(path), size, latest))
    return found


@functools.lru_cache(maxsize=2)
def _reopened(pixels: PixelSource) -> Arrays:
    name = pixels.source.name
    if not pixels.source.paths[0].exists():
        raise FileError(f"{name} is not there for the workers. Put it on a disk that they share.")
    image = pixels.source.open(pixels.axes, checked=True)
    if (image.array.shape, signature(pixels.source)) != (pixels.layout.shape, pixels.signature):
        raise FileError(f"{name} is another file for a worker, or has changed. Put it on a shared disk.")
    arrays = Arrays(image.array, None, None)
    if pixels.mask:
        arrays = arrays._replace(
            holes=open_holes(pixels.mask, pixels.layout, name, invert=pixels.invert_mask)
        )
    if pixels.repair:
        arrays = arrays._replace(
            repair=open_repair(pixels.repair, replace(image, axes=pixels.layout.axes), name)
        )
    return arrays
