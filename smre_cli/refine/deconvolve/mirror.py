"""Tie the margin beyond chosen faces of the field of view to the mirror image of what lies inside."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import kernel
from smre_cli.operators.convolution import Convolution

# For each axis, whether the margin before and the margin after the view are mirrored.
Faces = tuple[tuple[bool, bool], ...]
NO_FACES: Faces = ((False, False),) * 3


class Mirror:
    def __init__(self, blur: Convolution, faces: Faces) -> None:
        self._tied = faces != NO_FACES
        self._sources = []
        for (first, last), (before, after), extent in zip(faces, blur.margins, blur.grid, strict=True):
            places = np.arange(before + extent + after)
            tied = (first & (places < before)) | (last & (places >= before + extent))
            mirrored = np.pad(before + np.arange(extent), (before, after), "symmetric")
            self._sources.append(np.where(tied, mirrored, places))

    def reflect(self, image: Array) -> Array:
        """The image with each tied pixel replaced by its source."""
        if not self._tied:
            return image
        reflected = np.empty_like(image)
        _reflect(image, *self._sources, reflected)
        return reflected

    def fold(self, gradient: Array) -> Array:
        """The transpose of ``reflect``."""
        if not self._tied:
            return gradient
        folded = np.zeros_like(gradient)
        _fold(gradient, *self._sources, folded)
        return folded


@kernel
def _reflect(image: Array, planes: Array, rows: Array, columns: Array, out: Array) -> None:
    for z in range(planes.size):
        for y in range(rows.size):
            source = image[planes[z], rows[y]]
            for x in range(columns.size):
                out[z, y, x] = source[columns[x]]


@kernel
def _fold(gradient: Array, planes: Array, rows: Array, columns: Array, out: Array) -> None:
    for z in range(planes.size):
        for y in range(rows.size):
            target = out[planes[z], rows[y]]
            for x in range(columns.size):
                target[columns[x]] += gradient[z, y, x]
