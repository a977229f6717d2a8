"""The default under blur: the likelihood fit, moved into the region where that is within reach."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BoxRegion
from smre_cli.noise.model import NoiseModel
from smre_cli.progress import Progress
from smre_cli.refine.deconvolve.clock import Clock
from smre_cli.refine.deconvolve.deblur import Picture, best_picture
from smre_cli.refine.deconvolve.enforcement import enforce
from smre_cli.refine.deconvolve.likelihood import Recording, record
from smre_cli.refine.deconvolve.specimen import describe
from smre_cli.restoration.layout import Layout
from smre_cli.restoration.observation import Observation
from smre_cli.restoration.region.preparation import Preparation
from smre_cli.restoration.settings import Settings
from smre_cli.restoration.smoothing import fill_missing
from smre_cli.solvers.history import Step
from smre_cli.solvers.solve import Solution, nearest

SOLVER = "likelihood"


@dataclass(frozen=True)
class Fitted:
    solution: Solution
    # Whether even the closest fit on the way missed the data by more than a right model does.
    contradicted: bool
    # If the PSF is too wide, the relative width that predicts the data best.
    better_width: float | None


def recording_of(observation: Observation, kernel: Array) -> tuple[Recording, NoiseModel, float, float]:
    """On the grid, with its noise there, and the origin and size of its unit in the data's."""
    layout, noise = Layout(observation.values.shape), observation.noise
    noise = replace(noise, correlation=layout.to_grid(noise.correlation, ()) if noise.correlation else ())
    kinds = (observation.observed.astype(np.int8) - observation.saturated).reshape(layout.grid)
    values = observation.values.reshape(layout.grid)
    if not kinds.all():
        values = fill_missing(values, kinds != 0)
    recording, zero, unit = record(values, kinds, noise, kernel)
    return recording, noise, zero, unit


def fit_likelihood(
    preparation: Preparation, weights: tuple[float, ...], settings: Settings, progress: Progress
) -> Fitted:
    """The solution's image is in the solver's units, and its objective is the penalised likelihood."""
    problem, units, started = preparation.problem, preparation.units, time.perf_counter()
    assert problem.blur is not None
    recording, noise, zero, unit = recording_of(preparation.observation, problem.blur.kernel)
    clock, history = Clock(progress, settings.max_iterations), []
    lowest = (units.zero - zero) / unit if problem.nonnegative else -math.inf
    picture = best_picture(recording, describe(recording, weights, noise.correlation, lowest, clock))

    def watch(objective: float, max_ratio: float) -> None:
        history.append(Step(clock.iterations, time.perf_counter() - started, objective, max_ratio))

    direct = isinstance(problem.region, BoxRegion) and problem.linearization is None
    active = enforce(picture, problem.region, unit / units.scale, settings.tolerance, watch) if direct else 0
    solution = Solution(
        np.zeros(0),
        SOLVER,
        clock.iterations,
        not clock.cut_short,
        active,
        None,
        objective=picture.leader.objective,
    )
    if settings.history:
        solution = replace(solution, history=tuple(history), local_weights=_local_weights(picture))
    image, contradicted, better_width = picture.image(), picture.contradicted, picture.better_width
    del picture
    if not np.isfinite(image).all():
        raise FloatingPointError("the fitted image is not finite")
    image = problem.blur.carry(image, recording.blur).astype(np.float64)
    image *= unit / units.scale
    image += (zero - units.zero) / units.scale
    if problem.nonnegative:
        np.maximum(image, 0, out=image)
    if not (direct or contradicted or clock.cut_short):
        # Frames and the published transforms have no multipliers in the fit.
        moved = nearest(problem, image, settings.tolerance, progress)
        image = moved.image if moved.converged and not moved.strained else image
    return Fitted(replace(solution, image=image), contradicted, better_width)


def _local_weights(picture: Picture) -> Array:
    """How much the data count against the penalty at each pixel."""
    fit = picture.leader
    assert fit.metric is not None
    return np.asarray(
        1 / (picture.strength * np.square(fit.metric[:2].mean(axis=0)[fit.recording.blur.view]))
    )
