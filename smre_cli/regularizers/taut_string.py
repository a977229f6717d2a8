"""The exact proximal map of total variation in one dimension."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import ordered_kernel


@ordered_kernel
def taut_string(signal: Array, weight: float) -> Array:
    """The u that minimises |u - signal|**2 / 2 + weight * sum |u[i + 1] - u[i]|, in linear time.

    It is the slope of the shortest path that stays within ``weight`` of the signal's running sum.
    From the last point known to be on that path, two chains lead to the newest ceiling and floor.
    """
    count = len(signal)
    slopes = np.empty(count)
    places, heights = np.zeros((2, count + 1), np.int64), np.zeros((2, count + 1))
    first, last = np.zeros(2, np.int64), np.zeros(2, np.int64)
    total = 0.0
    for place in range(1, count + 1):
        total += signal[place - 1]
        # The path ends on the running sum, so there the ceiling's chain is all that is left of it.
        for side in range(2 if place < count else 1):
            other, sign = 1 - side, 1.0 - 2.0 * side
            height = total + sign * weight if place < count else total
            while last[side] > first[side]:
                end = last[side]
                start, base = places[side, end - 1], heights[side, end - 1]
                old = (heights[side, end] - base) / (places[side, end] - start)
                if sign * old < sign * (height - base) / (place - start):
                    break
                last[side] -= 1
            # A straight line to the new point may cross the other chain, whose corners then join the path.
            while last[side] == first[side] and last[other] > first[other]:
                start, base = places[other, first[other]], heights[other, first[other]]
                stop, top = places[other, first[other] + 1], heights[other, first[other] + 1]
                slope = (top - base) / (stop - start)
                if sign * (height - base) / (place - start) >= sign * slope:
                    break
                slopes[start:stop] = slope
                first[other] += 1
                places[side, first[side]], heights[side, first[side]] = stop, top
            last[side] += 1
            places[side, last[side]], heights[side, last[side]] = place, height
    for corner in range(first[0], last[0]):
        start, stop = places[0, corner], places[0, corner + 1]
        slopes[start:stop] = (heights[0, corner + 1] - heights[0, corner]) / (stop - start)
    return slopes
