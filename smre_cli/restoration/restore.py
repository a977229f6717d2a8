"""One array, from data to Result."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.grids import Array
from smre_cli.kernels import report_compiling, use_threads
from smre_cli.multiscale.systems import build_system
from smre_cli.progress import Progress, silent
from smre_cli.regularizers import REGULARIZERS
from smre_cli.restoration.diagnosis import explain
from smre_cli.restoration.formulate import difference_weights
from smre_cli.restoration.layout import Layout
from smre_cli.restoration.observation import Observation, checked_array, checked_psf, observe, with_some_noise
from smre_cli.restoration.preparation import Preparation, prepare
from smre_cli.restoration.result import Result, Seconds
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
    progress: Progress = silent,
) -> Result:
    """Find the SMRE of a signal, image or volume.

    ``mask`` is true at missing pixels, ``saturation`` is the most that the file's bit depth holds, and
    ``frames`` are neighbouring time frames, which only inform the noise estimate.
    """
    started = time.perf_counter()
    array = checked_array(data)
    kernel = None if psf is None else checked_psf(psf, array.ndim)
    observation = observe(array, settings, kernel, mask, saturation, frames)
    seen = observation.values[observation.observed]
    if seen.min() == seen.max() or (observation.noiseless and kernel is None and seen.size == array.size):
        result = _unchanged(observation, spacing, settings)
    else:
        with report_compiling(progress), use_threads(settings.threads, array.size):
            preparation = prepare(with_some_noise(observation), kernel, spacing, settings, progress)
            result = _estimate(preparation, settings, progress)
    if array.dtype == np.float32:
        result = replace(result, image=result.image.astype(np.float32))
    return replace(result, seconds=replace(result.seconds, total=time.perf_counter() - started))


def _estimate(preparation: Preparation, settings: Settings, progress: Progress) -> Result:
    started = time.perf_counter()
    problem, observation, units = preparation.problem, preparation.observation, preparation.units
    solution = solve(
        problem, settings.tolerance, settings.max_iterations, progress, settings.solver, settings.history
    )
    objective, gap = problem.objective(solution.image), None
    if solution.lower_bound is not None:
        gap = min(max(1 - solution.lower_bound / objective, 0.0), 1.0) if objective > 0 else 0.0
    scan = problem.scan(problem.residual(solution.image), 1 + settings.tolerance)
    violations = preparation.violations(scan)
    feasible = scan.max_ratio <= 1 + settings.tolerance
    converged = solution.converged and feasible
    notes = (*observation.notes, *_threshold_notes(settings), *explain(problem, solution, violations))
    image, extended = _in_own_units(preparation, solution.image)
    to_own_units, weights = units.scale**problem.penalty.degree, solution.local_weights
    return Result(
        image=image,
        extended=extended,
        noise=observation.noise,
        constraints=problem.region.constraints,
        active_constraints=solution.active_constraints,
        max_ratio=scan.max_ratio,
        feasible=feasible,
        violations=violations,
        objective=objective * to_own_units,
        gap=gap,
        iterations=solution.iterations,
        converged=converged,
        solver=solution.solver,
        coverage=preparation.bounds.coverage,
        guarantee=preparation.guarantee,
        certified="simplest" if converged else "consistent" if feasible else "nothing",
        refined=False,
        masked_pixels=int(np.count_nonzero(~observation.observed)),
        warnings=notes,
        seconds=Seconds(preparation.calibrate_seconds, time.perf_counter() - started, 0.0, 0.0),
        history=tuple(replace(step, objective=step.objective * to_own_units) for step in solution.history),
        local_weights=None if weights is None else weights.reshape(image.shape),
    )


def _in_own_units(preparation: Preparation, solved: Array) -> tuple[Array, Array]:
    """The solver's image on the data's own axes, without and with the blur's margin."""
    layout, blur, observation = preparation.layout, preparation.problem.blur, preparation.observation
    extended = preparation.units.zero + preparation.units.scale * solved
    if blur is not None:
        return extended[blur.view].copy().reshape(layout.shape), extended.reshape(
            layout.from_grid(extended.shape, 1)
        )
    image = extended.reshape(layout.shape)
    # A saturated pixel is unconstrained, but known to be at least as bright as it reads.
    np.maximum(image, observation.values, out=image, where=observation.saturated)
    return image, image


def _unchanged(observation: Observation, spacing: Sequence[float] | None, settings: Settings) -> Result:
    """Constant data are their own estimate, and so are data without noise or blur."""
    observed, values = observation.observed, observation.values
    image = np.where(observed | observation.saturated, values, values[observed][0])
    layout = Layout(values.shape)
    system = build_system(settings.sets, layout.grid)
    objective = REGULARIZERS[settings.regularizer](difference_weights(layout, spacing)).value(
        image.reshape(layout.grid)
    )
    notes = ["Found no noise, so the image is unchanged. Give --sigma to smooth it anyway."] * (objective > 0)
    return Result(
        image=image,
        extended=image,
        noise=observation.noise,
        constraints=system.boxes * (2 if settings.statistic == "both" else 1),
        active_constraints=0,
        max_ratio=0.0,
        feasible=True,
        violations=(),
        objective=objective,
        gap=0.0,
        iterations=0,
        converged=True,
        solver="none",
        coverage=None,
        guarantee="none",
        certified="consistent",
        refined=False,
        masked_pixels=int(np.count_nonzero(~observed)),
        warnings=(*observation.notes, *notes),
        seconds=Seconds(0.0, 0.0, 0.0, 0.0),
    )


def _threshold_notes(settings: Settings) -> list[str]:
    if settings.threshold is None or settings.balance in ("fourth-root", "none"):
        return []
    return [
        f"--balance {settings.balance} needs the simulation that --threshold skips, so fourth-root was used."
    ]
