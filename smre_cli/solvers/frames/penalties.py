"""The frame solver's penalties, which follow the solve instead of being chosen."""

import math

from smre_cli.grids import Array
from smre_cli.solvers.gradient.iterates import inner_products

# The factors that relate a penalty to how far its dual moves against its primal. Measured on photographs
# and micrographs, with and without blur.
_GRADIENT_FACTOR = _FLOOR_FACTOR = 2.0


class Penalties:
    """One for the gradient, one for the data and one for positivity.

    With ``projected``, the solver ends with an exact projection, so that only optimality matters.
    """

    def __init__(self, nonnegative: bool, projected: bool) -> None:
        self.gradient, self.floor, self._projected = 1.0, 0.3 * nonnegative, projected
        self.data, self._data_factor = (0.5, 1.0) if projected else (2.0, 2.0)
        # Changes die down, which convergence needs.
        self._freedom = 1.0

    def adapt(
        self,
        lag: float,
        most_data: float,
        gradient: Array,
        image: Array,
        residual: Array,
        dual: Array,
        force: Array,
        floor: Array | None = None,
    ) -> None:
        """The arrays are recent changes. ``lag`` is how far feasibility is behind optimality, as a ratio.

        A larger data penalty meets the constraints sooner and lowers the objective later.
        """
        if not self._projected:
            change = _clip(lag ** (0.2 * self._freedom), 0.7, 1.4)
            self._data_factor = _clip(self._data_factor * change, 0.3, 300)
        self.gradient = self._moved(self.gradient, _GRADIENT_FACTOR, dual, gradient)
        self.data = min(self._moved(self.data, self._data_factor, force, residual), most_data)
        if floor is not None:
            self.floor = self._moved(self.floor, _FLOOR_FACTOR, floor, image)
        self._freedom *= 0.99

    def _moved(self, penalty: float, factor: float, dual: Array, primal: Array) -> float:
        ratio = inner_products(dual, dual)[0] / (inner_products(primal, primal)[0] + 1e-30)
        target = max(factor * math.sqrt(ratio), 1e-4)
        return penalty * _clip((target / penalty) ** (0.4 * self._freedom), 0.5, 2.0)


def _clip(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)
