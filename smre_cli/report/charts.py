"""Line and dot charts as inline SVG. The page's style sheet gives them their colours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.grids import Array

_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 16, 10, 42
_MOST_COLUMNS = 1000


@dataclass(frozen=True)
class Series:
    name: str
    x: ArrayLike
    y: ArrayLike
    # "first", "second", "faint" or "limit".
    style: str = "first"
    line: bool = True
    dots: bool = False


@dataclass(frozen=True)
class _Axis:
    """Maps values to the picture's coordinates, from ``start`` to ``stop``."""

    low: float
    high: float
    start: float
    stop: float
    logarithmic: bool

    def place(self, values: ArrayLike) -> Array:
        scaled = np.log10(values) if self.logarithmic else np.asarray(values, np.float64)
        return self.start + (scaled - self.low) / (self.high - self.low) * (self.stop - self.start)

    def ticks(self) -> list[tuple[float, str]]:
        span = self.high - self.low
        if self.logarithmic and span >= 1:
            decades = range(math.floor(self.low), math.ceil(self.high) + 1, math.ceil(span / 6))
            values = [lead * 10.0**decade for decade in decades for lead in ((1, 2, 5) if span < 3 else (1,))]
            return [(value, f"{value:g}") for value in values if self.low <= math.log10(value) <= self.high]
        low, high = (10**self.low, 10**self.high) if self.logarithmic else (self.low, self.high)
        unit = 10.0 ** math.floor(math.log10((high - low) / 6))
        step = next(unit * lead for lead in (1, 2, 5, 10) if unit * lead * 6 >= high - low)
        counts = range(math.ceil(low / step), math.floor(high / step) + 1)
        return [(count * step, f"{count * step:.7g}") for count in counts]


def draw_chart(
    series: Sequence[Series],
    x_label: str,
    y_label: str,
    *,
    log_x: bool = False,
    log_y: bool = False,
    from_zero: bool = False,
    size: tuple[int, int] = (400, 250),
    spans: Sequence[tuple[float, float, str]] = (),
) -> str:
    """``spans`` shade stretches of the x axis, each in the style of a kind of violation."""
    width, height = size
    points = [_drawable(each, log_x, log_y) for each in series]
    across = _fit([x for x, _ in points], _LEFT, width - _RIGHT, log_x, 0.02)
    floor = [np.zeros(1)] if from_zero else []
    up = _fit([y for _, y in points] + floor, height - _BOTTOM, _TOP, log_y, 0.05)
    parts = _frame(across, up, x_label, y_label)
    for first, last, kind in spans:
        left, right = across.place([first, last])
        parts.append(
            f'<rect class="span {escape(kind)}" x="{left:.1f}" y="{_TOP}" width="{max(right - left, 2):.1f}" '
            f'height="{height - _BOTTOM - _TOP}"/>'
        )
    for each, (x, y) in zip(series, points, strict=True):
        pairs = [f"{a:.1f},{b:.1f}" for a, b in zip(across.place(x), up.place(y), strict=True)]
        if each.line:
            parts.append(f'<polyline class="{each.style}" points="{" ".join(pairs)}"/>')
        if each.dots:
            parts.append(f'<path class="dots {each.style}" d="{"".join(f"M{pair}h0" for pair in pairs)}"/>')
    label = escape(f"{y_label} against {x_label}")
    return f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def _drawable(series: Series, log_x: bool, log_y: bool) -> tuple[Array, Array]:
    """The finite points. Of a long series, the lowest and highest in each column, so that spikes survive."""
    x, y = np.asarray(series.x, np.float64), np.asarray(series.y, np.float64)
    kept = np.isfinite(x) & np.isfinite(y) & ((x > 0) | (not log_x)) & ((y > 0) | (not log_y))
    x, y = x[kept], y[kept]
    if len(x) <= 2 * _MOST_COLUMNS:
        return x, y
    starts = np.arange(_MOST_COLUMNS) * len(x) // _MOST_COLUMNS
    extremes = np.stack([np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts)], axis=1)
    return np.repeat(x[starts], 2), extremes.reshape(-1)


def _fit(groups: Sequence[Array], start: float, stop: float, logarithmic: bool, margin: float) -> _Axis:
    values = np.concatenate(groups)
    values = np.log10(values) if logarithmic else values
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
    flat = high - low <= 1e-9 * abs(high)
    room = (0.1 * abs(high) or 0.5) if flat else margin * (high - low)
    return _Axis(low - room, high + room, start, stop, logarithmic)


def _frame(across: _Axis, up: _Axis, x_label: str, y_label: str) -> list[str]:
    parts = []
    for value, text in across.ticks():
        x = across.place(value)
        parts.append(f'<path class="grid" d="M{x:.1f},{up.stop}V{up.start}"/>')
        parts.append(f'<text x="{x:.1f}" y="{up.start + 16}">{text}</text>')
    for value, text in up.ticks():
        y = up.place(value)
        parts.append(f'<path class="grid" d="M{across.start},{y:.1f}H{across.stop}"/>')
        parts.append(f'<text class="end" x="{across.start - 6}" y="{y + 4:.1f}">{text}</text>')
    middle_x, middle_y = (across.start + across.stop) / 2, (up.start + up.stop) / 2
    parts.append(f'<text x="{middle_x}" y="{up.start + 35}">{escape(x_label)}</text>')
    parts.append(f'<text transform="translate(10,{middle_y})rotate(-90)">{escape(y_label)}</text>')
    return parts
