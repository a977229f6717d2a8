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
class Map:
    """Pictures on one colour scale, each with its width over its height."""

    title: str
    parts: tuple[tuple[Picture, float], ...]
    caption: str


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
    # An image or volume has maps, and a signal has traces.
    maps: tuple[Map, ...] = ()
    traces: tuple[Figure, ...] = ()
    figures: tuple[Figure, ...] = ()
    places: tuple[Place, ...] = ()

    @property
    def size(self) -> int:
        """About how many bytes it adds to a page."""
        pictures = sum(len(picture.png) for each in self.maps for picture, _ in each.parts)
        return 4000 + pictures * 4 // 3 + sum(len(figure.svg) for figure in (*self.traces, *self.figures))
