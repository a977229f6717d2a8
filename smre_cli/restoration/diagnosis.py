"""Warnings that say where a solve fell short, and the likely cause."""

import math
from collections.abc import Sequence

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.dictionary import DictionaryRegion
from smre_cli.multiscale.systems import QUADRATIC
from smre_cli.multiscale.violations import Violation
from smre_cli.restoration.smoothing import local_mean
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.solve import Solution


def explain(problem: Problem, solution: Solution, violations: Sequence[Violation]) -> list[str]:
    """``violations`` are those beyond the tolerance, worst first, on the data's own axes."""
    stopped = f"Stopped after {solution.iterations} iterations without converging:"
    if not violations:
        if solution.strained:
            return [
                f"These data fit only by amplifying noise. Likely cause: {_likely_cause(problem, solution)}"
            ]
        if solution.converged:
            return []
        return [
            f"{stopped} the image meets its constraints but may not be the simplest that does. "
            "Raise --max-iterations or --tolerance."
        ]
    if not solution.compromise:
        return [
            f"{stopped} constraints are still violated {describe(violations[0])}. Raise --max-iterations."
        ]
    return [
        f"No sane image fits these data, so the result is a compromise that violates constraints "
        f"{describe(violations[0])}. Likely cause: {_likely_cause(problem, solution)}"
    ]


def describe(worst: Violation) -> str:
    shape, start = "x".join(map(str, worst.shape)), ", ".join(map(str, worst.start))
    return f"by up to {worst.ratio:.4g} times the bound, worst in the {shape} box at ({start})"


def _likely_cause(problem: Problem, solution: Solution) -> str:
    if problem.nonnegative and (problem.blur is None or _below_zero(problem)):
        return "the data lie below the dark level. Lower --offset, or pass --no-nonnegative."
    level = _noise_level(problem, problem.residual(solution.image))
    if level > 1.05:
        return (
            f"the noise level is too low: the data show about {level:.2g} times it. Check the noise options."
        )
    return "the PSF is too wide or of the wrong shape, or some pixels are defective. Check the PSF."


def _noise_level(problem: Problem, residual: Array) -> float:
    """Differences drop a smooth misfit and the median drops a local one, which leaves the noise."""
    if isinstance(problem.region, DictionaryRegion):
        # With no bound on its sum of squares, the residual holds a rougher misfit.
        order, steps = 4, np.diff(residual, 4)
    else:
        weighting = problem.region.weighting
        weights = np.ones_like(problem.data) if weighting is None else weighting.weights[QUADRATIC]
        order, steps = 1, np.diff(residual * np.sqrt(weights))[weights[..., 1:] * weights[..., :-1] > 0]
    typical = 0.6745 * math.sqrt(math.comb(2 * order, order))
    return float(np.median(np.abs(steps))) / typical if steps.size else 1.0


def _below_zero(problem: Problem) -> bool:
    """Whether the data are negative somewhere by more than noise explains."""
    mean, count = local_mean(problem.data, None, 4)
    return bool((mean * np.sqrt(count)).min() < -6 or problem.data.mean() * math.sqrt(problem.data.size) < -4)
