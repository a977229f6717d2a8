"""Aiming a little inside the region, for solvers whose image meets the constraints only in the limit."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.region import BoxRegion, Scan
from smre_cli.multiscale.systems import QUADRATIC

_LARGEST = 0.3
_FASTEST = 0.03
_BUDGET = 0.3


class Margins:
    """One margin for each (scale, statistic): it grows by what the image misses by, and otherwise fades."""

    def __init__(self, region: BoxRegion) -> None:
        self._values = np.zeros_like(region.bounds)
        self._most = np.full_like(region.bounds, _LARGEST)
        # A sum of squares cannot go much below its mean, however the image is chosen.
        room = np.maximum(region.bounds[:, QUADRATIC] / region.system.sizes - 1, 0)
        self._most[:, QUADRATIC] = np.minimum(room / 4, _LARGEST)

    def follow(self, scan: Scan, tolerance: float, prices: Array | None = None) -> Array:
        """``prices`` are the shares of the objective that a margin of one would cost."""
        excess = scan.peaks - 1
        self._values = np.where(
            excess > tolerance, self._values + np.minimum(excess, _FASTEST), 0.8 * self._values
        )
        self._values = np.minimum(self._values, self._most)
        if prices is not None:
            # No margin may cost more than its part of the tolerance, or optimality is out of reach.
            costs = np.sort((prices * self._values).ravel())
            spent = np.cumsum(costs) - costs
            each = ((_BUDGET * tolerance - spent) / np.arange(len(costs), 0, -1)).max()
            self._values = np.minimum(self._values, each / np.maximum(prices, 1e-30))
        return self._values
