"""What all frames share: coefficients laid out band after band, and the left inverse."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array, Grid, as_grid


@dataclass(frozen=True)
class Band:
    """The elements of one scale and direction, on a lattice that spans the grid evenly."""

    name: str
    lattice: Grid
    # The box, about an element's place on the lattice, that holds most of its energy.
    footprint: Grid
    # The largest absolute value in an element.
    peak: float
    # The elements' weight in the identity: sum of share * element * element' over all bands.
    share: float = 1.0
    # Two where each place has an even and an odd element, which are neighbours in the coefficients.
    phases: int = 1

    @property
    def size(self) -> int:
        return math.prod(self.lattice) * self.phases


class Frame(ABC):
    """A ``Dictionary`` of unit-norm elements that spans the grid. The first band is the low-pass one.

    Single-precision arrays are transformed in single precision, and all others in double.
    """

    # Where in its cell of the lattice an element is centred.
    place_in_cell = 0.0

    def __init__(self, name: str, grid: Grid, bands: Sequence[Band], norm: float) -> None:
        self.name, self.grid, self.bands, self.norm = name, grid, tuple(bands), norm
        self._sizes = np.array([band.size for band in bands])
        self.size = int(self._sizes.sum())
        self.starts = np.cumsum(self._sizes) - self._sizes
        self._parts = [
            slice(int(start), int(start) + band.size) for start, band in zip(self.starts, bands, strict=True)
        ]
        self.coarse = self._parts[0]
        # A tight frame with no more elements than pixels has no other choice.
        self.orthonormal = self.size == math.prod(grid)

    @abstractmethod
    def analyze(self, residual: Array) -> Array:
        """The flat array of inner products with the elements."""

    @abstractmethod
    def synthesize(self, coefficients: Array) -> Array:
        """The transpose of ``analyze``, on the grid."""

    @abstractmethod
    def variances(self, pixel_variances: Array) -> Array:
        """Each coefficient's variance under independent noise with these variances."""

    def reconstruct(self, coefficients: Array) -> Array:
        """The left inverse of ``analyze``."""
        coefficients = as_real(coefficients)
        shares = np.array([band.share for band in self.bands], coefficients.dtype)
        return self.synthesize(coefficients * self.spread(shares))

    def spread(self, values: Array | Sequence[float]) -> Array:
        """One value for each band, as one for each coefficient."""
        return np.repeat(values, self._sizes)

    def split(self, coefficients: Array) -> list[Array]:
        """A flat view of each band's coefficients."""
        return [coefficients[part] for part in self._parts]

    def peaks(self, coefficients: Array) -> Array:
        """The largest absolute value in each band."""
        return np.maximum.reduceat(np.abs(coefficients), self.starts)

    def box(self, band: int, index: int) -> tuple[Grid, Grid]:
        """The start and shape of the footprint of a band's element, moved inside the grid."""
        found = self.bands[band]
        place = np.array(np.unravel_index(index // found.phases, found.lattice))
        grid, shape = np.array(self.grid), np.array(found.footprint)
        middle = (place + self.place_in_cell) * grid / found.lattice
        return as_grid(np.clip(np.ceil(middle - shape / 2), 0, grid - shape).tolist()), found.footprint


def as_real(array: Array) -> Array:
    """``array`` in the precision that it is transformed in."""
    return np.ascontiguousarray(array, np.float32 if array.dtype == np.float32 else np.float64)
