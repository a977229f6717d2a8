"""The benefit of the doubt under blur: light from outside the field of view is unknown.

An image passes if some margin around it makes it fit. This looks for one.
"""

import itertools

import numpy as np
from scipy.optimize import Bounds, minimize

from smre_cli.evaluation.audit.examination import Examination, examine
from smre_cli.grids import Array
from smre_cli.multiscale.region import BOX, BoxRegion
from smre_cli.multiscale.summed_area import box_sums, empty_tables, fill_tables
from smre_cli.multiscale.systems import LINEAR
from smre_cli.operators.convolution import Convolution
from smre_cli.solvers.problem import Problem

_ROUNDS = 20
# The steps in a round, and how many rounds may stall. A near miss deserves more, as it may yet pass.
_NEAR_MISS, _EFFORT_IF_NEAR, _EFFORT_IF_FAR = 1.05, (100, 4), (20, 2)
# A round has stalled if it leaves more than this share of the least excess so far.
_STALLED = 0.8


def examine_blurred(
    problem: Problem, blur: Convolution, image: Array, observed: Array | None, allowed: Array
) -> Examination:
    """Start from the least-squares margin, then move it to relieve the boxes that are still violated."""
    extended = blur.fit_margin(image, problem.data, observed)
    best = examine(problem, problem.residual(extended), allowed)
    outside = np.ones(blur.extended, bool)
    outside[blur.view] = False
    if best.fits or not outside.any():
        return best
    # A wild margin could explain away errors deep inside, through the faint tails of the PSF.
    low, high = extended.min(), extended.max()
    sane = Bounds(low - (high - low) / 2, high + (high - low) / 2)
    boxes, latest, stalls = np.zeros(0, BOX), best, 0

    def penalty(margin: Array, excess: _Excess, unit: float) -> tuple[float, Array]:
        extended[outside] = margin
        value, gradient = excess(problem.residual(extended))
        return value / unit, blur.adjoint(gradient)[outside] / unit

    for _ in range(_ROUNDS):
        steps, patience = _EFFORT_IF_NEAR if best.shares.max() < _NEAR_MISS else _EFFORT_IF_FAR
        if stalls >= patience:
            break
        if problem.linearization:
            for _ in range(10):
                problem.linearization.follow(latest.residual)
        boxes = np.union1d(boxes, problem.scan(latest.residual, 1.0).boxes)
        excess = _Excess(problem.region, boxes, (1 + allowed) / 2)
        options = {"maxfun": steps, "maxcor": 6, "ftol": 1e-12, "gtol": 0}
        # The optimiser's first step and its test for progress both assume values of about one.
        fixed = (excess, excess(latest.residual)[0] or 1.0)
        found = minimize(penalty, extended[outside], fixed, "L-BFGS-B", True, bounds=sane, options=options)
        extended[outside] = found.x
        latest = examine(problem, problem.residual(extended), allowed)
        if latest.fits:
            return latest
        now, before = _total_excess(problem.region, latest), _total_excess(problem.region, best)
        best, stalls = latest if now < before else best, stalls + (now > _STALLED * before)
    return best


def _total_excess(region: BoxRegion, examination: Examination) -> float:
    return float(np.square(region.distances(examination.scan)).sum())


class _Excess:
    """Half the sum of the squared distances from some boxes' constraints, and its gradient."""

    def __init__(self, region: BoxRegion, boxes: Array, ratios: Array) -> None:
        self._weighting, self._linear = region.weighting, boxes["statistic"] == LINEAR
        self._starts, self._shapes = region.corners(boxes)
        self._centres, self._bounds = region.limits(boxes, region.bounds * ratios).T
        # A linear bound is a few standard deviations of its sum, whatever the weights.
        self._spreads = self._bounds / 4
        self._tables = empty_tables(region.system.grid)

    def __call__(self, residual: Array) -> tuple[float, Array]:
        weighting = self._weighting
        if weighting is not None and weighting.shift is not None:
            residual = residual - weighting.shift
        weights = None if weighting is None else weighting.weights
        fill_tables(np.ascontiguousarray(residual), weights, np.array([1, 2]), self._tables)
        sums, squares = (box_sums(table, self._starts, self._shapes) for table in self._tables)
        sums, norms = sums - self._centres, np.sqrt(np.maximum(squares, 1e-30))
        beyond_sum = self._linear * np.maximum(np.abs(sums) - self._bounds, 0) / self._spreads
        beyond_norm = ~self._linear * np.maximum(norms - np.sqrt(self._bounds), 0)
        pull = self._painted(beyond_sum * np.sign(sums) / self._spreads, residual.shape)
        stretch = self._painted(beyond_norm / norms, residual.shape) * residual
        gradient = pull + stretch if weights is None else weights[0] * pull + weights[1] * stretch
        return float(np.square(beyond_sum + beyond_norm).sum() / 2), gradient

    def _painted(self, values: Array, grid: tuple[int, ...]) -> Array:
        """For each pixel, the sum of the values of the boxes that cover it."""
        steps = np.zeros(grid)
        for corner in itertools.product((0, 1), repeat=3):
            places = self._starts + self._shapes * corner
            inside = (places < grid).all(axis=1)
            np.add.at(steps, tuple(places[inside].T), (-1) ** sum(corner) * values[inside])
        for axis in np.flatnonzero(np.array(grid) > 1):
            np.cumsum(steps, axis=axis, out=steps)
        return steps
