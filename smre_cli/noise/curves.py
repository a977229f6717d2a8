"""Fit variance against intensity: a constant, bent where the data are clipped, or a rising line."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.variance import Profile

# No detector follows a model more closely than this.
_MODEL_ERROR = 0.015


@dataclass(frozen=True)
class Line:
    """The variance ``gain * (intensity - root)``, and how badly it fits, as a negative log-likelihood."""

    gain: float
    root: float
    loss: float


@dataclass(frozen=True)
class Limits:
    """Where the data are clipped, and whether the pixels at the ceiling have been left out."""

    floor: float | None = None
    ceiling: float | None = None
    saturated_removed: bool = False


def loss(profile: Profile, predicted: NDArray) -> NDArray[np.float64]:
    """The misfit of each row of ``predicted``. A variance above it may be texture, so it costs less."""
    squares, _, tail = _residuals(profile, np.log(profile.variance / np.maximum(predicted, 1e-30)))
    return (tail / 2 * np.log1p(squares / tail)).sum(axis=-1)


def fit_constant(profile: Profile, limits: Limits) -> tuple[float, float]:
    """Sigma before any clipping at the ``limits``, and the loss."""

    def curves(sigma: NDArray) -> NDArray:
        return sigma**2 * clipped_share(profile.level, sigma, limits)

    sigmas = np.sqrt(profile.variance)
    sigma = _search(profile, curves, sigmas.min() / 2, sigmas.max() * 4)
    return sigma, float(loss(profile, curves(np.array(sigma))))


def clipped_share(level: NDArray, sigma: NDArray | float, limits: Limits) -> NDArray:
    """The share of Gaussian noise's variance that survives the limits, at an observed mean ``level``."""
    share = np.ones(np.broadcast(level, sigma).shape)
    for limit, removed in ((limits.floor, False), (limits.ceiling, limits.saturated_removed)):
        if limit is not None:
            share *= np.interp(np.abs(level - limit) / sigma, *_limited_moments(removed))
    return share


def fit_line(
    profile: Profile, span: float, gain: float | None, offset: float | None, read_noise: float | None
) -> Line:
    """The best line that is positive at every measured level and agrees with the parameters given.

    ``span`` is the range of the data, which sets the range of the search.
    """
    darkest = profile.level[0] if offset is None else offset
    above = np.maximum(profile.level - darkest, 0)
    if offset is not None and read_noise is not None:
        slope = _search(profile, lambda slope: slope * above + read_noise**2, *_gain_range(profile, span))
        return Line(
            slope, offset - read_noise**2 / slope, float(loss(profile, slope * above + read_noise**2))
        )

    def gains(depth: NDArray) -> NDArray:
        return _best_factor(profile, above + depth) if gain is None else np.full_like(depth, gain)

    deepest = 100 * span if gain is None else 2 * profile.variance.max() / gain
    depth = _search(profile, lambda depth: gains(depth) * (above + depth), 1e-9 * deepest, deepest)
    slope = gains(np.array([[depth]])).item()
    return Line(slope, darkest - depth, float(loss(profile, slope * (above + depth))))


def _gain_range(profile: Profile, span: float) -> tuple[float, float]:
    return 1e-3 * profile.variance.min() / span, 1e4 * profile.variance.max() / span


def _residuals(profile: Profile, excess: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For log ratios of measured to predicted: squared z-scores, their precisions, and the tails' width."""
    higher = excess > 0
    precision = 1 / (profile.error**2 + _MODEL_ERROR**2 + np.where(higher, 1, 0.1) * profile.doubt**2)
    return excess**2 * precision, precision, np.where(higher, 4.0, 16.0)


def _best_factor(profile: Profile, shapes: NDArray) -> NDArray:
    """The factor that best fits each row of ``shapes`` to the profile, by reweighted least squares."""
    ratios = np.log(profile.variance / shapes)
    factor = np.quantile(ratios, 0.3, axis=1, keepdims=True)
    for _ in range(8):
        squares, precision, tail = _residuals(profile, ratios - factor)
        weights = precision / (1 + squares / tail)
        factor = (weights * ratios).sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return np.exp(factor)


def _search(profile: Profile, curves: Callable[[NDArray], NDArray], low: float, high: float) -> float:
    """Minimise over one positive parameter on ever finer grids, since the loss has local minima."""
    for count in (120, 17, 17):
        grid = np.geomspace(low, high, count)
        best = int(np.argmin(loss(profile, curves(grid[:, None]))))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, count - 1)]
    return float(grid[best])


@cache
def _limited_moments(removed: bool) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The mean and variance of shift + standard normal, with negative values zeroed or removed."""
    shift = np.linspace(-4, 5, 181)
    kept = np.array([math.erfc(-value / math.sqrt(2)) / 2 for value in shift])
    density = np.exp(-(shift**2) / 2) / math.sqrt(2 * math.pi)
    total = kept if removed else 1
    mean = (shift * kept + density) / total
    return mean, ((shift**2 + 1) * kept + shift * density) / total - mean**2
