"""Where the general solvers start, in what precision, and what they measure their errors against."""

import math

import numpy as np

from smre_cli.grids import Array
from smre_cli.operators.convolution import Convolution
from smre_cli.regularizers.stencils import Stencils
from smre_cli.solvers.problem import Problem


def first_image(problem: Problem, tolerance: float) -> Array:
    """The anchor or the data. Its type is single precision where that is accurate enough and saves time."""
    if problem.first_guess is not None:
        image = problem.first_guess
    elif isinstance(problem.blur, Convolution):
        image = np.pad(problem.data, problem.blur.margins, mode="edge")
    else:
        image = problem.data if problem.blur is None else np.zeros(problem.image_grid)
    single = tolerance >= 1e-3 and image.size > 2**14 and 0 < np.abs(image).max() < 300
    return image.astype(np.float32 if single and max(image.shape) < image.size else np.float64)


def least_objective(problem: Problem, stencils: Stencils) -> float:
    """A floor for the objective that errors are relative to, since against zero no error is small.

    It is the penalty of differences far below the noise, or that of half a noise level from the anchor.
    """
    shares = [
        float(term.of_length(0.02 / 10 ** (term.order - 1) if term.order else 1e-4))
        for term in stencils.terms
    ]
    return max(math.prod(stencils.grid) * min(shares, default=problem.ridge / 4), 1e-30)
