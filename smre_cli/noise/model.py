"""What the noise looks like: its variance at each intensity and its correlation between neighbours."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

NoiseKind = Literal["gaussian", "poisson", "poisson-gaussian"]

# For each axis, the noise's correlation at lags 1, 2, ...; the axes multiply. Empty means white.
Correlation = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class NoiseModel:
    """A pixel reads ``offset + gain * photons + read_noise * standard normal``, in the data's own units.

    Gaussian noise is the case ``gain == 0``, where ``read_noise`` is sigma.
    """

    model: NoiseKind
    gain: float = 0.0
    offset: float = 0.0
    read_noise: float = 0.0
    correlation: Correlation = ()
    estimated: bool = False

    @property
    def sigma(self) -> float:
        """The standard deviation of the part that does not depend on the signal."""
        return self.read_noise

    def variance(self, intensity: NDArray[np.floating]) -> NDArray[np.floating]:
        """The variance of a pixel whose mean is ``intensity``."""
        return self.gain * np.maximum(intensity - self.offset, 0.0) + self.read_noise**2

    def record(self) -> dict[str, Any]:
        """The ``noise`` field of a report."""
        fields: dict[str, Any] = {"model": self.model, "estimated": self.estimated}
        if self.model == "gaussian":
            fields["sigma"] = self.sigma
        else:
            fields.update(gain=self.gain, offset=self.offset, read_noise=self.read_noise)
        if self.correlation:
            fields["correlation"] = [list(lags) for lags in self.correlation]
        return fields
