"""An orthonormal basis of periodic tensor wavelets, on a grid of any size."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pywt
from scipy import sparse

from smre_cli.grids import Array, Grid, as_grid
from smre_cli.multiscale.frames.filter_bank import Split
from smre_cli.multiscale.frames.frame import Band, Frame, as_real
from smre_cli.multiscale.spec import SetsSpec

# An axis is halved until it is this short.
_COARSEST = 4


def _along(matrix: sparse.csr_array, array: Array, axis: int) -> Array:
    lines = array.swapaxes(0, axis)
    return (matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]).swapaxes(0, axis)


@dataclass(frozen=True)
class _Level:
    """The split of each axis that is still long enough, and where the bands lie in the result."""

    shape: Grid
    splits: dict[int, Split]

    @cached_property
    def corners(self) -> dict[str, tuple[slice, ...]]:
        """By a letter for each split axis, L for low-pass and H for high-pass. The low-pass one is first."""
        corners = {}
        for letters in itertools.product("LH", repeat=len(self.splits)):
            corner = [slice(0, extent) for extent in self.shape]
            for letter, (axis, split) in zip(letters, self.splits.items(), strict=True):
                corner[axis] = slice(0, split.low) if letter == "L" else slice(split.low, self.shape[axis])
            corners["".join(letters)] = tuple(corner)
        return corners

    @property
    def low(self) -> tuple[slice, ...]:
        return next(iter(self.corners.values()))


class WaveletBasis(Frame):
    """Mallat's pyramid: each level splits the previous low-pass band along every axis."""

    place_in_cell = 0.5

    def __init__(self, wavelet: str, grid: Grid) -> None:
        filters = np.array(pywt.Wavelet(wavelet).filter_bank[2:])
        self._levels: list[_Level] = []
        shape = grid
        while not self._levels or max(shape) > _COARSEST:
            shortest = _COARSEST if self._levels else 1
            splits = {axis: Split(extent, filters) for axis, extent in enumerate(shape) if extent > shortest}
            self._levels.append(_Level(shape, splits))
            shape = _shape(self._levels[-1].low)
        # Coarse to fine: the level, the band's letters and its corner of the pyramid.
        self._places = [
            (number, letters, corner)
            for number, level in reversed(list(enumerate(self._levels, start=1)))
            for letters, corner in level.corners.items()
            if "H" in letters or number == len(self._levels)
        ]
        super().__init__(f"wavelet:{wavelet}", grid, [_band(*place, grid) for place in self._places], 1.0)

    def analyze(self, residual: Array) -> Array:
        pyramid = as_real(residual).reshape(self.grid).copy()
        for level in self._levels:
            part = pyramid[tuple(map(slice, level.shape))]
            block = np.ascontiguousarray(part)
            for axis, split in level.splits.items():
                block = split.apply(block, axis)
            part[...] = block
        return np.concatenate([pyramid[corner].reshape(-1) for _, _, corner in self._places])

    def synthesize(self, coefficients: Array) -> Array:
        coefficients = as_real(coefficients)
        pyramid = np.empty(self.grid, coefficients.dtype)
        for (_, _, corner), band, values in zip(
            self._places, self.bands, self.split(coefficients), strict=True
        ):
            pyramid[corner] = values.reshape(band.lattice)
        for level in reversed(self._levels):
            part = pyramid[tuple(map(slice, level.shape))]
            block = np.ascontiguousarray(part)
            for axis, split in reversed(level.splits.items()):
                block = split.apply(block, axis, transposed=True)
            part[...] = block
        return pyramid

    def variances(self, pixel_variances: Array) -> Array:
        # An element is a product of one profile an axis, and so is its square.
        profiles = [sparse.eye_array(extent, format="csr") for extent in self.grid]
        pyramid = np.empty(self.grid)
        for level in self._levels:
            block = pixel_variances.reshape(self.grid)
            for axis in range(3):
                if axis in level.splits:
                    profiles[axis] = level.splits[axis].matrix() @ profiles[axis]
                block = _along(profiles[axis].power(2), block, axis)
                profiles[axis] = profiles[axis][level.low[axis]]
            pyramid[tuple(map(slice, level.shape))] = block
        return np.concatenate([pyramid[corner].reshape(-1) for _, _, corner in self._places])


def _shape(corner: tuple[slice, ...]) -> Grid:
    return as_grid([part.stop - part.start for part in corner])


def _band(level: int, letters: str, corner: tuple[slice, ...], grid: Grid) -> Band:
    lattice = _shape(corner)
    spacing = [extent / count for extent, count in zip(grid, lattice, strict=True)]
    footprint = as_grid([min(round(2 * step), extent) for step, extent in zip(spacing, grid, strict=True)])
    name = f"level {level} {letters}" if "H" in letters else "low-pass"
    return Band(name, lattice, footprint, peak=math.prod(min(1.2 / math.sqrt(step), 1) for step in spacing))


def build(spec: SetsSpec, grid: Grid) -> Frame:
    return WaveletBasis(spec.wavelet, grid)
