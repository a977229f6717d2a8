"""The convex program that every solver is given, in units of the noise."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.dictionary import DictionaryRegion
from smre_cli.multiscale.region import BoxRegion, Scan
from smre_cli.regularizers.gradient import GradientPenalty

if TYPE_CHECKING:
    from smre_cli.operators.convolution import Convolution

# A solver takes only the kinds that its entry in the table of solvers lets through.
Region = TypeVar("Region", bound=BoxRegion | DictionaryRegion)


class Linearization(Protocol):
    """A residual that is nonlinear in the image, tracked by reweighting the region."""

    def follow(self, residual: Array) -> None:
        """Reweight the region about the image whose plain residual this is."""

    def scan(self, residual: Array, level: float) -> Scan:
        """Scan the true, nonlinear residual."""


@dataclass(frozen=True)
class Problem(Generic[Region]):
    """Minimise penalty(u) + ridge * |u - anchor|**2 subject to blur(u) - data lying in the region."""

    # Finite everywhere. Pixels that the region ignores hold a first guess.
    data: Array
    region: Region
    penalty: GradientPenalty
    blur: "Convolution | None" = None
    ridge: float = 0.0
    # On the blur's extended grid. Solvers start from it. None means zero, and a start from the data.
    anchor: Array | None = None
    nonnegative: bool = False
    # Also make the modelled data's total equal the data's.
    keep_flux: bool = False
    linearization: Linearization | None = None

    def objective(self, image: Array) -> float:
        if not self.ridge:
            return self.penalty.value(image)
        distance = image if self.anchor is None else image - self.anchor
        return self.penalty.value(image) + self.ridge * float(np.square(distance).sum())

    def residual(self, image: Array) -> Array:
        return (image if self.blur is None else self.blur.forward(image)) - self.data

    def assess(self, image: Array) -> tuple[float, float]:
        """The image's objective and its largest statistic over its bound."""
        return self.objective(image), self.scan(self.residual(image), np.inf).max_ratio

    def scan(self, residual: Array, level: float) -> Scan:
        """Test every constraint on this residual."""
        return (self.linearization or self.region).scan(residual, level)
