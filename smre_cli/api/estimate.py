"""What the general estimator returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smre_cli.solvers.history import Step


@dataclass(frozen=True)
class Estimate:
    """The simplest unknown that fits the data, and what the solver reached."""

    image: NDArray[np.floating]
    # The common limit of the statistics, in noise levels. The per-scale rule has none.
    threshold: float | None
    # The simulated probability that the truth meets every constraint; None with a given threshold.
    coverage: float | None
    constraints: int
    active_constraints: int
    # The largest statistic over its bound, from a scan of every constraint.
    max_ratio: float
    objective: float
    iterations: int
    converged: bool
    solver: str
    history: tuple[Step, ...]
    # With quadratic constraints alone, ``image`` also minimises objective + sum(data_weights * r**2) / 2
    # without constraints, where r = operator @ image - data. None where no solver keeps such weights.
    data_weights: NDArray[np.floating] | None
    warnings: tuple[str, ...]
