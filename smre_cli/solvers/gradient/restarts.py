"""Restarting from the mean of recent iterates, where a solver circles its solution instead of nearing it."""

import math

import numpy as np

from smre_cli.grids import Array
from smre_cli.solvers.gradient.iterates import inner_products

# Most solves end before this iteration, and pay nothing.
_FROM = 200
# Each round lasts until the iteration count has grown by this factor.
_GROWTH = 1.4
# Circling means ending a round no further from its start than this share of the way travelled.
_STRAIGHT = 0.75


class Restarts:
    """Watches the first array, and overwrites all of them in place."""

    def __init__(self, *arrays: Array) -> None:
        self._arrays = arrays
        self._sums: list[Array] = []
        self._began = self._count = 0
        self._travelled = 0.0

    def check(self, iteration: int) -> None:
        if iteration < _FROM:
            return
        watched = self._arrays[0]
        if not self._sums:
            self._sums = [array.copy() for array in self._arrays]
            self._first, self._last = watched.copy(), watched.copy()
            self._began, self._count, self._travelled = iteration, 1, 0.0
            return
        for total, array in zip(self._sums, self._arrays, strict=True):
            total += array
        self._count += 1
        self._travelled += _distance(watched, self._last)
        self._last[...] = watched
        if iteration >= _GROWTH * self._began and self._count > 3:
            if _distance(watched, self._first) < _STRAIGHT * self._travelled:
                for total, array in zip(self._sums, self._arrays, strict=True):
                    np.divide(total, self._count, out=array)
            self.forget()

    def forget(self) -> None:
        """Begin a new round at the next check."""
        self._sums = []


def _distance(first: Array, second: Array) -> float:
    difference = first - second
    return math.sqrt(inner_products(difference, difference)[0])
