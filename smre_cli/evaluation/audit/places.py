"""From the thousands of boxes that one fault violates to the few that show where it is."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BoxRegion, Scan

# Boxes this far apart in size can show different faults in one place.
_OTHER_SCALE = 16


def tightest_boxes(region: BoxRegion, scan: Scan, most: int) -> list[int]:
    """Indices into the scan's boxes, the strongest evidence first."""
    starts, shapes = region.corners(scan.boxes)
    sizes, distances = shapes.prod(axis=1), region.distances(scan)
    # Over an even fault the distance grows as the root of the size. A smaller power keeps such a fault
    # whole, but prefers two tight boxes to one that takes in both.
    merits, densities = distances / sizes**0.25, distances / np.sqrt(sizes)
    free, explained = np.ones(len(sizes), bool), np.zeros(len(sizes))
    chosen: list[int] = []
    while len(chosen) < most and free.any():
        index = int(np.where(free, merits, -np.inf).argmax())
        chosen.append(index)
        touching = _touching(starts, shapes, index)
        explained += touching * distances[index] ** 2
        sharper = (sizes * _OTHER_SCALE <= sizes[index]) & (densities > 4 * densities[index])
        broader = (sizes >= sizes[index] * _OTHER_SCALE) & (distances**2 > 9 * explained)
        free &= ~touching | sharper | broader
    return chosen


def _touching(starts: Array, shapes: Array, index: int) -> Array:
    """Which boxes overlap this one or its rim, which holds what a fault of another shape leaves over."""
    rim = shapes[index] // 4 + 1
    first, last = starts[index] - rim, starts[index] + shapes[index] + rim
    return ((starts < last) & (starts + shapes > first)).all(axis=1)
