"""Isotropic total variation, which keeps edges."""

from smre_cli.regularizers.gradient import GradientPenalty


def total_variation(weights: tuple[float, ...]) -> GradientPenalty:
    """The sum of the gradient's length."""
    return GradientPenalty(weights, radius=1.0, softness=0.0, degree=1)
