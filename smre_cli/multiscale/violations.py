"""A place where an image contradicts the data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Violation:
    """A box whose statistic is ``ratio`` times its bound."""

    start: tuple[int, ...]
    shape: tuple[int, ...]
    statistic: str
    ratio: float
