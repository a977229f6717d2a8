"""The charts that say how far a result can be trusted."""

import math
from collections.abc import Sequence

import numpy as np

from smre_cli.grids import Array
from smre_cli.noise.model import NoiseModel
from smre_cli.report.charts import Series, draw_chart
from smre_cli.report.panel import Figure
from smre_cli.report.variance import measured_variance
from smre_cli.restoration.result import ScalePeak
from smre_cli.solvers.history import Step

_STATISTICS = {"linear": ("Sum", "first"), "quadratic": ("Sum of squares", "second")}


def scale_figure(scales: Sequence[ScalePeak]) -> list[Figure]:
    if not scales:
        return []
    series = []
    for statistic, (name, style) in _STATISTICS.items():
        worst: dict[int, float] = {}
        for peak in (peak for peak in scales if peak.statistic == statistic):
            worst[max(peak.shape)] = max(peak.ratio, worst.get(max(peak.shape), 0.0))
        if worst:
            series.append(
                Series(name, sorted(worst), [worst[side] for side in sorted(worst)], style, dots=True)
            )
    sides = [max(peak.shape) for peak in scales]
    series.append(Series("Bound", [min(sides) / 1.1, max(sides) * 1.1], [1, 1], "limit"))
    steep = max(peak.ratio for peak in scales) > 10
    svg = draw_chart(
        series, "Side of the box, pixels", "Statistic / bound", log_x=True, log_y=steep, from_zero=not steep
    )
    caption = "The worst box of each size. Above the bound, the residual is not noise at that scale."
    return [Figure("Statistic against its bound", svg, _legend(series), caption)]


def convergence_figure(history: Sequence[Step]) -> list[Figure]:
    if len(history) < 2:
        return []
    iterations, last = [step.iteration for step in history], history[-1].objective
    excess = [max(step.max_ratio - 1, 1e-6) for step in history]
    distance = [abs(step.objective / last - 1) if last else math.nan for step in history]
    few = len(history) < 40
    series = [
        Series("Excess over the bounds", iterations, excess, "first", dots=few),
        Series("Objective, from its last value", iterations, distance, "second", dots=few),
    ]
    svg = draw_chart(series, "Iteration", "Relative distance", log_y=True)
    caption = "Of the solve for the simplest image. An excess below a millionth is drawn at a millionth."
    return [Figure("Convergence", svg, _legend(series), caption)]


def noise_figure(data: Array, noise: NoiseModel) -> list[Figure]:
    """``data`` is NaN at the pixels that did not count."""
    intensities, variances = measured_variance(data, noise.correlation)
    if len(intensities) == 0:
        return []
    along = np.linspace(intensities.min(), intensities.max(), 40)
    series = [
        Series("Measured", intensities, variances, "first", line=False, dots=True),
        Series("Model", along, noise.variance(along), "second"),
    ]
    svg = draw_chart(series, "Intensity", "Variance", from_zero=True)
    caption = "The typical variance in small, flat blocks of the data. Fine texture lifts it above the model."
    return [Figure("Noise fit", svg, _legend(series), caption)]


def _legend(series: Sequence[Series]) -> tuple[tuple[str, str], ...]:
    return tuple((each.style, each.name) for each in series)
