"""Draw a bounded, repeatable sample of values and of blocks from data of any size."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

_SIDE = 8
_THIN_BLOCK_SIZE = 32
_MOST_VALUES = 1 << 16
MOST_BLOCKS = 17_000


@dataclass(frozen=True)
class Histogram:
    """The distinct values in a sample of the data, ascending, and the share of the pixels at each."""

    values: NDArray[np.float64]
    shares: NDArray[np.float64]
    size: int

    def quantile(self, share: float) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.shares), share)])

    def pile(self, end: int) -> float | None:
        """The lowest (0) or highest (-1) value, if so many pixels share it that it may be a clip."""
        return float(self.values[end]) if self.shares[end] >= max(1e-3, 2.5 / self.size) else None


def histogram(values: NDArray) -> Histogram:
    """Summarise a flat array. Its extremes always count, since a small specimen may hold them all."""
    sample = values
    if values.size > _MOST_VALUES:
        sample = np.append(values[spread_sample(values.size, _MOST_VALUES)], [values.min(), values.max()])
    distinct, counts = np.unique(sample, return_counts=True)
    return Histogram(distinct.astype(np.float64), counts / sample.size, sample.size)


def spread_sample(count: int, wanted: int) -> NDArray[np.intp]:
    """One index from each of ``wanted`` equal stretches, jittered so as not to lock onto a column."""
    steps = np.arange(min(count, wanted))
    return ((steps + steps * 0.6180339887 % 1) * (count / steps.size)).astype(np.intp)


def block_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """8x8 within a plane where that fits; signals and thin strips get longer blocks."""
    axes = sorted(range(len(shape)), key=lambda axis: (min(shape[axis], _SIDE), axis))[-2:]
    block = [min(length, _SIDE) if axis in axes else 1 for axis, length in enumerate(shape)]
    longest = axes[-1]
    across = math.prod(block) // block[longest]
    block[longest] = max(block[longest], min(_THIN_BLOCK_SIZE // across, shape[longest] // 16))
    return tuple(block)


def grid_pixels(data: NDArray, shape: tuple[int, ...], most: int = MOST_BLOCKS) -> NDArray:
    """Overlapping blocks, a row each: one every half side, or more densely in small data."""
    steps = 2 if data.size * 16 > most * math.prod(shape) else 4
    strides = tuple(slice(None, None, max(side // steps, 1)) for side in shape)
    windows = sliding_window_view(data, shape)[strides]
    grid = windows.shape[: data.ndim]
    count = math.prod(grid)
    if count > most:
        windows = windows[np.unravel_index(spread_sample(count, most), grid)]
    return windows.reshape(-1, math.prod(shape))


def nearest_valid(
    valid: NDArray[np.bool_], size: int, most: int
) -> tuple[tuple[NDArray[np.intp], ...], NDArray[np.intp]]:
    """Patches of the ``size`` valid pixels nearest to a seed, for data too holed to hold whole blocks.

    Returns the pixels' indices, a row a patch, and their offsets from the seed along each axis used.
    """
    places = np.flatnonzero(valid)
    axes = [axis for axis, side in enumerate(block_shape(valid.shape)) if side > 1]
    reach = min(math.ceil((2 * size * valid.size / places.size) ** (1 / len(axes))), 400 // len(axes) ** 3)
    radii = [min(reach, length - 1) if axis in axes else 0 for axis, length in enumerate(valid.shape)]
    offsets = np.indices([2 * radius + 1 for radius in radii]).reshape(valid.ndim, -1) - np.c_[radii]
    order = np.argsort(np.square(offsets).sum(axis=0), kind="stable")
    offsets = offsets[:, order[: max(3 * size * valid.size // places.size, 64)]]
    seeds = np.array(np.unravel_index(places[spread_sample(places.size, most)], valid.shape))
    padded = np.pad(valid, [(radius, radius) for radius in radii])
    strides = np.cumprod((1, *padded.shape[:0:-1]))[::-1]
    present = padded.ravel()[(strides @ (seeds + np.c_[radii]))[:, None] + strides @ offsets]
    enough = present.sum(axis=1) >= size
    chosen = offsets[:, np.argsort(~present[enough], axis=1, kind="stable")[:, :size]]
    return tuple(seeds[:, enough, None] + chosen), chosen[axes]
