"""Which filters run, in what order and at which scales."""

from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.refine.cosines import cosine_noise
from smre_cli.refine.groups import Grouping, group_noise
from smre_cli.refine.scene import Scene, enlarge, halve


@dataclass(frozen=True)
class _Recipe:
    """Windows and patches are counted in pixels, and shaped to suit the grid."""

    first_window: int
    cut: Grouping
    cut_strength: float
    wiener: Grouping
    wiener_strength: float
    # The first cosine pass's share of the Wiener pass's guide, and the last one's share of the result.
    first_share: float
    last_window: int
    last_share: float
    # The next coarser scale's share of the low frequencies, and the Gaussian blur that says which are low.
    coarse_share: float
    coarse_blur: float


# By number of dimensions. A signal has few overlapping patches to average, so each is filtered harder.
_RECIPES = {
    1: _Recipe(16, Grouping(24, 32, 4), 1.6, Grouping(20, 32, 4), 1.3, 0.5, 24, 0.1, 1.0, 2.6),
    2: _Recipe(49, Grouping(64, 32, 4), 1.3, Grouping(36, 56, 4), 0.7, 0.2, 144, 0.2, 0.85, 2.4),
    3: _Recipe(256, Grouping(100, 32, 3), 1.35, Grouping(48, 48, 3), 0.75, 0.2, 256, 0.25, 1.0, 1.8),
}
_FIRST_STRENGTH = 0.5
# The variance of a filled pixel, as a share of an observed one's. Filters divide by it.
_FILLED_SHARE = 0.05


def find_noise(scene: Scene, pilot: Array, observed: Array | None = None) -> Array:
    """The noise in each pixel, given ``pilot``, the data less a cautious estimate.

    Patches are too small to remove slow noise, so the low frequencies come from the data at half size.
    """
    own = scene
    # A filled pixel has no noise of its own. Once binned, it repeats that of its neighbours.
    if observed is not None:
        own = replace(scene, variance=np.where(observed, scene.variance, _FILLED_SHARE * scene.variance))
    noise = _at_one_scale(own, pilot)
    if axes := scene.halvable_axes():
        coarse, unit = scene.halved(axes)
        change = unit * find_noise(coarse, halve(pilot, axes) / unit) - halve(noise, axes)
        recipe = _RECIPES[scene.dimensions]
        noise += recipe.coarse_share * enlarge(change, axes, scene.shape, recipe.coarse_blur)
    return noise


def _at_one_scale(scene: Scene, pilot: Array) -> Array:
    recipe = _RECIPES[scene.dimensions]
    first = cosine_noise(scene, recipe.first_window, pilot, _FIRST_STRENGTH)
    # The pilot steadies the matching, and a fifth of the raw data restores the detail that it lacks.
    cut = group_noise(scene, recipe.cut, 0.4 * (pilot + first), None, recipe.cut_strength)
    guide = _blend(cut, first, recipe.first_share)
    wiener = group_noise(scene, recipe.wiener, _blend(cut, pilot, 0.5), guide, recipe.wiener_strength)
    last = cosine_noise(scene, recipe.last_window, _blend(cut, wiener, 0.5), 1.0)
    return _blend(wiener, last, recipe.last_share)


def _blend(main: Array, other: Array, share: float) -> Array:
    return main + share * (other - main)
