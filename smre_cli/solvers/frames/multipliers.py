"""The multipliers of a frame's constraints, and the force that they put on the residual."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import kernel, uint64
from smre_cli.multiscale.frames.region import FrameRegion
from smre_cli.solvers.gradient.iterates import RELAXATION, inner_products

# The stretch grows by this factor a step, up to this share of what the last step would have allowed.
_GROWTH, _SAFETY = 1.05, 0.9


class Multipliers:
    """One for each coefficient, which steps in proportion to its element's share in the identity.

    Steps of that size are safe when every constraint binds. Few do, so in a redundant frame the steps are
    stretched for as long as the force responds weakly enough. ``force_limit`` caps each multiplier, and with
    that the force's root mean square.
    """

    def __init__(self, region: FrameRegion, dtype: np.dtype, force_limit: float) -> None:
        frame = self._frame = region.dictionary
        self.values = np.zeros(frame.size, dtype)
        self.force = np.zeros(frame.grid, dtype)
        self.active = 0
        self._bounds = np.broadcast_to(region.bounds, frame.size).astype(dtype)
        self._edges = np.append(frame.starts, frame.size)
        self._shares = np.array([band.share for band in frame.bands])
        self._limits = min(force_limit, 1e30) * self._shares
        self._stretch = 1.0

    def ascend(self, residual: Array, penalty: float) -> None:
        bands = (self._edges, self._shares, penalty * self._stretch * self._shares, self._limits)
        moved, self.active = _ascend(self._frame.analyze(residual), self._bounds, *bands, self.values)
        change, self.force = self.force, self._frame.synthesize(self.values)
        change -= self.force
        if (response := inner_products(change, change)[0]) > 0:
            allowed = min(_SAFETY * moved / response, 1 / self._shares.min())
            self._stretch = max(min(_GROWTH * self._stretch, allowed), 1.0)

    def measure(self, residual: Array) -> tuple[float, float, float]:
        """The largest ratio, the worth of the room left under binding bounds, and that of exceeding them."""
        return _measure(self._frame.analyze(residual.astype(self.values.dtype)), self._bounds, self.values)

    def excess(self, residual: Array) -> Array:
        """The part of the residual that lies beyond the bounds."""
        coefficients = self._frame.analyze(residual)
        return self._frame.reconstruct(coefficients - coefficients.clip(-self._bounds, self._bounds))


@kernel
def _ascend(
    coefficients: Array,
    bounds: Array,
    edges: Array,
    shares: Array,
    steps: Array,
    limits: Array,
    values: Array,
) -> tuple[float, int]:
    """A relaxed soft threshold. Returns the change's squared length over the shares, and how many bind."""
    real = values.dtype.type
    moved, active = 0.0, 0
    for band in range(len(steps)):
        step, limit, zero, square = real(steps[band]), real(limits[band]), real(0), real(0)
        for index in range(uint64(edges[band]), uint64(edges[band + 1])):
            value = values[index]
            pulled, reach = value + step * coefficients[index], step * bounds[index]
            target = min(max(pulled - min(max(pulled, -reach), reach), -limit), limit)
            change = real(RELAXATION) * (target - value)
            # A released multiplier would otherwise decay into the slow subnormal numbers.
            values[index] = value + change if abs(value + change) > real(1e-15) else zero
            square += change * change
            active += target != zero
        moved += square / shares[band]
    return moved, active


@kernel
def _measure(coefficients: Array, bounds: Array, values: Array) -> tuple[float, float, float]:
    ratio = unused = gained = 0.0
    for index in range(uint64(len(values))):
        ratio = max(ratio, abs(coefficients[index]) / bounds[index])
        term = abs(values[index]) * bounds[index] - values[index] * coefficients[index]
        unused += max(term, 0)
        gained += max(-term, 0)
    return ratio, unused, gained
