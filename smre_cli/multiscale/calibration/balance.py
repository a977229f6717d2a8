"""Balance rules: how simulated maxima, or one threshold, become a bound for each scale and statistic."""

import math
from dataclasses import dataclass, field

import numpy as np

from smre_cli.errors import SettingsError
from smre_cli.grids import Array
from smre_cli.multiscale.systems import LINEAR, QUADRATIC, STATISTICS


@dataclass(frozen=True)
class Bounds:
    """``values`` is indexed by (scale, statistic), with zero for a statistic that is not in use."""

    values: Array
    # The common limit of the balanced statistics. The per-scale rule has none.
    threshold: float | None
    # The share of simulated draws that meet every bound at once.
    coverage: float | None
    # The simulated maxima that were ranked, by (draw, scale, statistic), and the scale they were ranked on.
    maxima: Array | None = field(default=None, repr=False, compare=False)
    scores: "_Scores | None" = field(default=None, repr=False, compare=False)

    def p_value(self, ratios: Array) -> float | None:
        """How often pure noise does as badly as these largest ratios to the bounds. None without draws."""
        if self.maxima is None:
            return None
        used = self.values > 0
        scores = self.scores or _Scores(np.ones(2), np.zeros(2), np.where(used, self.values, 1))
        simulated = scores.of(self.maxima)[:, used].max(axis=1)
        worse = np.count_nonzero(simulated >= scores.of(ratios * self.values)[used].max())
        return (1 + int(worse)) / (1 + len(simulated))


@dataclass(frozen=True)
class _Scores:
    """Each statistic on a common scale: (statistic ** power - centre) / spread."""

    power: Array
    centre: Array
    spread: Array

    def of(self, maxima: Array) -> Array:
        return (maxima**self.power - self.centre) / self.spread

    def bounds(self, threshold: float) -> Array:
        return np.maximum(self.centre + threshold * self.spread, 0) ** (1 / self.power)


def least_draws(balance: str, alpha: float) -> int:
    """The fewest draws whose order statistics reach ``alpha``."""
    ranked = math.ceil(alpha / (1 - alpha) - 1e-9)
    return max(math.ceil(ranked * 4 / 3), ranked + 2) if balance == "empirical" else ranked


def simulated_bounds(maxima: Array, sizes: Array, statistic: str, balance: str, alpha: float) -> Bounds:
    """Bounds that pure noise meets with probability ``alpha``: jointly, or for each scale if per-scale."""
    used = _used(statistic)
    if balance == "per-scale":
        values, threshold, scores = _quantile(maxima, alpha), None, None
    else:
        if balance == "empirical":
            # Centre and spread come from draws of their own, so that the ranked ones stay exchangeable
            # with the user's noise and the order statistic is exact.
            fitting, maxima = np.split(maxima, [max(len(maxima) // 4, 2)])
            scores = _Scores(np.ones(2), fitting.mean(axis=0), fitting.std(axis=0, ddof=1))
        else:
            scores = _analytic_scores(sizes, balance)
        threshold = float(_quantile(scores.of(maxima)[..., used].max(axis=(1, 2)), alpha))
        values = scores.bounds(threshold)
    inside = (maxima <= values * (1 + 1e-12))[..., used].all(axis=(1, 2))
    values = _checked(values, used, f"--alpha {alpha:g}")
    return Bounds(values, threshold, float(inside.mean()), maxima, scores)


def given_bounds(threshold: float, sizes: Array, statistic: str, balance: str) -> Bounds:
    """Bounds from a threshold alone. The rules that need a simulation fall back on fourth-root."""
    values = _analytic_scores(sizes, balance).bounds(threshold)
    return Bounds(_checked(values, _used(statistic), f"--threshold {threshold:g}"), threshold, None)


def _used(statistic: str) -> Array:
    return np.array([statistic in (name, "both") for name in STATISTICS])


def _analytic_scores(sizes: Array, balance: str) -> _Scores:
    power, centre, spread = np.ones(2), np.zeros((len(sizes), 2)), np.empty((len(sizes), 2))
    spread[:, LINEAR] = np.sqrt(sizes)
    if balance == "none":
        centre[:, QUADRATIC], spread[:, QUADRATIC] = sizes, np.sqrt(2 * sizes)
    else:
        # The fourth root of a chi-squared variable is nearly normal (Frick et al. 2013, section 2.2).
        power[QUADRATIC] = 0.25
        centre[:, QUADRATIC], spread[:, QUADRATIC] = (sizes - 0.5) ** 0.25, (8 * np.sqrt(sizes)) ** -0.5
    return _Scores(power, centre, spread)


def _quantile(samples: Array, alpha: float) -> Array:
    """The order statistic that a fresh draw stays below with probability at least ``alpha``."""
    return np.sort(samples, axis=0)[max(math.ceil(alpha * (len(samples) + 1) - 1e-9), 1) - 1]


def _checked(values: Array, used: Array, cause: str) -> Array:
    if not (values[:, used] > 0).all():
        raise SettingsError(f"{cause} leaves no room for any noise. Give a larger value.")
    return values * used
