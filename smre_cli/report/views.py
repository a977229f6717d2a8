"""The planes of a piece as pictures, or a signal as traces."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array, as_volume
from smre_cli.multiscale.violations import Violation
from smre_cli.report.charts import Series, draw_chart
from smre_cli.report.panel import Figure, Mark, Panel, Place, View
from smre_cli.report.pictures import display_range, paint, shrink
from smre_cli.restoration.layout import Layout

_LONGEST_SIDE, _LONGEST_SIDE_IN_VOLUME, _DETAIL_SIDE = 640, 384, 384
_MOST_PLANES = 9
# The residual's colours saturate at this many standard deviations.
_DEVIATIONS = 4.0


@dataclass(frozen=True)
class Layers:
    """Arrays of one shape."""

    before: Array
    after: Array
    # NaN at the pixels that did not count.
    residual: Array
    # Whether the residual is in units of the noise, or else in the image's own.
    standardized: bool
    weights: Array | None = None


def illustrated(panel: Panel, layers: Layers, violations: Sequence[tuple[str, Violation]]) -> Panel:
    """``panel`` with its pictures or traces, and the violations, each with its kind, drawn and listed."""
    places = tuple(
        Place(kind, ", ".join(map(str, box.start)), times(box.shape), box.statistic, box.ratio)
        for kind, box in violations
    )
    layout = Layout(layers.after.shape)
    boxes = [
        (kind, replace(box, start=layout.to_grid(box.start, 0), shape=layout.to_grid(box.shape, 1)))
        for kind, box in violations
    ]
    arrays = {name: value for name, value in vars(layers).items() if isinstance(value, np.ndarray)}
    layers = replace(layers, **{name: as_volume(np.squeeze(array)) for name, array in arrays.items()})  # type: ignore[arg-type]
    if len(layout.kept) < 2:
        return replace(panel, places=places, traces=_traces(panel, layers, boxes))
    views, opening = _views(layers, boxes)
    return replace(panel, places=places, views=views, opening=opening)


def times(shape: Sequence[int]) -> str:
    return " \u00d7 ".join(map(str, shape))


def _views(layers: Layers, boxes: Sequence[tuple[str, Violation]]) -> tuple[tuple[View, ...], int]:
    """The views, and which of them holds the worst violation."""
    depth, height, width = layers.after.shape
    centres = [
        tuple(at + side // 2 for at, side in zip(box.start, box.shape, strict=True)) for _, box in boxes
    ]
    focus = centres[0] if centres else (depth // 2, height // 2, width // 2)
    wanted = {focus[0], *(centre[0] for centre in centres[:3])}
    spread = np.linspace(0, depth - 1, _MOST_PLANES - len(wanted)).round().astype(int).tolist()
    planes = list(range(depth)) if depth <= _MOST_PLANES else sorted(wanted.union(spread))
    factor = math.ceil(max(height, width) / (_LONGEST_SIDE if depth == 1 else _LONGEST_SIDE_IN_VOLUME))
    painter = _Painter(layers, boxes)
    views = []
    for plane in planes:
        label = f"Plane {plane} of 0\u2013{depth - 1}" if depth > 1 else "Whole image"
        label += f", binned {times((factor, factor))}" if factor > 1 else ""
        views.append(painter.view(label, plane, range(height), range(width), factor))
    if factor > 1:
        rows, columns = _around(focus[1], height), _around(focus[2], width)
        label = f"Every pixel of y {rows[0]}\u2013{rows[-1]}, x {columns[0]}\u2013{columns[-1]}"
        views.append(painter.view(label + f", plane {focus[0]}" * (depth > 1), focus[0], rows, columns, 1))
    return tuple(views), planes.index(focus[0])


def _around(centre: int, extent: int) -> range:
    first = max(min(centre - _DETAIL_SIDE // 2, extent - _DETAIL_SIDE), 0)
    return range(first, min(first + _DETAIL_SIDE, extent))


class _Painter:
    """Paints every view of a piece on the same scales."""

    def __init__(self, layers: Layers, boxes: Sequence[tuple[str, Violation]]) -> None:
        self._layers, self._boxes = layers, boxes
        low, high = display_range(layers.after)
        # A flat result has no range of its own.
        self._range = (low, high) if high > low else display_range(layers.before)
        self._reach = (
            _DEVIATIONS if layers.standardized else max(map(abs, display_range(layers.residual))) or 1.0
        )
        self._heaviest = 0.0 if layers.weights is None else _heaviest(layers.weights)

    def view(self, label: str, plane: int, rows: range, columns: range, factor: int) -> View:
        layers = self._layers

        def cut(array: Array) -> tuple[Array, Array]:
            return shrink(array[plane, rows.start : rows.stop, columns.start : columns.stop], factor)

        residual, counts = cut(layers.residual)
        # A mean of many pixels is less noisy, and is scaled back so that noise keeps its look.
        residual = residual * np.sqrt(counts) if layers.standardized else residual
        unit = "\u03c3" * layers.standardized
        ends = (f"\u2212{self._reach:.3g}{unit}", f"+{self._reach:.3g}{unit}")
        return View(
            label,
            len(columns) / len(rows),
            paint(cut(layers.before)[0], "grey", *self._range),
            paint(cut(layers.after)[0], "grey", *self._range),
            paint(residual, "signed", -self._reach, self._reach, ends),
            None if layers.weights is None else paint(cut(layers.weights)[0], "heat", 0, self._heaviest),
            self._marks(plane, rows, columns),
        )

    def _marks(self, plane: int, rows: range, columns: range) -> tuple[Mark, ...]:
        marks = []
        for number, (kind, box) in enumerate(self._boxes, start=1):
            (front, row, column), (depth, height, width) = box.start, box.shape
            top, bottom = _shares(row, height, rows)
            left, right = _shares(column, width, columns)
            if front <= plane < front + depth and top < bottom and left < right:
                marks.append(Mark(number, kind, left, top, right - left, bottom - top))
        return tuple(marks)


def _heaviest(weights: Array) -> float:
    """Single pixels can weigh thousands of times what large boxes do, and would leave the rest black."""
    positive = weights[weights > 1e-6 * weights.max()]
    return float(np.quantile(positive, 0.98)) if positive.size else 1.0


def _shares(start: int, length: int, shown: range) -> tuple[float, float]:
    first, last = (min(max((at - shown.start) / len(shown), 0), 1) for at in (start, start + length))
    return 100 * first, 100 * last


def _traces(panel: Panel, layers: Layers, boxes: Sequence[tuple[str, Violation]]) -> tuple[Figure, ...]:
    samples = np.arange(layers.after.size)
    spans = [(box.start[2] - 0.5, box.start[2] + box.shape[2] - 0.5, kind) for kind, box in boxes]

    def trace(title: str, unit: str, height: int, caption: str, *lines: tuple[str, Array, str]) -> Figure:
        series = [Series(name, samples, values.reshape(-1), style) for name, values, style in lines]
        svg = draw_chart(series, "Sample", unit, size=(1200, height), spans=spans)
        return Figure(title, svg, tuple((each.style, each.name) for each in series if each.name), caption)

    shaded = "Shaded stretches contradict the data." * bool(boxes)
    both = (panel.reference, layers.before, "faint"), ("Result", layers.after, "first")
    unit = "Standard deviations" if layers.standardized else "Value"
    traces = [
        trace(f"{panel.reference} and result", "Value", 340, shaded, *both),
        trace("Residual", unit, 190, panel.residual_caption, ("", layers.residual, "second")),
    ]
    if layers.weights is not None:
        caption = "High where the result had to be held to the data, and so was smoothed least."
        traces.append(trace("Local regularisation", "Weight", 170, caption, ("", layers.weights, "first")))
    return tuple(traces)
