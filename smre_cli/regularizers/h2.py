"""The H2 seminorm, which gives smooth images and leaves ramps alone."""

import itertools
import math

from smre_cli.regularizers.composite import CompositePenalty
from smre_cli.regularizers.terms import Difference, Term


def h2(weights: tuple[float, ...]) -> CompositePenalty:
    """Half the sum of the Hessian's squared entries. Each mixed one occurs twice."""
    hessian = tuple(
        (Difference(weights[a] * weights[b] * (1 if a == b else math.sqrt(2)), (a, b)),)
        for a, b in itertools.combinations_with_replacement(range(3), 2)
    )
    return CompositePenalty((Term(hessian, softness=1.0),), degree=2)
