"""Projection onto the confidence region, through a working set of the few constraints that bind."""

import math

import numpy as np
from numpy.typing import DTypeLike

from smre_cli.grids import Array
from smre_cli.kernels import granted_threads
from smre_cli.multiscale.dykstra import spread_multipliers, sweep
from smre_cli.multiscale.elements import Cells, Pixels
from smre_cli.multiscale.region import BOX, BoxRegion, Scan
from smre_cli.multiscale.systems import LINEAR, QUADRATIC

# A box leaves the working set after this many scans without binding.
_PATIENCE = 3
# Idle boxes take part in one sweep of this many. One that has just bound is not idle: skipping it
# whenever its multiplier touches zero makes over-relaxed solvers oscillate.
_IDLE_EVERY = 3
_CHEAP_SWEEPS, _MOST_SWEEPS = 3, 27
# Boxes up to this tall are swept stripe by stripe, on several threads, once there are this many.
_STRIPE, _MANY_BOXES = 32, 300


class Projector:
    """Projects a slowly changing point, a Dykstra sweep or a few a call, with multipliers that carry over.

    It knows only the constraints that ``update`` has shown it, so callers ``scan`` now and then.
    ``zero_total`` also holds the residual's weighted sum at zero, where the whole grid is one of the boxes.
    """

    def __init__(self, region: BoxRegion, dtype: DTypeLike, zero_total: bool = False) -> None:
        self.region, self._dtype = region, np.dtype(dtype)
        whole = np.flatnonzero((region.system.shapes == region.system.grid).all(axis=1))
        # The pinned box, if there is one, stays last.
        pinned = [(scale, LINEAR, 0) for scale in whole if zero_total]
        # The whole grid's squares nearly always bind. Without them the first scan finds many idle boxes.
        squares = [(scale, QUADRATIC, 0) for scale in whole if region.bounds[scale, QUADRATIC]]
        self.boxes, self._pinned = np.array(squares + pinned, BOX), len(pinned)
        self.multipliers = np.zeros(len(self.boxes))
        self._idle_scans = np.zeros(len(self.boxes), np.int64)
        self.sweeps_a_call = 1
        self._watched, self._least_error, self._error_before = 0, np.inf, np.inf
        self._awake = np.zeros(len(self.boxes), bool)
        self._room = 1024
        self._bounds = region.bounds
        self.rebuild()

    @property
    def active(self) -> int:
        return int(np.count_nonzero(self.multipliers))

    def project(self, point: Array, out: Array, sweeps: int = 1) -> None:
        elements = self._elements
        if self._shift is not None:
            point = np.subtract(point, self._shift, out=out)
        means = elements.means(point)
        idle_too = self._sweeps % _IDLE_EVERY == 0 or sweeps > 1
        constraints = (self._statistics, self._limits, self.multipliers, self._awake, idle_too)
        state = (means, elements.moments, elements.weights, elements.pull, elements.scale)
        for _ in range(max(sweeps, self.sweeps_a_call, self._cheap_sweeps)):
            for ends in self._phases:
                lanes = granted_threads() if len(ends) > 2 else 1
                run = sweep if lanes > 1 else sweep.serial
                run(self._order, ends, lanes, *constraints, elements.first_run, elements.runs, *state)
        self._sweeps += 1
        elements.apply(point, out)
        if self._shift is not None:
            out += self._shift

    def scan(self, point: Array, level: float) -> Scan:
        return self.region.scan(point, level, self._bounds)

    def tighten(self, margins: Array) -> None:
        """Project onto a smaller region, with each (scale, statistic)'s bound divided by 1 + its margin."""
        self._bounds = self.region.bounds / (1 + margins)
        self._limits = self._find_limits(self._bounds)

    def update(self, scan: Scan) -> None:
        """Take in the scan's worst boxes, and let go of those that have been idle for a while."""
        self._idle_scans = np.where(self._awake, 0, self._idle_scans + 1)
        self._awake = self.multipliers != 0
        kept = self._idle_scans < _PATIENCE * self.sweeps_a_call
        kept[len(kept) - self._pinned :] = True
        added = self._thinned(scan) if len(scan.boxes) else scan.boxes
        if len(added) == 0 and kept.all():
            return
        self.boxes = np.concatenate([added, self.boxes[kept]])
        self.multipliers = np.concatenate([np.zeros(len(added)), self.multipliers[kept]])
        self._idle_scans = np.concatenate([np.zeros(len(added), np.int64), self._idle_scans[kept]])
        self.rebuild()

    def watch(self, iteration: int, error: float) -> None:
        """Sweep more often if the solver has stalled: nearly parallel constraints can chase each other."""
        self._least_error = min(self._least_error, error)
        if iteration >= 50 and error > 30 * self._least_error > 0 and self.sweeps_a_call < 9:
            self.sweeps_a_call = 9
        if iteration >= 2 * self._watched:
            if iteration > 200 and self._least_error > self._error_before / 2:
                self.sweeps_a_call = min(3 * self.sweeps_a_call, _MOST_SWEEPS)
            self._watched, self._error_before = iteration, self._least_error

    def rescale(self, factor: float) -> None:
        """Follow a change of the solver's step, to which the multipliers are proportional."""
        self.multipliers *= factor
        self._spread()

    def allowance(self, tightened: bool = False) -> float:
        """The bounds' part of the Lagrangian: each weighted by its multiplier, halved if quadratic."""
        centres, bounds = (self._limits if tightened else self._find_limits(self.region.bounds)).T
        linear = self.multipliers * centres + np.abs(self.multipliers) * bounds
        return float(np.where(self._statistics == LINEAR, linear, self.multipliers * bounds / 2).sum())

    def prices(self) -> Array:
        """For each (scale, statistic), how fast the Lagrangian rises with its margin."""
        prices = np.zeros_like(self._bounds)
        shares = np.abs(self.multipliers) * self._limits[:, 1] * np.where(self._statistics == LINEAR, 1, 0.5)
        np.add.at(prices, (self.boxes["scale"], self._statistics), shares)
        return prices

    def fields(self) -> tuple[Array, Array]:
        """For each pixel, the sums of the linear and of the quadratic multipliers that cover it."""
        return self._elements.per_pixel(self._elements.pull), self._elements.per_pixel(
            self._elements.scale - 1
        )

    def rebuild(self) -> None:
        """Lay out the working set anew. Call it after reweighting the region."""
        region = self.region
        grid, weighting = region.system.grid, region.weighting
        starts, shapes = region.corners(self.boxes)
        shift = None if weighting is None else weighting.shift
        self._shift = None if shift is None else shift.astype(self._dtype, copy=False)
        self._elements: Cells | Pixels
        if weighting is not None and weighting.classes is None:
            self._elements = Pixels(grid, starts, shapes, weighting, self._dtype)
        else:
            self._elements = Cells(grid, starts, shapes, weighting, self._room)
            self._room = 2 * len(self._elements.edges)
        # Where a sweep costs little beside a pass over the pixels, a few keep large boxes from swinging.
        members = int(np.diff(self._elements.runs).sum())
        self._cheap_sweeps = min(math.prod(grid) // (2 * members + 1), _CHEAP_SWEEPS)
        self._order, self._phases = _schedule(starts[:, 1], shapes[:, 1])
        self._statistics = np.ascontiguousarray(self.boxes["statistic"])
        self._limits = self._find_limits(self._bounds)
        self._sweeps, self._awake = 0, self.multipliers != 0
        self._spread()

    def _find_limits(self, bounds: Array) -> Array:
        limits = self.region.limits(self.boxes, bounds)
        limits[len(self.boxes) - self._pinned :] = -self.region.total_shift(), 0
        return limits

    def _spread(self) -> None:
        elements = self._elements
        layout = (elements.first_run, elements.runs, elements.weights)
        spread_multipliers(self._statistics, self.multipliers, *layout, elements.pull, elements.scale)

    def _thinned(self, scan: Scan) -> Array:
        """The worst new box of each size class in each neighbourhood: meeting it relieves the others."""
        grid = self.region.system.grid
        pixels = np.prod(grid)

        def names(boxes: Array) -> Array:
            return (boxes["scale"] * 2 + boxes["statistic"]) * pixels + boxes["start"]

        boxes = scan.boxes[np.argsort(-self.region.distances(scan), kind="stable")]
        boxes = boxes[~np.isin(names(boxes), names(self.boxes), assume_unique=True, kind="sort")]
        starts, shapes = self.region.corners(boxes)
        octaves = np.log2(shapes.max(axis=1)).astype(np.int64)
        places = np.ravel_multi_index(tuple(((starts + shapes // 2) >> octaves[:, None]).T), grid)
        _, first = np.unique((octaves * 2 + boxes["statistic"]) * pixels + places, return_index=True)
        return boxes[np.sort(first)]


def _schedule(tops: Array, heights: Array) -> tuple[Array, list[Array]]:
    """An order of the boxes, and for each phase the ends of groups in it that do not overlap.

    The phases are the even stripes, the odd stripes and the tall boxes. Threads change nothing in it.
    """
    short = heights <= _STRIPE
    if np.count_nonzero(short) < _MANY_BOXES:
        return np.arange(len(tops)), [np.array([0, len(tops)])]
    stripes = tops // _STRIPE
    count = int(stripes.max()) // 2 + 1
    groups = np.where(short, stripes % 2 * count + stripes // 2, 2 * count)
    ends = np.concatenate([[0], np.cumsum(np.bincount(groups, minlength=2 * count + 1))])
    return np.argsort(groups, kind="stable"), [ends[: count + 1], ends[count:-1], ends[-2:]]
