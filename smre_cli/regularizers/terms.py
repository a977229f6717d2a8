"""The form that every regularizer is written in: sums over pixels of functions of finite differences."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smre_cli.grids import Array

# The length below which a direction counts as undefined, as in Frick et al. (2012), Example 3.1.
_SMOOTHING = 1e-8


@dataclass(frozen=True)
class Difference:
    """``coefficient`` times a field's forward differences along each of ``axes`` in turn.

    Field 0 is the image. Field 1 + a is a slope along axis a, which lies between neighbouring pixels.
    The regularizer is the least value over all slopes.
    """

    coefficient: float
    axes: tuple[int, ...] = ()
    field: int = 0

    def reach(self, axis: int) -> int:
        """How many pixels beyond its own this looks along an axis."""
        return self.axes.count(axis) + (self.field == axis + 1)


# One component of a vector at each pixel: a sum of differences, or zero where one would leave the grid.
Component = tuple[Difference, ...]


@dataclass(frozen=True)
class Term:
    """The sum over pixels of max {p . v - softness |p|**2 / 2 : |p| <= radius}, for a vector v.

    That is radius * |v| without softness, |v|**2 / (2 softness) without a radius, and Huber's with both.
    """

    components: tuple[Component, ...]
    radius: float = math.inf
    softness: float = 0.0

    @property
    def quadratic(self) -> bool:
        return math.isinf(self.radius)

    @property
    def order(self) -> int:
        """The highest derivative of the image that it measures."""
        return max(sum(map(part.reach, range(3))) for component in self.components for part in component)

    @property
    def sparse(self) -> bool:
        """Whether it is the l1 norm of the image itself."""
        return self.order == 0 and self.softness == 0 and len(self.components) == 1

    def of_length(self, length: Array | float) -> Array:
        if self.softness == 0:
            return np.multiply(self.radius, length)
        slope = np.minimum(np.divide(length, self.softness), self.radius)
        return slope * (length - self.softness * slope / 2)

    def value(self, vectors: Array) -> float:
        return float(self.of_length(lengths(vectors)).sum(dtype=np.float64))

    def slope(self, vectors: Array) -> Array:
        """The p that attains the maximum."""
        if self.softness == 0:
            return self.radius * vectors / np.hypot(lengths(vectors), _SMOOTHING)
        return vectors / np.maximum(lengths(vectors) / self.radius, self.softness)

    def shrink_dual(self, vectors: Array, step: float) -> Array:
        """Apply, in place, the proximal map of ``step`` times the term's convex conjugate."""
        vectors /= np.maximum(lengths(vectors) / self.radius, 1 + step * self.softness)
        return vectors


class Penalty(Protocol):
    @property
    def degree(self) -> int:
        """Multiplying the image and the noise by s multiplies the penalty by s to this power."""

    @property
    def terms(self) -> tuple[Term, ...]: ...

    def value(self, image: Array) -> float: ...


def lengths(vectors: Array) -> Array:
    """Each pixel's Euclidean length, for components along the first axis."""
    return np.sqrt(np.einsum("a...,a...->...", vectors, vectors))
