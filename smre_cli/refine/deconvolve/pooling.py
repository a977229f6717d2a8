"""Gaussian smoothing in single precision, several times faster than SciPy's."""

from collections.abc import Sequence

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import ThreadedKernel, kernel, prange, uint64

# In standard deviations.
_REACH = 2.5


def pooled(field: Array, widths: Sequence[float]) -> Array:
    """``field`` smoothed by a Gaussian of these deviations. Its edge pixels repeat outwards."""
    field = np.ascontiguousarray(field, np.float32)
    for axis, width in enumerate(widths):
        radius = int(_REACH * width + 0.5)
        if radius and field.shape[axis] > 1:
            taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
            field, source = np.empty_like(field), field
            _smooth(source, (taps / taps.sum()).astype(np.float32), axis, field)
    return field


@ThreadedKernel
def _smooth(source: Array, taps: Array, axis: int, out: Array) -> None:
    rows = source.shape[0] * source.shape[1]
    for strip in prange((rows + 31) // 32):
        _smooth_rows(source, taps, axis, 32 * np.int64(strip), min(32 * np.int64(strip) + 32, rows), out)


@kernel
def _smooth_rows(source: Array, taps: Array, axis: int, start: int, stop: int, out: Array) -> None:
    depth, height, width = source.shape
    radius, line = taps.size // 2, np.empty(width + taps.size, np.float32)
    for row in range(start, stop):
        z, y = row // height, row % height
        if axis == 2:
            for x in range(line.size):
                line[x] = source[z, y, min(max(x - radius, 0), width - 1)]
        for x in range(uint64(width)):
            out[z, y, x] = 0
        for tap in range(taps.size):
            weight = taps[tap]
            if axis == 2:
                for x in range(uint64(width)):
                    out[z, y, x] += weight * line[x + uint64(tap)]
            else:
                plane = uint64(min(max(z + tap - radius, 0), depth - 1) if axis == 0 else z)
                other = uint64(min(max(y + tap - radius, 0), height - 1) if axis == 1 else y)
                for x in range(uint64(width)):
                    out[z, y, x] += weight * source[plane, other, x]
