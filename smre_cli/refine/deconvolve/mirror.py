"""Tie the margin beyond chosen faces of the field of view to the mirror image of what lies inside."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.operators.convolution import Convolution

# For each axis, whether the margin before and the margin after the view are mirrored.
Faces = tuple[tuple[bool, bool], ...]
NO_FACES: Faces = ((False, False),) * 3


class Mirror:
    def __init__(self, blur: Convolution, faces: Faces) -> None:
        # The axis, some tied slices along it, and their sources. No source appears twice in an entry.
        self._ties: list[tuple[int, Array, Array]] = []
        for axis, (tied, view, side) in enumerate(zip(faces, blur.view, blur.extended, strict=True)):
            sources = np.pad(np.arange(view.start, view.stop), blur.margins[axis], "symmetric")
            for wanted, places in zip(
                tied, (np.arange(view.start)[::-1], np.arange(view.stop, side)), strict=True
            ):
                for start in range(0, len(places) * wanted, blur.grid[axis]):
                    part = places[start : start + blur.grid[axis]]
                    self._ties.append((axis, part, sources[part]))

    def reflect(self, image: Array) -> None:
        """Replace each tied pixel by its source."""
        for axis, places, sources in self._ties:
            lines = image.swapaxes(0, axis)
            lines[places] = lines[sources]

    def fold(self, gradient: Array) -> None:
        """The transpose of ``reflect``."""
        for axis, places, sources in self._ties:
            lines = gradient.swapaxes(0, axis)
            lines[sources] += lines[places]
            lines[places] = 0
