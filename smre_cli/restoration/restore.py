"""One array, from data to Result."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.grids import Array
from smre_cli.kernels import report_compiling, use_threads
from smre_cli.noise.model import NoiseModel
from smre_cli.progress import Progress, silent
from smre_cli.restoration.assemble import solved_result, unchanged_result
from smre_cli.restoration.formulate import difference_weights
from smre_cli.restoration.observation import checked_array, checked_psf, observe, with_some_noise
from smre_cli.restoration.preparation import Preparation, prepare
from smre_cli.restoration.result import Result, Seconds
from smre_cli.restoration.second_stage import refined, repaired
from smre_cli.restoration.settings import Settings
from smre_cli.solvers.solve import solve


def restore(
    data: ArrayLike,
    settings: Settings,
    *,
    psf: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    saturation: float | None = None,
    frames: Array | None = None,
    noise: NoiseModel | None = None,
    repair: ArrayLike | None = None,
    progress: Progress = silent,
) -> Result:
    """Restore a signal, image or volume.

    ``mask`` is true at missing pixels, ``saturation`` is the most that the file's bit depth holds, and
    ``frames`` are neighbouring time frames, which only inform the noise estimate. ``noise`` replaces that
    estimate. With ``repair``, the result is the image in the region that is nearest to that one.
    """
    started = time.perf_counter()
    array = checked_array(data)
    kernel = None if psf is None else checked_psf(psf, array.ndim)
    other = None if repair is None else checked_array(repair)
    observation = observe(array, settings, kernel, mask, saturation, frames, noise)
    seen = observation.values[observation.observed]
    trivial = seen.min() == seen.max() or (
        observation.noiseless and kernel is None and seen.size == array.size
    )
    del seen
    if trivial and other is None:
        result = unchanged_result(observation, spacing, settings)
    else:
        with report_compiling(progress), use_threads(settings.threads, array.size):
            preparation = prepare(with_some_noise(observation), kernel, spacing, settings, progress)
            if other is None:
                result = _estimate(preparation, spacing, settings, progress)
            else:
                result = _repair(preparation, other, settings, progress)
    if array.dtype == np.float32:
        result = replace(result, image=result.image.astype(np.float32))
    return replace(result, seconds=replace(result.seconds, total=time.perf_counter() - started))


def _estimate(
    preparation: Preparation, spacing: Sequence[float] | None, settings: Settings, progress: Progress
) -> Result:
    started, tolerance = time.perf_counter(), settings.tolerance
    problem = preparation.problem
    how = (tolerance, settings.max_iterations, progress, settings.solver, settings.history)
    solution = solve(problem, *how)
    if solution.compromise and problem.blur is None and problem.nonnegative:
        # Only positivity stood in the way, so the sane compromise is the free image, cut off at zero.
        free = solve(replace(problem, nonnegative=False), *how)
        solution = replace(
            free, image=free.image.clip(min=0), lower_bound=None, objective=None, compromise=True
        )
    result = solved_result(preparation, settings, solution)
    solved = time.perf_counter()
    # Where the SMRE found no way into the region, a bolder image is not to be trusted either.
    wanted = settings.refine is not False and result.feasible and not solution.strained
    if wanted:
        weights = difference_weights(preparation.layout, spacing)
        picture = refined(preparation, solution.image, weights, tolerance, progress)
        known = replace(
            solution, objective=result.objective / preparation.units.scale**problem.penalty.degree
        )
        better = solved_result(preparation, settings, known, picture.image)
        if better.feasible and not (picture.compromise or picture.strained):
            result = replace(better, refined=True, converged=result.converged)
        else:
            note = "The refined image did not fit the data, so this is the SMRE itself."
            result = replace(result, warnings=(*result.warnings, note))
    refining = time.perf_counter() - solved if wanted else 0.0
    return replace(result, seconds=Seconds(preparation.calibrate_seconds, solved - started, refining, 0.0))


def _repair(preparation: Preparation, other: Array, settings: Settings, progress: Progress) -> Result:
    started = time.perf_counter()
    solution = repaired(preparation, other, settings.tolerance, progress)
    # The bound and the history are of a distance, not of the regularizer.
    solution = replace(solution, lower_bound=None, objective=None, history=(), local_weights=None)
    result = solved_result(preparation, settings, solution, solution.image)
    return replace(
        result, seconds=Seconds(preparation.calibrate_seconds, time.perf_counter() - started, 0, 0)
    )
