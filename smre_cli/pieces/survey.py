"""Noise estimates that several solves share: one for all tiles, and one correlation for all frames."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smre_cli.io.lazy import Box, boxes, whole
from smre_cli.noise.model import Correlation, NoiseModel
from smre_cli.noise.sampling import spread_sample
from smre_cli.pieces.layout import Index
from smre_cli.pieces.source import Feed
from smre_cli.recording.flicker import plane_gains, profiles_of
from smre_cli.restoration.observation import checked_array, observe, with_some_noise
from smre_cli.restoration.settings import Settings
from smre_cli.tiling.tiles import Shape

_MOST_PIXELS = 1 << 21
_PATCH_SIDE = 176
_LEAST_SIDE = 16
_STRIPS = 16
# Lags this close differ by the error of their estimates.
_SAME_LAGS = 0.1


@dataclass(frozen=True)
class Survey:
    """What a bounded sample says about a whole piece."""

    noise: NoiseModel
    notes: tuple[str, ...]
    # The typical value, and the range within which no pixel is an outlier or saturated.
    level: float
    ordinary: tuple[float, float]
    # Each plane's gain, where the whole stack was searched for flicker and has some.
    gains: NDArray[Any] | None = None


def survey_piece(feed: Feed, index: Index, settings: Settings, *, blurred: bool) -> Survey:
    """Estimate the noise from the piece or, if it is large, from patches spread over it."""
    shape = feed.layout.piece_shape
    patches, join = _patches(shape)

    def sample(read: Callable[[Index, Box], NDArray[Any] | None]) -> Any:
        parts = [read(index, box) for box in patches]
        return None if parts[0] is None else join(parts)

    data, holes = checked_array(sample(feed.data)), sample(feed.holes)
    frames = sample(feed.frames) if estimates_noise(settings) else None
    seen = observe(data, settings, None, holes, feed.saturation, frames)
    # Notes on single pixels give places in the sample. Each tile finds its own.
    local = observe(data, settings, None, holes, feed.saturation, None, seen.noise).notes
    if blurred or seen.missing.any():
        seen = with_some_noise(seen)
    noise = replace(seen.noise, correlation=seen.noise.correlation[-len(shape) :])
    values = seen.values[seen.observed if seen.observed.any() else ~seen.missing]
    low, high = float(values.min()), float(values.max())
    ceiling = float(seen.values[seen.saturated].min(initial=feed.saturation or math.inf))
    notes = tuple(note for note in seen.notes if note not in local)
    return Survey(noise, notes, float(np.median(values)), (2 * low - high, min(2 * high - low, ceiling)))


def survey_flicker(feed: Feed, index: Index, noise: NoiseModel, kernel: NDArray[Any]) -> NDArray[Any] | None:
    """The gains of a stack's planes, from all of it, a few columns at a time."""
    depth, *plane = feed.layout.piece_shape
    parts = []
    for columns in boxes(plane, max(_MOST_PIXELS // depth, 1)):
        box = (slice(0, depth), *columns)
        values, holes = checked_array(feed.data(index, box)), feed.holes(index, box)
        usable = np.isfinite(values) if holes is None else np.isfinite(values) & ~holes
        if feed.saturation is not None and feed.saturation >= 255:
            usable &= values < feed.saturation
        parts.append(profiles_of(values, usable, noise, tuple(plane), tuple(span.start for span in columns)))
    return plane_gains(functools.reduce(operator.add, parts), kernel)


def estimates_noise(settings: Settings) -> bool:
    """Whether the data have a say in the noise model."""
    camera = (settings.gain, settings.offset, settings.read_noise)
    return settings.sigma is None and settings.noise != "poisson" and None in camera


def typical_correlation(correlations: Sequence[Correlation]) -> Correlation:
    """The one that is nearest to the others."""
    return min(correlations, key=lambda one: sum(_distance(one, other) for other in correlations))


def with_shared_correlation(noise: NoiseModel, shared: Correlation) -> NoiseModel:
    """Each correlation needs a table, so take the shared one, or else one from a coarse grid."""
    if _distance(noise.correlation, shared) <= _SAME_LAGS:
        return replace(noise, correlation=shared if noise.gain or noise.read_noise else ())
    coarse = tuple(tuple(round(lag, 1) + 0.0 for lag in lags) for lags in noise.correlation)
    return replace(noise, correlation=coarse if any(map(any, coarse)) else ())


def _distance(one: Correlation, other: Correlation) -> float:
    axes = itertools.zip_longest(one, other, fillvalue=())
    pairs = (pair for lags in axes for pair in itertools.zip_longest(*lags, fillvalue=0.0))
    return max((abs(first - second) for first, second in pairs), default=0.0)


def _patches(shape: Shape) -> tuple[list[Box], Callable[[list[Any]], NDArray[Any]]]:
    """The boxes to sample, and how to join them. Axes count from the end, to suit runs of frames too."""
    if math.prod(shape) <= _MOST_PIXELS:
        return [whole(shape)], lambda parts: parts[0]
    if len(shape) > 1 and min(shape[-2:]) >= _LEAST_SIDE:
        # The estimate looks only within planes, so patches can lie on top of each other.
        patch = [1] * (len(shape) - 2) + [min(length, _PATCH_SIDE) for length in shape[-2:]]
        axis, lift = -3, len(shape) == 2
    else:
        axis, lift = int(np.argmax(shape)) - len(shape), False
        patch = [min(length, _PATCH_SIDE) for length in shape]
        patch[axis] = min(max(_MOST_PIXELS * patch[axis] // (_STRIPS * math.prod(patch)), 1), shape[axis])
    grid = [length // side for length, side in zip(shape, patch, strict=True)]
    cells = np.unravel_index(spread_sample(math.prod(grid), _MOST_PIXELS // math.prod(patch)), grid)
    # The cells are spread out to reach the far edges.
    starts = [
        cell * (length - side) // max(count - 1, 1)
        for cell, length, side, count in zip(cells, shape, patch, grid, strict=True)
    ]
    found = [
        tuple(slice(int(start), int(start) + side) for start, side in zip(corner, patch, strict=True))
        for corner in zip(*starts, strict=True)
    ]
    return found, lambda parts: np.stack(parts, axis) if lift else np.concatenate(parts, axis)
