"""The data's variance against their intensity, measured apart from the fit that it is drawn to check."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from smre_cli.grids import Array
from smre_cli.noise.model import Correlation

_MOST_BLOCKS, _MOST_BINS, _LEAST_BLOCKS_A_BIN = 20_000, 20, 4


def measured_variance(data: Array, correlation: Correlation) -> tuple[Array, Array]:
    """Intensities, and the median variance of the flatter blocks at each. NaN pixels are left out."""
    axes = [axis for axis, extent in enumerate(data.shape) if extent >= 10][-2:]
    if not axes:
        return np.zeros(0), np.zeros(0)
    side = 10 if len(axes) == 2 else min(data.shape[axes[0]], 34)
    block = [side if axis in axes else 1 for axis in range(data.ndim)]
    windows = sliding_window_view(data, block)[tuple(slice(None, None, step) for step in block)]
    grid = windows.shape[: data.ndim]
    chosen = np.random.default_rng(0).choice(
        math.prod(grid), min(math.prod(grid), _MOST_BLOCKS), replace=False
    )
    blocks = detail = smooth = windows[np.unravel_index(chosen, grid)].astype(np.float64)
    for axis in axes:
        # Second differences remove the signal's slope. This is what they do to the noise's variance.
        first, second, *_ = (*(correlation[axis] if correlation else ()), 0.0, 0.0)
        detail = np.diff(detail, 2, axis + 1) / math.sqrt(max(6 - 8 * first + 2 * second, 0.1))
        smooth = sliding_window_view(smooth, 3, axis + 1) @ np.array([0.25, 0.5, 0.25])
    blocks, detail, smooth = (each.reshape(len(each), -1) for each in (blocks, detail, smooth))
    usable = np.isfinite(detail).sum(axis=1) >= 8
    means, variances = np.nanmean(blocks[usable], axis=1), np.nanmean(detail[usable] ** 2, axis=1)
    coarse = np.nanvar(smooth[usable], axis=1)
    if len(means) < _LEAST_BLOCKS_A_BIN:
        return np.zeros(0), np.zeros(0)
    # Neighbouring differences overlap, and the median of so few independent squares is below their mean.
    freedom = detail.shape[1] * (36 / 70) ** len(axes)
    variances /= (1 - 2 / (9 * freedom)) ** 3
    low, high = np.quantile(means, [0.002, 0.998])
    bins = np.digitize(means, np.linspace(low, high, min(_MOST_BINS, len(means) // 8 + 1) + 1)[1:-1])
    groups = [
        np.flatnonzero(bins == index) for index in np.flatnonzero(np.bincount(bins) >= _LEAST_BLOCKS_A_BIN)
    ]
    # Structure shows in a block's coarse part too, which is nearly independent of its finest noise.
    groups = [group[coarse[group] <= np.median(coarse[group])] for group in groups]
    return (
        np.array([np.median(means[group]) for group in groups]),
        np.array([np.median(variances[group]) for group in groups]),
    )
