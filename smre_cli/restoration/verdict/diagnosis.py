"""Warnings and notes that say where a result falls short, and the likely cause."""

import math
from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.dictionary import DictionaryRegion
from smre_cli.multiscale.systems import QUADRATIC
from smre_cli.multiscale.violations import Violation
from smre_cli.restoration.region.preparation import Preparation
from smre_cli.restoration.smoothing import local_mean
from smre_cli.restoration.verdict.check import Check
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.solve import Solution

# Over large boxes. A PSF with 0.07 waves of aberration needs 0.04, and one 1.2 times too wide 0.16 or more.
USUAL_ERROR = 0.1
_TOO_NOISY = 1.05
_PSF = (
    "the PSF is too wide or of the wrong shape, or some pixels are defective. "
    "Check the PSF, the kind of microscope, the voxel size and --offset."
)


@dataclass(frozen=True)
class Remarks:
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def explain(preparation: Preparation, solution: Solution, check: Check) -> Remarks:
    """Of a solver's result."""
    problem = preparation.problem
    stopped = f"Stopped after {solution.iterations} iterations without converging:"
    unsettled = (
        f"{stopped} the image meets its constraints but may not be the simplest that does. "
        "Raise --max-iterations or --tolerance."
    )
    if solution.widened:
        misfit = _misfit(problem, check)
        widened = (
            "No image was found in the region, so it was widened just enough to hold the likelihood fit. "
            "--model-error 0 keeps it as it is."
        )
        return Remarks((*[unsettled] * (not solution.converged), *misfit.warnings), (widened, *misfit.notes))
    if not check.violations:
        if solution.strained:
            cause = _likely_cause(problem, check.residual)
            return Remarks((f"These data fit only by amplifying noise. Likely cause: {cause}",))
        return Remarks(() if solution.converged else (unsettled,))
    worst = describe(check.violations[0])
    if not solution.compromise:
        return Remarks((f"{stopped} constraints are still violated {worst}. Raise --max-iterations.",))
    warning = (
        f"No sane image fits these data, so the result is a compromise that violates constraints {worst}. "
        f"Likely cause: {_likely_cause(problem, check.residual)}"
    )
    return Remarks((warning,))


def explain_fit(
    preparation: Preparation, solution: Solution, check: Check, better_width: float | None
) -> Remarks:
    """Of the likelihood fit."""
    # A narrower PSF also follows noise better, where there is more of that than was stated.
    if better_width and _noise_level(preparation.problem, check.residual) < _TOO_NOISY:
        size = f" The {_size(check)}." if check.model_error and check.worst else ""
        warning = (
            f"The PSF is too wide: one of {better_width:g} times its width predicts the data better. "
            f"The result was smoothed to keep it from ringing.{size} "
            "Check the PSF and the voxel size."
        )
        return Remarks((warning,))
    if solution.converged:
        return _misfit(preparation.problem, check)
    missed = f" Constraints are still violated {describe(check.violations[0])}." if check.violations else ""
    return Remarks(
        (
            f"Stopped after {solution.iterations} iterations without converging.{missed} "
            "Raise --max-iterations.",
        )
    )


def percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.095 else f"{share:.0%}"


def _misfit(problem: Problem, check: Check) -> Remarks:
    """How far the data and the model disagree, calmly unless that points to a mistake."""
    if check.feasible:
        return Remarks()
    cause = _likely_cause(problem, check.residual)
    if check.model_error is None or check.worst is None:
        missed = describe(check.violations[0])
        return Remarks((f"The result violates constraints {missed}. Likely cause: {cause}",))
    size = _size(check)
    if check.broad_error < USUAL_ERROR and cause == _PSF:
        return Remarks(
            notes=(f"The {size}. That is usual for a real microscope, whose PSF is never known exactly.",)
        )
    return Remarks((f"The data contradict the model: the {size}. Likely cause: {cause}",))


def _size(check: Check) -> str:
    assert check.model_error is not None and check.worst is not None
    size = f"model error is {percent(check.model_error)}, in the {_place(check.worst)}"
    return size + f", and {percent(check.broad_error)} over large boxes" * (
        check.broad_error < check.model_error
    )


def _place(box: Violation) -> str:
    return f"{'x'.join(map(str, box.shape))} box at ({', '.join(map(str, box.start))})"


def describe(worst: Violation) -> str:
    return f"by up to {worst.ratio:.4g} times the bound, worst in the {_place(worst)}"


def _likely_cause(problem: Problem, residual: Array) -> str:
    if problem.nonnegative and (problem.blur is None or _below_zero(problem)):
        return "the data lie below the dark level. Lower --offset, or pass --no-nonnegative."
    level = _noise_level(problem, residual)
    if level > _TOO_NOISY:
        return (
            f"the noise level is too low: the data show about {level:.2g} times it. Check the noise options."
        )
    return _PSF


def _noise_level(problem: Problem, residual: Array) -> float:
    """Differences drop a smooth misfit and the median drops a local one, which leaves the noise."""
    if isinstance(problem.region, DictionaryRegion):
        # With no bound on its sum of squares, the residual holds a rougher misfit.
        return _roughness(residual, np.ones_like(residual), 4)
    weighting = problem.region.weighting
    weights = np.ones_like(problem.data) if weighting is None else weighting.weights[QUADRATIC]
    level = _roughness(residual, weights, 1)
    # On bright data a wrong PSF leaves a rough misfit everywhere, but blurred data are smooth.
    return (
        level
        if problem.blur is None
        else min(level, _roughness(problem.data, weights, min(12, residual.shape[-1] // 2)))
    )


def _roughness(values: Array, weights: Array, order: int) -> float:
    """The level of the white noise whose differences of this order have the same median."""
    if values.shape[-1] <= order:
        return 1.0
    least = np.lib.stride_tricks.sliding_window_view(weights, order + 1, axis=-1).min(axis=-1)
    steps = (np.diff(values, order) * np.sqrt(least))[least > 0]
    typical = 0.6745 * math.sqrt(math.comb(2 * order, order))
    return float(np.median(np.abs(steps))) / typical if steps.size else 1.0


def _below_zero(problem: Problem) -> bool:
    """Whether the data are negative somewhere by more than noise explains."""
    mean, count = local_mean(problem.data, None, 4)
    return bool((mean * np.sqrt(count)).min() < -6 or problem.data.mean() * math.sqrt(problem.data.size) < -4)
