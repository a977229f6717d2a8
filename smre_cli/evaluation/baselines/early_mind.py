"""MIND as its authors compute it: Chambolle-Pock with fixed steps from the data, stopped once it slows.

The result is nearly feasible and its TV is nearly the least, but it keeps more of the data's contrast than
the minimiser does. Table 1 of del Alamo, Li, Munk and Werner (2020) matches this image.
"""

import numpy as np

from smre_cli.evaluation.baselines.weighted_tv import weighted_tv
from smre_cli.grids import Array, Grid, as_grid, as_volume
from smre_cli.multiscale.dictionary import Dictionary
from smre_cli.multiscale.frames import build_frame
from smre_cli.multiscale.region import BoxRegion
from smre_cli.multiscale.spec import parse_sets
from smre_cli.multiscale.systems import build_system
from smre_cli.restoration.region.calibrate import calibrate_shape
from smre_cli.restoration.settings import Settings
from smre_cli.solvers.general.box_dictionary import BoxDictionary

# The defaults of the authors' pymindlab package, for a data range of 1.
_CHECK_EVERY = 50
_SLOW = 1e-4
_NEARLY_FEASIBLE = 1.01


def early_mind(
    data: Array,
    sigma: float,
    sets: str,
    *,
    alpha: float = 0.5,
    iterations: int = 500,
    data_range: float = 1.0,
) -> Array:
    """Stops at ``iterations`` at the latest, feasible or not."""
    values = as_volume(np.asarray(data, np.float64) / data_range)
    dictionary = _dictionary(sets, as_grid(data.shape))
    settings = Settings(sets=sets, statistic="linear", balance="none", alpha=alpha, threads=1)
    threshold = calibrate_shape(data.shape, settings).threshold
    assert threshold is not None
    bound, primal_step = threshold * sigma / data_range, 1 / max(data.shape)
    dual_step = 1 / (primal_step * dictionary.norm**2)
    fidelity, flow = np.full(values.shape, 1 / primal_step), np.zeros((3, *values.shape))
    image, change, multipliers = values, np.zeros(values.shape), np.zeros(dictionary.size)
    for iteration in range(1, iterations + 1):
        multipliers += dual_step * dictionary.analyze(image + change - values)
        multipliers -= np.clip(multipliers, -dual_step * bound, dual_step * bound)
        moved = weighted_tv(image - primal_step * dictionary.synthesize(multipliers), fidelity, flow=flow)
        image, change = moved, moved - image
        slow = iteration % _CHECK_EVERY == 0 and np.mean(change**2) < _SLOW**2
        if slow and np.abs(dictionary.analyze(image - values)).max() < _NEARLY_FEASIBLE * bound:
            break
    return data_range * image.reshape(data.shape)


def _dictionary(sets: str, grid: Grid) -> Dictionary:
    if parse_sets(sets).is_frame:
        return build_frame(sets, grid)
    system = build_system(sets, grid)
    return BoxDictionary(BoxRegion(system, np.ones((len(system.scales), 2))))
