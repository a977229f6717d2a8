"""Move a picture into the confidence region, by multipliers on its violated boxes in the same fit."""

import math
from collections.abc import Callable

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.excess import Excess
from smre_cli.multiscale.region import BOX, BoxRegion
from smre_cli.multiscale.scan import BLOCK_DEPTH, BLOCK_HEIGHT, BLOCK_WIDTH
from smre_cli.multiscale.systems import LINEAR
from smre_cli.refine.deconvolve.choice.selection import PACE
from smre_cli.refine.deconvolve.deblur import Picture

# In standard deviations: how far inside its bound a box is aimed, and how near the bound it is watched.
# Without the first, the neighbours of a box that is just met would take turns to be violated.
_AIM, _WATCHED = 0.3, 0.7
# The scan collects boxes from this share of their bound up.
_COLLECTED = 0.92
# Against the likelihood's stiffness of one. The image follows a force on a large box with ease, and one on
# a single pixel or on a sum of squares about as little as it follows the noise: by one part in this many.
_STIFFNESS, _RELUCTANCE = 30.0, 30.0
_STIFFENING = 1.6
# Rounds in all, and rounds in a row that may fail to halve the squared excess.
_ROUNDS, _PATIENCE = 24, 4
# From this many pixels a round takes a second, and patience is half of that.
_LARGE_GRID = 1_000_000
# Pixels times iterations: a minute or two. A near miss on a huge grid is not worth more.
_MOST_WORK = 3e9
# Where the data contradict the model, only a max ratio below this is worth trying.
_NEAR_MISS = 1.5


def enforce(
    picture: Picture, region: BoxRegion, scale: float, tolerance: float, watch: Callable[[float, float], None]
) -> int:
    """``scale`` turns the recording's units into the region's. ``watch`` gets objective and max ratio.

    Returns how many boxes bind. Where the region is out of reach, the picture stays as it was.
    """
    fit, recording = picture.leader, picture.leader.recording
    slope = np.float32(scale * picture.factor)
    fixed = scale * (recording.blur.forward(picture.rest) - recording.values)
    boxes, forces = np.zeros(0, BOX), np.zeros(0)
    start, objective, least, stalls = None, fit.objective, math.inf, 0
    rounds = min(_ROUNDS, int(_MOST_WORK / (PACE * fit.root.size)))
    patience = _PATIENCE if fit.root.size < _LARGE_GRID else _PATIENCE // 2
    for number in range(rounds + 1):
        residual = fixed + slope * fit.model()
        scan = region.scan(residual, _COLLECTED)
        watch(fit.objective, scan.max_ratio)
        if scan.max_ratio <= 1 + tolerance / 2:
            return int(np.count_nonzero(forces))
        distances = Excess(region, scan.boxes, 1.0).distances(residual)
        missed = float(np.square(np.maximum(distances, 0)).sum())
        least, stalls = (missed, 0) if missed < least / 2 else (least, stalls + 1)
        near = scan.max_ratio < _NEAR_MISS
        hopeless = stalls >= patience * (1 + near) or (picture.contradicted and not near)
        if hopeless or picture.better_width or number == rounds or fit.specimen.clock.cut_short:
            break
        if start is None:
            start = fit.root.copy()
            fit.anchor(picture.strength)
        fit.specimen.clock.expect(2 * PACE * fit.root.size)
        known = boxes[forces > 0]
        boxes, places = np.unique(
            np.concatenate([known, scan.boxes[distances > -_WATCHED]]), return_inverse=True
        )
        excess = Excess(region, boxes, 1.0)
        excess.stiffness = _stiffness(region, boxes) * _STIFFENING**number
        excess.leads[places[: len(known)]] = forces[forces > 0]
        excess.leads = excess.leads / excess.stiffness + _AIM

        def term(model: Array, excess: Excess = excess) -> tuple[float, Array]:
            value, gradient = excess(fixed + slope * model)
            return value, np.multiply(gradient, slope, out=gradient)

        fit.descend(picture.strength, PACE + number, term)
        forces = excess.stiffness * np.maximum(
            excess.distances(fixed + slope * fit.model()) + excess.leads, 0
        )
    if start is not None:
        fit.root, fit.objective = start, objective
    return 0


def _stiffness(region: BoxRegion, boxes: Array) -> Array:
    sizes = region.system.sizes[boxes["scale"]]
    # The scan gives a box for each block, so large ones overlap and must share their stiffness.
    kinds = 2 * boxes["scale"] + boxes["statistic"]
    block = np.minimum((BLOCK_DEPTH, BLOCK_HEIGHT, BLOCK_WIDTH), region.system.grid).prod()
    overlap = np.clip(sizes / block, 1, np.bincount(kinds)[kinds])
    return np.asarray(
        _STIFFNESS * (1 + _RELUCTANCE / np.where(boxes["statistic"] == LINEAR, sizes, 1)) / overlap
    )
