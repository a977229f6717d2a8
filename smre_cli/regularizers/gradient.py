"""Regularizers that sum a function of the gradient's length."""

from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array
from smre_cli.regularizers.terms import Difference, Term


@dataclass(frozen=True)
class GradientPenalty:
    """The sum over pixels of max {p . gradient - softness |p|**2 / 2 : |p| <= radius}.

    The gradient is of forward differences that are zero at the far edge, each times its axis's weight.
    """

    weights: tuple[float, ...]
    radius: float
    softness: float
    # Multiplying the image by s multiplies the penalty by s to this power.
    degree: int

    @property
    def terms(self) -> tuple[Term, ...]:
        gradient = tuple((Difference(weight, (axis,)),) for axis, weight in enumerate(self.weights))
        return (Term(gradient, self.radius, self.softness),)

    def gradient(self, image: Array) -> Array:
        components = np.zeros((3, *image.shape), image.dtype)
        for axis, weight in enumerate(self.weights):
            np.moveaxis(components[axis], axis, 0)[:-1] = weight * np.diff(
                np.moveaxis(image, axis, 0), axis=0
            )
        return components

    def adjoint(self, components: Array) -> Array:
        """The transpose of ``gradient``, which is minus the divergence."""
        image = np.zeros(components.shape[1:], components.dtype)
        for axis, weight in enumerate(self.weights):
            flow, along = weight * np.moveaxis(components[axis], axis, 0)[:-1], np.moveaxis(image, axis, 0)
            along[:-1] -= flow
            along[1:] += flow
        return image

    def of_length(self, length: Array | float) -> Array:
        """One pixel's share, from the length of its gradient."""
        return self.terms[0].of_length(length)

    def value(self, image: Array) -> float:
        return self.terms[0].value(self.gradient(image))
