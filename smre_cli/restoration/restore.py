"""One array, from data to Result."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.grids import Array
from smre_cli.kernels import report_compiling, use_threads
from smre_cli.noise.model import NoiseModel
from smre_cli.operators.psf import Psf
from smre_cli.progress import Progress, silent
from smre_cli.restoration.observation import (
    Observation,
    checked_array,
    checked_psf,
    observe,
    with_some_noise,
    without_flicker,
)
from smre_cli.restoration.plain_estimate import simplest
from smre_cli.restoration.region.formulate import difference_weights
from smre_cli.restoration.region.preparation import Preparation, prepare
from smre_cli.restoration.result import Result, Seconds
from smre_cli.restoration.second_stage import refined, repaired
from smre_cli.restoration.settings import Settings
from smre_cli.restoration.verdict.assemble import fitted_result, solved_result, unchanged_result
from smre_cli.solvers.solve import flat_solution
from smre_cli.solvers.table import choose


def restore(
    data: ArrayLike,
    settings: Settings,
    *,
    psf: Psf | ArrayLike | None = None,
    mask: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    saturation: float | None = None,
    frames: Array | None = None,
    noise: NoiseModel | None = None,
    repair: ArrayLike | None = None,
    gains: Array | None = None,
    progress: Progress = silent,
    on_observed: Callable[[Observation], None] | None = None,
) -> Result:
    """Restore a signal, image or volume.

    ``mask`` is true at missing pixels, ``saturation`` is the most that the file's bit depth holds, and
    ``frames`` are neighbouring time frames, which only inform the noise estimate. ``noise`` replaces that
    estimate. With ``repair``, the result is the image in the region that is nearest to that one.
    ``gains`` replace the estimate of each plane's flicker. ``on_observed`` is called before the long work.
    """
    started = time.perf_counter()
    array = checked_array(data)
    kernel = None if psf is None else checked_psf(psf.kernel if isinstance(psf, Psf) else psf, array.ndim)
    other = None if repair is None else checked_array(repair)
    observation = observe(array, settings, kernel, mask, saturation, frames, noise)
    observation = without_flicker(observation, kernel, settings, gains)
    if on_observed:
        on_observed(observation)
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
    if kernel is not None:
        result = replace(result, psf=(psf if isinstance(psf, Psf) else Psf(kernel, "file")).record())
    if array.dtype == np.float32:
        result = replace(result, image=result.image.astype(np.float32))
    return replace(result, seconds=replace(result.seconds, total=time.perf_counter() - started))


def _estimate(
    preparation: Preparation, spacing: Sequence[float] | None, settings: Settings, progress: Progress
) -> Result:
    started, problem = time.perf_counter(), preparation.problem
    weights = difference_weights(preparation.layout, spacing)
    if problem.blur is not None and settings.refine is not False:
        return _deconvolve(preparation, weights, settings, progress)
    solution = simplest(preparation, weights, settings, progress)
    result = solved_result(preparation, settings, solution)
    solved = time.perf_counter()
    # Where the SMRE found no way into the region, a bolder image is not to be trusted either.
    wanted = settings.refine is not False and result.feasible
    if wanted:
        picture = refined(preparation, solution.image, weights, settings.tolerance, progress)
        known = replace(
            solution, objective=result.objective / preparation.units.scale**problem.penalty.degree
        )
        better = solved_result(preparation, settings, known, picture.image)
        if better.feasible and not picture.compromise:
            result = replace(better, refined=True, converged=result.converged)
        else:
            note = "The refined image did not fit the data, so this is the SMRE itself."
            result = replace(result, warnings=(*result.warnings, note))
    refining = time.perf_counter() - solved if wanted else 0.0
    return replace(result, seconds=Seconds(preparation.calibrate_seconds, solved - started, refining, 0.0))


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
    # The bound and the history are of a distance, not of the regularizer.
    solution = replace(solution, lower_bound=None, objective=None, history=(), local_weights=None)
    result = solved_result(preparation, settings, solution, solution.image)
    return replace(
        result, seconds=Seconds(preparation.calibrate_seconds, time.perf_counter() - started, 0, 0)
    )
