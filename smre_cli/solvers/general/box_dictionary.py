"""Every linear constraint of a box region, held at once, as a dictionary and its intervals."""

import itertools
import math

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BOX, BoxRegion
from smre_cli.multiscale.systems import COUNT, LINEAR


class BoxDictionary:
    """Each box's weighted sum over the root of its size, from a summed-area table."""

    def __init__(self, region: BoxRegion) -> None:
        self._region, system = region, region.system
        self._weights = None if region.weighting is None else region.weighting.weights[LINEAR]
        self._axes = [axis for axis, extent in enumerate(system.grid) if extent > 1]
        self._table_shape = [extent + (extent > 1) for extent in system.grid]
        self._inside = tuple(slice(int(extent > 1), None) for extent in system.grid)
        self._counts = system.scales[:, COUNT].prod(axis=1)
        self._ends = np.cumsum(self._counts)
        self._corners = [self._corners_of(scale) for scale in system.scales]
        self.size = system.boxes
        # No eigenvalue exceeds the largest row sum, which here counts the boxes that cover a pixel.
        self.norm = math.sqrt(float(self.synthesize(self.analyze(np.ones(system.grid))).max()))

    def _corners_of(self, scale: Array) -> list[tuple[bool, tuple[slice, ...]]]:
        """For each corner of a scale's boxes: whether it is added, and where it lies in the table."""
        corners = []
        for far in itertools.product(*((0, 1) if axis in self._axes else (0,) for axis in range(3))):
            where = tuple(
                slice(first + beyond * length, first + beyond * length + step * (count - 1) + 1, step)
                for beyond, (length, first, step, count) in zip(far, scale.T.tolist(), strict=True)
            )
            corners.append(((len(self._axes) - sum(far)) % 2 == 0, where))
        return corners

    def _by_scale(self, coefficients: Array) -> list[Array]:
        parts = zip(np.split(coefficients, self._ends[:-1]), self._region.system.scales, strict=True)
        return [part.reshape(scale[COUNT]) for part, scale in parts]

    def analyze(self, residual: Array) -> Array:
        table = np.zeros(self._table_shape)
        table[self._inside] = residual if self._weights is None else residual * self._weights
        for axis in self._axes:
            np.cumsum(table, axis, out=table)
        coefficients = np.empty(self.size, residual.dtype)
        sizes = self._region.system.sizes.tolist()
        for out, corners, size in zip(self._by_scale(coefficients), self._corners, sizes, strict=True):
            sums = table[corners[-1][1]].copy()
            for added, where in corners[:-1]:
                (np.add if added else np.subtract)(sums, table[where], out=sums)
            np.multiply(sums, size**-0.5, out=out)
        return coefficients

    def synthesize(self, coefficients: Array) -> Array:
        table = np.zeros(self._table_shape)
        sizes = self._region.system.sizes.tolist()
        for part, corners, size in zip(self._by_scale(coefficients), self._corners, sizes, strict=True):
            if part.any():
                scaled = np.multiply(part, size**-0.5, dtype=np.float64)
                for added, where in corners:
                    (np.add if added else np.subtract)(table[where], scaled, out=table[where])
        for axis in self._axes:
            np.cumsum(np.flip(table, axis), axis, out=np.flip(table, axis))
        residual = table[self._inside].astype(coefficients.dtype)
        return residual if self._weights is None else residual * self._weights

    def intervals(self, zero_total: bool) -> tuple[Array, Array]:
        """The least and the most that each coefficient may be. ``zero_total`` pins the whole grid's."""
        region, system = self._region, self._region.system
        ends = []
        for index, (scale, size) in enumerate(zip(system.scales, system.sizes, strict=True)):
            starts = np.ix_(*(first + step * np.arange(count) for _, first, step, count in scale.T))
            boxes = np.zeros(self._counts[index], BOX)
            boxes["scale"], boxes["start"] = index, np.ravel_multi_index(starts, system.grid).reshape(-1)
            pinned = zero_total and size == math.prod(system.grid)
            centres, bounds = region.limits(boxes, region.bounds).T * (0 if pinned else size**-0.5)
            ends.append(np.stack([centres - bounds, centres + bounds]))
        lower, upper = np.concatenate(ends, axis=1)
        return lower, upper
