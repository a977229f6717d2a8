"""Holding the residual in a box region by projecting onto it."""

import math
from dataclasses import replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.projection.working_set import Projector
from smre_cli.multiscale.region import Scan
from smre_cli.solvers.general.balancing import balanced, dot
from smre_cli.solvers.general.margins import Margins
from smre_cli.solvers.general.splitting import relax
from smre_cli.solvers.gradient.iterates import Trail
from smre_cli.solvers.problem import Problem

# With fewer sweeps a step, thousands of nested boxes keep the image from settling.
_QUICK_SWEEPS, _MOST_SWEEPS = 3, 30
_MOST_SCANS = 6


class ProjectedFit:
    """``allowed`` is the residual's twin inside the region, and ``force`` the dual that ties the two.

    A ``thorough`` projection scans for new constraints and repeats Dykstra's sweep until it settles.
    Otherwise there are a few sweeps a step. ``force_limit`` caps the force at any pixel.
    """

    dictionary = None

    def __init__(
        self,
        problem: Problem,
        dtype: np.dtype,
        penalty: float,
        tolerance: float,
        thorough: bool = False,
        force_limit: float | None = None,
    ) -> None:
        self._problem, self._tolerance = problem, tolerance
        self._thorough, self._force_limit = thorough, force_limit
        self._projector = Projector(problem.region, dtype, problem.keep_flux)
        self._margins, self._aiming = Margins(problem.region), False
        self.penalty, self.most_penalty = penalty, math.inf
        self.allowed, self.force, self.relaxed_force, self._excess = np.zeros((4, *problem.data.shape), dtype)
        self._point = np.zeros_like(self.allowed)
        self._trail = Trail(self.force)

    def ascend(self, residual: Array, relaxation: float = 1.0) -> None:
        point = residual + self.relaxed_force * (1 / self.penalty)
        if self._force_limit is None:
            self._project(point)
            self.force = self.penalty * (point - self.allowed)
        else:
            # What would exceed the limit stays as residual outside the region.
            self._project(point - self._excess)
            self.force = np.clip(self.penalty * (point - self.allowed), -self._force_limit, self._force_limit)
            self._excess = point - self.allowed - self.force / self.penalty
        relax(self.relaxed_force, self.force, relaxation)

    def _project(self, point: Array) -> None:
        self._point = point
        if not self._thorough:
            for _ in range(_QUICK_SWEEPS):
                self._projector.project(point, self.allowed)
            return
        first = self.allowed.copy()
        self._projector.project(point, self.allowed)
        self._rescan()
        for _ in range(_MOST_SWEEPS):
            previous = self.allowed.copy()
            self._projector.project(point, self.allowed)
            latest, whole = self.allowed - previous, self.allowed - first
            if dot(latest, latest) <= 1e-3 * dot(whole, whole):
                break

    def _rescan(self) -> float:
        scan = self._projector.scan(self.allowed, 1 + self._tolerance / 4)
        self._projector.update(scan)
        return scan.max_ratio

    def slack(self, residual: Array) -> float:
        """The constraints' part of the duality gap, with what aiming inside the region costs."""
        aim = self.penalty * abs(self._projector.allowance() - self._projector.allowance(tightened=True))
        return aim + abs(dot(self.force, residual - self.allowed - self._excess))

    def follow(self, scan: Scan, nearly_optimal: bool) -> None:
        """Bring the working set up to date, and learn from a scan of the image's own residual."""
        if self._problem.linearization is not None:
            self._problem.linearization.follow(self.allowed)
            self._projector.rebuild()
        # A scan finds one box of a scale in each neighbourhood, and at a strong edge dozens may bind.
        ratio = self._rescan()
        for _ in range(_MOST_SCANS - 1):
            if ratio < 1.2:
                break
            self._projector.project(self._point, self.allowed)
            ratio = self._rescan()
        # Margins do not mend a working set that lacks boxes. Once begun they must go on, so as to fade.
        complete = ratio < 1.02
        self._aiming = self._aiming or (nearly_optimal and complete and self._force_limit is None)
        if self._aiming:
            misses = replace(scan, peaks=scan.peaks * complete)
            self._projector.tighten(self._margins.follow(misses, self._tolerance))

    def adapt(self, iteration: int, change: Array, factor: float) -> None:
        """Tune the penalty, given the recent change of the residual or of the image."""
        (moved,) = self._trail.changes(iteration, self.force)
        penalty = min(balanced(self.penalty, factor, moved, change, iteration), self.most_penalty)
        self._projector.rescale(self.penalty / penalty)
        self.penalty = penalty

    @property
    def active(self) -> int:
        return self._projector.active

    def local_weights(self) -> Array:
        return self._projector.fields()[1] * self.penalty
