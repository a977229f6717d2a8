"""The l1 norm, which gives sparse images: spots on a background of zero."""

from smre_cli.regularizers.composite import CompositePenalty
from smre_cli.regularizers.terms import Difference, Term


def l1(weights: tuple[float, ...]) -> CompositePenalty:
    """The sum of absolute values. It takes no differences, so ``weights`` do not matter."""
    return CompositePenalty((Term(((Difference(1.0),),), radius=1.0),), degree=1)
