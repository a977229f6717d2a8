"""The general estimator's confidence region: from the rows of a matrix, or from a named set system."""

from typing import Any

import numpy as np

from smre_cli.errors import DataError, SettingsError
from smre_cli.grids import Grid
from smre_cli.multiscale.calibration.balance import Bounds, given_bounds, least_draws, simulated_bounds
from smre_cli.multiscale.calibration.simulation import default_draws
from smre_cli.multiscale.dictionary import DictionaryRegion
from smre_cli.multiscale.frames.region import gaussian_region
from smre_cli.multiscale.region import BoxRegion
from smre_cli.multiscale.systems import LINEAR, STATISTICS, SetSystem
from smre_cli.operators.matrix import MatrixDictionary, checked_operator
from smre_cli.progress import Progress
from smre_cli.restoration.region.calibrate import build_sets, find_bounds
from smre_cli.restoration.settings import Settings

_MOST_DRAWS = 1_000_000
# The simulation holds this many numbers at a time.
_BATCH = 2**20


def named_region(
    grid: Grid, settings: Settings, progress: Progress
) -> tuple[BoxRegion | DictionaryRegion, Bounds]:
    system = build_sets(settings, grid)
    bounds, _, _ = find_bounds(system, settings, progress)
    if isinstance(system, SetSystem):
        return BoxRegion(system, bounds.values), bounds
    return gaussian_region(system, bounds.values[:, LINEAR], None), bounds


def weighted_region(
    weights: Any, grid: Grid, settings: Settings, progress: Progress
) -> tuple[DictionaryRegion, Bounds]:
    """Every row's inner product with the residual is held within one threshold."""
    rows, samples = checked_operator(weights, "weights"), int(np.prod(grid))
    if rows.shape[1] != samples:
        raise DataError(
            f"The weights have {rows.shape[1]} columns but the data have {samples} values. "
            "Give one row for each test, with a column for each value."
        )
    one_scale = (np.ones(1), STATISTICS[LINEAR], "none")
    if settings.threshold is not None:
        bounds = given_bounds(settings.threshold, *one_scale)
    else:
        maxima = np.empty((_draws(grid, settings), 1, len(STATISTICS)))
        generator, batch = np.random.default_rng(settings.seed), max(_BATCH // max(rows.shape), 1)
        for first in range(0, len(maxima), batch):
            part = maxima[first : first + batch]
            noise = generator.standard_normal((len(part), samples))
            part[:] = np.abs(rows.matmat(noise.T)).max(axis=0)[:, None, None]
            progress("calibrating", first + len(part), len(maxima))
        bounds = simulated_bounds(maxima, *one_scale, settings.alpha)
    # The solvers' first penalties suit a dictionary of about unit norm.
    norm = MatrixDictionary(rows, grid).norm
    return DictionaryRegion(
        MatrixDictionary(rows * (1 / norm), grid), bounds.values[0, LINEAR] / norm
    ), bounds


def _draws(grid: Grid, settings: Settings) -> int:
    least = least_draws("none", settings.alpha)
    draws = settings.draws or max(default_draws(grid), least)
    if not least <= draws <= _MOST_DRAWS:
        raise SettingsError(
            f"Cannot reach alpha {settings.alpha:g} with {draws:,} draws: it takes {least:,}, "
            f"and the limit is {_MOST_DRAWS:,}. Change draws or alpha, or give a threshold."
        )
    return draws
