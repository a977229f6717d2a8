"""What the page shows about one signal, plane or volume. It holds no arrays, so it is small and pickles."""

from dataclasses import dataclass
from typing import Literal

# Of a longer stack, a page shows this many pieces.
MOST_PANELS = 8

Tone = Literal["good", "bad", "plain"]


@dataclass(frozen=True)
class Picture:
    """A PNG, and what its colours stand for."""

    png: bytes
    palette: str
    low: str
    high: str


@dataclass(frozen=True)
class Mark:
    """A violation's box on a picture, in percent of the picture's sides."""

    number: int
    kind: str
    left: float
    top: float
    width: float
    height: float


@dataclass(frozen=True)
class View:
    """One plane, or a part of one."""

    label: str
    # Width over height.
    aspect: float
    before: Picture
    after: Picture
    residual: Picture
    weights: Picture | None
    marks: tuple[Mark, ...]


@dataclass(frozen=True)
class Figure:
    title: str
    svg: str
    # Pairs of a style and a name.
    legend: tuple[tuple[str, str], ...]
    caption: str


@dataclass(frozen=True)
class Place:
    """A row of the table of violations."""

    kind: str
    start: str
    shape: str
    statistic: str
    ratio: float


@dataclass(frozen=True)
class Panel:
    label: str
    tone: Tone
    verdict: str
    # What may be concluded, and what may not.
    claim: str
    # Pairs of a name and a value. The index of a batch repeats the ``headline``.
    headline: tuple[tuple[str, str], ...]
    facts: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    # What the result is set against, "Data" or "Truth", and what the residual shows.
    reference: str = "Data"
    residual_caption: str = ""
    # An image or volume has views, of which ``opening`` is shown first. A signal has traces.
    views: tuple[View, ...] = ()
    opening: int = 0
    traces: tuple[Figure, ...] = ()
    figures: tuple[Figure, ...] = ()
    places: tuple[Place, ...] = ()

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        pictures = (
            each for view in self.views for each in (view.before, view.after, view.residual, view.weights)
        )
        drawn = sum(len(figure.svg) for figure in (*self.traces, *self.figures))
        return (
            4000 + 2000 * len(self.views) + drawn + sum(len(each.png) for each in pictures if each) * 4 // 3
        )
