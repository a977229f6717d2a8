"""Total variation with its corner rounded, which keeps edges and does not turn ramps into stairs."""

from smre_cli.regularizers.gradient import GradientPenalty

# In noise levels a pixel, so that scaling the data scales the result.
WIDTH = 0.1


def huber_tv(weights: tuple[float, ...]) -> GradientPenalty:
    """The sum of g**2 / (2 WIDTH) where the gradient's length g is below WIDTH, and else of g - WIDTH / 2."""
    return GradientPenalty(weights, radius=1.0, softness=WIDTH, degree=1)
