"""Compare each pixel with its neighbours in the plane. A camera's defect repeats in every plane."""

from itertools import product

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.model import NoiseModel

Mask = NDArray[np.bool_]
Index = tuple[NDArray[np.intp], ...]

# In standard deviations of the noise.
_EXTREME = 20.0
_UNEXPLAINED = 7.0
# A PSF that keeps less than this share of its peak one pixel away cannot tell a spot from a defect.
_LEAST_SPREAD = 0.05
_MOST_CANDIDATES = 200_000


def extreme_outliers(data: NDArray, noise: NoiseModel, usable: Mask) -> tuple[Mask, Mask]:
    """The lone pixels that lie above, and below, all the rest by more than the range of the rest."""
    values = _with_gaps(data, usable)
    axes = _plane_axes(data.shape)
    if _clearly_none(values):
        return np.zeros(data.shape, bool), np.zeros(data.shape, bool)
    highest = _neighbour_extreme(values, axes, np.fmax)
    lowest = _neighbour_extreme(values, axes, np.fmin)
    top = np.fmax.reduce(np.minimum(values, highest), axis=None)
    bottom = np.fmin.reduce(np.maximum(values, lowest), axis=None)
    span = abs(top - bottom)
    hot, dead = values > top + span, values < bottom - span
    hot[hot] = _score(values[hot], highest[hot], noise) > _EXTREME
    dead[dead] = _score(values[dead], lowest[dead], noise) < -_EXTREME
    return hot, dead


def _clearly_none(values: NDArray) -> bool:
    """Pairs along the rows give a range no wider than all neighbours do, at a tenth of the cost."""
    if values.shape[-1] < 2:
        return False
    top = np.fmax.reduce(np.minimum(values[..., 1:], values[..., :-1]), axis=None)
    bottom = np.fmin.reduce(np.maximum(values[..., 1:], values[..., :-1]), axis=None)
    least, most = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return bool(bottom <= top and 2 * bottom - top <= least and most <= 2 * top - bottom)


def sharper_than_psf(data: NDArray, noise: NoiseModel, usable: Mask, psf: NDArray) -> tuple[Mask, Mask]:
    """The small bright, and dark, spots that fall off faster than the image of a point does."""
    axes = _plane_axes(data.shape)
    hot, dead = np.zeros(data.shape, bool), np.zeros(data.shape, bool)
    steepness = _steepness(psf.reshape((1,) * (data.ndim - psf.ndim) + psf.shape), axes) if axes else None
    if steepness is None:
        return hot, dead
    values = _with_gaps(data, usable)
    for sign, found, opposite in ((1, hot, np.fmin), (-1, dead, np.fmax)):
        # Within a 2x2 cluster each pixel still has a sound neighbour on every axis.
        reference = _neighbour_extreme(values, axes[-1:], opposite)
        scores = sign * _score(values, reference, noise)
        candidates = np.flatnonzero(scores > _UNEXPLAINED - 1.5)
        if candidates.size > _MOST_CANDIDATES:
            candidates = candidates[np.argsort(scores.ravel()[candidates])[-_MOST_CANDIDATES:]]
        index = np.unravel_index(candidates, data.shape)
        centre = sign * values[index]
        inner, outer = (sign * _ring(values, index, axes, radius) for radius in (1, 2))
        shoulder, foot = _quantile(inner, 0.5), _quantile(outer, 0.25)
        allowed = shoulder + steepness * np.maximum(shoulder - foot, 0)
        unexplained = sign * _score(sign * centre, sign * allowed, noise) > _UNEXPLAINED
        # Lines and edges run on into the outer ring; a defect does not.
        compact = _quantile(outer, 0.93) < (centre + shoulder) / 2
        found[index] = unexplained & compact
        values[found] = np.nan
    return hot, dead


def _steepness(psf: NDArray, axes: tuple[int, ...]) -> float | None:
    """The most that a spot may drop to its first ring, in units of the drop from there to the second."""
    padded = np.pad(psf.astype(np.float64), 2)
    peak = np.unravel_index(np.argmax(padded, keepdims=True).ravel(), padded.shape)
    shoulder = _quantile(_ring(padded, peak, axes, 1), 0.5)[0]
    foot = _quantile(_ring(padded, peak, axes, 2), 0.25)[0]
    if shoulder < _LEAST_SPREAD * padded.max():
        return None
    drop = padded.max() - shoulder
    # The margin keeps beads when the stated PSF is somewhat too wide.
    return float(2 * drop / max(shoulder - foot, drop / 20, 1e-300) + 0.5)


def _score(value: NDArray, mean: NDArray, noise: NoiseModel) -> NDArray:
    """A z-score whose variance leans a third towards the value, which follows the Poisson tails."""
    variance = noise.read_noise**2 if noise.gain == 0 else noise.variance((2 * mean + value) / 3)
    return (value - mean) / np.sqrt(variance + noise.gain**2 / 8)


def _plane_axes(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(axis for axis, length in enumerate(shape) if length > 1)[-2:]


def _with_gaps(data: NDArray, usable: Mask) -> NDArray[np.floating]:
    values = data.astype(np.result_type(data.dtype, np.float32), order="C")
    values[~usable] = np.nan
    return values


def _neighbour_extreme(values: NDArray, axes: tuple[int, ...], pick: np.ufunc) -> NDArray:
    """The largest or smallest of each pixel's neighbours; NaN where it has none."""
    extreme = np.full_like(values, np.nan)
    spans = {-1: slice(None, -1), 0: slice(None), 1: slice(1, None)}
    for shift in _shifts(values.ndim, axes, 1):
        target = extreme[tuple(spans[-step] for step in shift)]
        pick(target, values[tuple(spans[step] for step in shift)], out=target)
    return extreme


def _shifts(ndim: int, axes: tuple[int, ...], radius: int) -> list[tuple[int, ...]]:
    steps = [range(-radius, radius + 1) if axis in axes else (0,) for axis in range(ndim)]
    return [shift for shift in product(*steps) if max(map(abs, shift)) == radius]


def _ring(values: NDArray, index: Index, axes: tuple[int, ...], radius: int) -> NDArray:
    """One row for each pixel of ``index``: the values at that distance, NaN beyond the border."""
    shifts = np.transpose(_shifts(values.ndim, axes, radius))
    places = [position[:, None] + steps for position, steps in zip(index, shifts, strict=True)]
    inside = np.all([(at >= 0) & (at < n) for at, n in zip(places, values.shape, strict=True)], axis=0)
    return np.where(inside, values[tuple(at * inside for at in places)], np.nan)


def _quantile(rows: NDArray, share: float) -> NDArray:
    """Each row's quantile without its NaN. NumPy's nanquantile loops over rows and warns on empty ones."""
    ordered = np.sort(rows, axis=1)
    position = share * np.maximum(np.count_nonzero(~np.isnan(rows), axis=1) - 1, 0)
    row = np.arange(len(rows))
    return (ordered[row, np.floor(position).astype(int)] + ordered[row, np.ceil(position).astype(int)]) / 2
