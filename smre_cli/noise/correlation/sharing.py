"""One correlation for all frames of a channel, since it comes from the detector."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from smre_cli.noise.model import Correlation, NoiseModel

# Lags this close differ by the error of their estimates.
_SAME_LAGS = 0.1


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
