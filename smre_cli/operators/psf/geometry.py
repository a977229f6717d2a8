"""Crop and shift a kernel while keeping track of its origin."""

from collections.abc import Sequence

import numpy as np

from smre_cli.operators.psf.kernel import Kernel
from smre_cli.operators.psf.measure import brightest_index, line_through

# The share of the light that cropping may discard.
CROPPED_LIGHT = 1e-3
# Sides this short cost the solver nothing worth saving.
_SHORT_SIDE = 15


def crop_psf(kernel: Kernel) -> Kernel:
    """Drop dark margins evenly about the origin, on axes where that saves at least a quarter."""
    window = []
    for axis, size in enumerate(kernel.shape):
        profile = np.abs(np.moveaxis(kernel, axis, 0)).reshape(size, -1).sum(axis=1)
        within = np.bincount(np.abs(np.arange(size) - size // 2), profile).cumsum()
        reach = int(np.searchsorted(within, within[-1] * (1 - CROPPED_LIGHT / kernel.ndim)))
        worthwhile = size > _SHORT_SIDE and 2 * reach + 1 <= 0.75 * size
        window.append(slice(size // 2 - reach, size // 2 + reach + 1) if worthwhile else slice(None))
    return kernel[tuple(window)]


def fit_psf(kernel: Kernel, shape: Sequence[int]) -> Kernel:
    """Crop or pad with zeros to ``shape``, about the origin."""
    padded = np.pad(
        kernel, [(max(wanted - size, 0),) * 2 for size, wanted in zip(kernel.shape, shape, strict=True)]
    )
    starts = [size // 2 - wanted // 2 for size, wanted in zip(padded.shape, shape, strict=True)]
    return padded[tuple(slice(start, start + wanted) for start, wanted in zip(starts, shape, strict=True))]


def move_origin(kernel: Kernel, offsets: Sequence[int]) -> Kernel:
    """Pad with zeros so that the pixel ``offsets`` from the origin becomes the origin."""
    padding = []
    for size, offset in zip(kernel.shape, offsets, strict=True):
        before = size // 2 + offset
        after = size - 1 - before
        padding.append((max(after - before, 0), max(before - after, 0)) if offset else (0, 0))
    return np.pad(kernel, padding)


def shift_psf(kernel: Kernel, shifts: Sequence[float]) -> Kernel:
    """Move the kernel by parts of a pixel, along a spline. Straight lines would widen it."""
    from scipy import ndimage

    for axis in np.flatnonzero(shifts).tolist():
        if kernel.shape[axis] % 2 == 0:
            # An odd side holds both tails.
            kernel = np.concatenate([kernel, kernel.take([-1], axis)], axis)
        along = np.eye(kernel.shape[axis])
        moved = np.array([ndimage.shift(line, shifts[axis], order=5, mode="nearest") for line in along])
        kernel = np.moveaxis(np.einsum("...a,ab->...b", np.moveaxis(kernel, axis, -1), moved), -1, axis)
    return np.maximum(kernel, 0)


def wrapped_axes(values: Kernel) -> tuple[int, ...]:
    """The axes on which the peak is at index 0 and continues at the far end, as an FFT lays it out."""
    peak = brightest_index(values)
    heights = values - np.median(values)
    wrapped = []
    for axis, size in enumerate(values.shape):
        line = line_through(heights, peak, axis)
        if size >= 8 and peak[axis] in (0, size - 1):
            ends, middle = min(line[0], line[-1]), line[size // 2]
            if ends > 0.05 * line.max() and middle < ends / 2:
                wrapped.append(axis)
    return tuple(wrapped)
