"""A piece's residual as maps, or a signal as traces, with the places that contradict the data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array, as_volume
from smre_cli.multiscale.violations import Violation
from smre_cli.noise.model import NoiseModel
from smre_cli.report.charts import Series, draw_chart
from smre_cli.report.maps import misfit_map, residual_map
from smre_cli.report.panel import Figure, Panel, Place
from smre_cli.restoration.layout import Layout


@dataclass(frozen=True)
class Layers:
    """Arrays of one shape."""

    before: Array
    after: Array
    # NaN at the pixels that did not count. It is in units of ``noise``, or without one in the image's own.
    residual: Array
    caption: str
    noise: NoiseModel | None = None
    spacing: Sequence[float] | None = None
    # What ``before`` is.
    reference: str = "Data"


def illustrated(panel: Panel, layers: Layers, violations: Sequence[tuple[str, Violation]]) -> Panel:
    """``panel`` with its maps or traces, and a list of the violations, each with its kind."""
    places = tuple(
        Place(kind, ", ".join(map(str, box.start)), times(box.shape), box.statistic, box.ratio)
        for kind, box in violations
    )
    layout = Layout(layers.after.shape)
    boxes = [
        (kind, replace(box, start=layout.to_grid(box.start, 0), shape=layout.to_grid(box.shape, 1)))
        for kind, box in violations
    ]
    if len(layout.kept) < 2:
        return replace(panel, places=places, traces=_traces(layers, boxes))
    residual = as_volume(np.squeeze(layers.residual))
    plane = next((box.start[0] + box.shape[0] // 2 for _, box in boxes), len(residual) // 2)
    maps = [residual_map(residual, plane, layers.noise is not None, layers.caption)]
    if layers.noise is not None:
        slow_power = np.prod([max(1 + 2 * sum(lags), 0.05) for lags in layers.noise.correlation[-2:]])
        maps.insert(0, misfit_map(residual, layers.spacing, float(slow_power)))
    return replace(panel, places=places, maps=(*maps, *panel.maps))


def times(shape: Sequence[int]) -> str:
    return " \u00d7 ".join(map(str, shape))


def _traces(layers: Layers, boxes: Sequence[tuple[str, Violation]]) -> tuple[Figure, ...]:
    samples = np.arange(layers.after.size)
    spans = [(box.start[2] - 0.5, box.start[2] + box.shape[2] - 0.5, kind) for kind, box in boxes]

    def trace(title: str, unit: str, height: int, caption: str, *lines: tuple[str, Array, str]) -> Figure:
        series = [Series(name, samples, values.reshape(-1), style) for name, values, style in lines]
        svg = draw_chart(series, "Sample", unit, size=(1200, height), spans=spans)
        return Figure(title, svg, tuple((each.style, each.name) for each in series if each.name), caption)

    shaded = "Shaded stretches contradict the data." * bool(boxes)
    both = (layers.reference, layers.before, "faint"), ("Result", layers.after, "first")
    unit = "Standard deviations" if layers.noise else "Value"
    return (
        trace(f"{layers.reference} and result", "Value", 340, shaded, *both),
        trace("Residual", unit, 190, layers.caption, ("", layers.residual, "second")),
    )
