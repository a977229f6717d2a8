"""One array, from data to Result."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.grids import Array
from smre_cli.kernels import report_compiling, use_threads
from smre_cli.progress import Progress, silent
from smre_cli.restoration.observation import (
    NOTHING,
    Known,
    Observation,
    checked_array,
    observe,
    with_some_noise,
)
from smre_cli.restoration.plain_estimate import simplest
from smre_cli.restoration.region.calibrate import Table
from smre_cli.restoration.region.formulate import difference_weights
from smre_cli.restoration.region.preparation import Preparation, prepare
from smre_cli.restoration.result import Result, Seconds
from smre_cli.restoration.second_stage import adopted, refined, repaired
from smre_cli.restoration.settings import Settings
from smre_cli.restoration.verdict.assemble import fitted_result, solved_result, unchanged_result
from smre_cli.restoration.verdict.resolution import measure_resolution
from smre_cli.solvers.solve import Solution, flat_solution
from smre_cli.solvers.table import choose

# Ordinary data need one or two hundred iterations. Smaller arrays may take this many pixels times iterations.
_PILOT_ITERATIONS, _PILOT_WORK, _LARGE = 500, 10**8, 1 << 14
# In noise levels, what the filters find in a run of frames of pure noise.
_RIPPLE = 0.08


def restore(
    data: ArrayLike,
    settings: Settings,
    known: Known = NOTHING,
    *,
    repair: ArrayLike | None = None,
    table: Table | None = None,
    progress: Progress = silent,
    on_observed: Callable[[Observation], None] = lambda _: None,
) -> Result:
    """Describe the recording, build its region, then solve and check.

    With ``repair``, the result is the image in the region that is nearest to that one. A ``table`` spares
    the calibration, and ``on_observed`` is called before the long work.
    """
    started, array = time.perf_counter(), checked_array(data)
    observation = observe(array, settings, known)
    on_observed(observation)
    if known.passes:
        same = array.astype(np.float64)
        result = replace(
            unchanged_result(observation, known.spacing, settings),
            image=same,
            extended=same,
            warnings=(),
            masked_pixels=0,
        )
    elif repair is None and _is_trivial(observation, known):
        result = unchanged_result(observation, known.spacing, settings)
    else:
        with report_compiling(progress), use_threads(settings.threads, array.size):
            preparation = prepare(with_some_noise(observation), settings, known, table, progress)
            if repair is None:
                result = _estimate(preparation, known, settings, progress)
            else:
                result = _repair(preparation, checked_array(repair), settings, progress)
    image = np.where(observation.padding, array, result.image) if observation.padding.any() else result.image
    return replace(
        result,
        image=image.astype(np.float32) if array.dtype == np.float32 else image,
        extended=image if result.extended is result.image and array.dtype != np.float32 else result.extended,
        resolution=measure_resolution(
            np.where(observation.observed | observation.saturated, observation.values, np.nan),
            result.image,
            observation.noise,
            known.spacing,
        ),
        psf=known.psf.record() if known.psf else None,
        seconds=replace(result.seconds, total=time.perf_counter() - started),
    )


def _is_trivial(observation: Observation, known: Known) -> bool:
    seen = observation.values[observation.observed]
    clean = observation.noiseless and known.psf is None and seen.size == observation.values.size
    return clean or seen.min() == seen.max()


def _estimate(preparation: Preparation, known: Known, settings: Settings, progress: Progress) -> Result:
    started, problem = time.perf_counter(), preparation.problem
    weights = difference_weights(preparation.layout, known.spacing)
    if problem.blur is not None and settings.refine is not False:
        return _deconvolve(preparation, weights, settings, progress)
    if joint := _with_neighbours(preparation, known, weights, settings, progress):
        return joint
    patience = _pilot_iterations(problem.data.size, settings)
    solution = simplest(
        preparation, weights, replace(settings, max_iterations=patience or settings.max_iterations), progress
    )
    if patience and not (solution.converged or solution.compromise):
        # Very bright data slow the solver down, and the filters need no more than a rough pilot.
        solved = time.perf_counter()
        picture = refined(preparation, solution.image, weights, settings.tolerance, progress)
        result = _projection_result(preparation, settings, picture)
        if result.feasible and not picture.compromise:
            seconds = Seconds(
                preparation.calibrate_seconds, solved - started, time.perf_counter() - solved, 0.0
            )
            return replace(result, refined=True, seconds=seconds)
        solution = simplest(preparation, weights, settings, progress)
    result = solved_result(preparation, settings, solution)
    solved = time.perf_counter()
    # Where the SMRE found no way into the region, a bolder image is not to be trusted either.
    wanted = settings.refine is not False and result.feasible
    if wanted:
        picture = refined(preparation, solution.image, weights, settings.tolerance, progress)
        measured = replace(
            solution, objective=result.objective / preparation.units.scale**problem.penalty.degree
        )
        better = solved_result(preparation, settings, measured, picture.image)
        if better.feasible and not picture.compromise:
            result = replace(better, refined=True, converged=result.converged)
        else:
            note = "The refined image did not fit the data, so this is the SMRE itself."
            result = replace(result, warnings=(*result.warnings, note))
    refining = time.perf_counter() - solved if wanted else 0.0
    return replace(result, seconds=Seconds(preparation.calibrate_seconds, solved - started, refining, 0.0))


def _pilot_iterations(pixels: int, settings: Settings) -> int | None:
    """How long a solve that only guides the refinement may take, if the user has not said."""
    if settings.refine is False or settings.max_iterations or settings.solver != "auto" or pixels < _LARGE:
        return None
    return max(_PILOT_ITERATIONS, _PILOT_WORK // pixels)


def _with_neighbours(
    preparation: Preparation, known: Known, weights: tuple[float, ...], settings: Settings, progress: Progress
) -> Result | None:
    """None where there are no neighbours, or their picture cannot be made to fit."""
    started = time.perf_counter()
    if known.propose is None:
        return None
    choose(preparation.problem, settings.solver)
    progress("refining", 0, None)
    if (proposal := known.propose(preparation.observation, weights)) is None:
        return None
    solution = adopted(preparation, proposal, settings.tolerance, progress)
    if solution.image.std() < _RIPPLE and flat_solution(replace(preparation.problem, ridge=0.0)):
        # A blank field stays blank.
        return None
    result = _projection_result(preparation, settings, solution)
    if solution.compromise or not result.feasible:
        return None
    seconds = Seconds(preparation.calibrate_seconds, 0.0, time.perf_counter() - started, 0.0)
    return replace(result, refined=True, neighbours=proposal.neighbours, seconds=seconds)


def _projection_result(preparation: Preparation, settings: Settings, solution: Solution) -> Result:
    # The bound and the history are of a distance, not of the regularizer.
    solution = replace(solution, lower_bound=None, objective=None, history=(), local_weights=None)
    return solved_result(preparation, settings, solution, solution.image)


def _deconvolve(
    preparation: Preparation, weights: tuple[float, ...], settings: Settings, progress: Progress
) -> Result:
    # It loads libraries that nothing else needs.
    from smre_cli.restoration.deconvolution import Fitted, fit_likelihood

    started = time.perf_counter()
    # A solver that does not suit the problem is refused, though none runs.
    choose(preparation.problem, settings.solver)
    progress("solving", 0, None)
    # If the data allow a constant, whatever a fit added would be noise.
    solution = flat_solution(replace(preparation.problem, ridge=0.0))
    solved = time.perf_counter()
    fitted = (
        Fitted(solution, False, None)
        if solution
        else fit_likelihood(preparation, weights, settings, progress)
    )
    result = fitted_result(preparation, settings, fitted.solution, fitted.better_width)
    seconds = Seconds(preparation.calibrate_seconds, solved - started, time.perf_counter() - solved, 0.0)
    return replace(result, seconds=seconds)


def _repair(preparation: Preparation, other: Array, settings: Settings, progress: Progress) -> Result:
    started = time.perf_counter()
    solution = repaired(preparation, other, settings.tolerance, progress)
    result = _projection_result(preparation, settings, solution)
    return replace(
        result, seconds=Seconds(preparation.calibrate_seconds, time.perf_counter() - started, 0, 0)
    )
