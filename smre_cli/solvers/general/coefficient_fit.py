"""Holding the residual in its region through one multiplier for every constraint."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.dictionary import Dictionary
from smre_cli.multiscale.region import BoxRegion, Scan
from smre_cli.solvers.general.balancing import balanced, dot
from smre_cli.solvers.general.box_dictionary import BoxDictionary
from smre_cli.solvers.general.splitting import relax
from smre_cli.solvers.gradient.iterates import Trail
from smre_cli.solvers.problem import Problem


class CoefficientFit:
    """For linear constraints. ``force`` is the sum of the elements, each times its multiplier."""

    def __init__(self, problem: Problem, dtype: np.dtype, penalty: float) -> None:
        region = problem.region
        self.dictionary: Dictionary
        if isinstance(region, BoxRegion):
            self.dictionary = boxes = BoxDictionary(region)
            lower, upper = boxes.intervals(problem.keep_flux)
        else:
            self.dictionary, upper = region.dictionary, np.asarray(region.bounds)
            lower = -upper
        self._lower, self._upper = lower.astype(dtype), upper.astype(dtype)
        self.penalty = penalty / self.dictionary.norm
        self.multipliers, self._relaxed = np.zeros((2, self.dictionary.size), dtype)
        self.force, self.relaxed_force = np.zeros((2, *problem.data.shape), dtype)
        self._trail = Trail(self.multipliers)

    def propose(self, coefficients: Array) -> Array:
        """The multipliers that these coefficients call for: a soft threshold."""
        shifted = self._relaxed * (1 / self.penalty)
        shifted += coefficients
        shifted -= np.clip(shifted, self._lower, self._upper)
        shifted *= self.penalty
        return shifted

    def ascend(self, residual: Array, relaxation: float = 1.0) -> None:
        self.multipliers = self.propose(self.dictionary.analyze(residual))
        self.force = self.dictionary.synthesize(self.multipliers).astype(self.force.dtype, copy=False)
        if relaxation == 1:
            self._relaxed, self.relaxed_force = self.multipliers, self.force
        else:
            relax(self._relaxed, self.multipliers, relaxation)
            relax(self.relaxed_force, self.force, relaxation)

    def slack(self, residual: Array) -> float:
        """The constraints' part of the duality gap."""
        ends = np.where(self.multipliers > 0, self._upper, self._lower)
        return abs(dot(self.multipliers, ends - self.dictionary.analyze(residual)))

    def follow(self, scan: Scan, nearly_optimal: bool) -> None:
        """Every constraint is held already, so a scan teaches nothing."""

    def adapt(self, iteration: int, change: Array, factor: float) -> None:
        """Tune the penalty, given the recent change of the residual or of the image."""
        (moved,) = self._trail.changes(iteration, self.multipliers)
        self.penalty = balanced(self.penalty, factor / self.dictionary.norm, moved, change, iteration)

    @property
    def active(self) -> int:
        return int(np.count_nonzero(self.multipliers))

    def local_weights(self) -> None:
        """Linear constraints have none."""
