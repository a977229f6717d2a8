"""Confidence regions whose constraints are inner products with the elements of a dictionary."""

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BOX, Scan
from smre_cli.multiscale.violations import Violation


class Dictionary(Protocol):
    """A linear map from a residual to one real coefficient for each element."""

    @property
    def size(self) -> int:
        """The number of elements."""

    @property
    def norm(self) -> float:
        """The map's operator norm, or a bound on it."""

    def analyze(self, residual: Array) -> Array:
        """The flat array of inner products."""

    def synthesize(self, coefficients: Array) -> Array:
        """The transpose of ``analyze``."""


@dataclass(frozen=True)
class DictionaryRegion:
    """The residuals whose coefficients lie within ``bounds``, one for all or one each, in absolute value."""

    dictionary: Dictionary
    bounds: Array | float
    weighting: None = None
    # Whether the dictionary is a frame of ``multiscale.frames``, which has a solver of its own.
    is_frame: ClassVar[bool] = False

    @property
    def constraints(self) -> int:
        return self.dictionary.size

    def scan(self, residual: Array, level: float = np.inf) -> Scan:
        ratio = (np.abs(self.dictionary.analyze(residual)) / self.bounds).max()
        return Scan(np.array([[ratio, 0.0]]), np.zeros(0, BOX), np.zeros(0))

    def violations(self, scan: Scan, most: int) -> list[Violation]:
        """Elements in general have no place to point at."""
        return []
