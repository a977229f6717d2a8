"""The H1 seminorm, which gives smooth images."""

import math

from smre_cli.regularizers.gradient import GradientPenalty


def h1(weights: tuple[float, ...]) -> GradientPenalty:
    """Half the sum of the gradient's squared length."""
    return GradientPenalty(weights, radius=math.inf, softness=1.0, degree=2)
