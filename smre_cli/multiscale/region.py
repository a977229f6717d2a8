"""The confidence region: the residuals that look like noise on every box of a set system."""

from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import granted_threads
from smre_cli.multiscale.scan import count_blocks, linear_intervals, scan_tables
from smre_cli.multiscale.summed_area import box_sums, empty_tables, fill_tables
from smre_cli.multiscale.systems import LINEAR, STATISTICS, SetSystem
from smre_cli.multiscale.violations import Violation
from smre_cli.multiscale.weighting import Weighting

# One constraint. ``start`` is the flat index of its box's first pixel.
BOX = np.dtype([("scale", np.int64), ("statistic", np.int64), ("start", np.int64)])

_NEVER = 1e30


@dataclass(frozen=True)
class Scan:
    """The outcome of testing every constraint."""

    # The largest ratio of statistic to bound for each (scale, statistic); zero if it is not in use.
    peaks: Array
    # The worst box of each scale and statistic in each block of positions, if above the level asked for.
    boxes: Array
    ratios: Array

    @property
    def max_ratio(self) -> float:
        return float(self.peaks.max())


class BoxRegion:
    """Bounds on |sum of r| and on the sum of r**2 over boxes, for a residual r in units of the noise.

    ``bounds`` is indexed by (scale, statistic), with zero for a statistic that is not in use.
    An instance keeps scratch space, so it serves one thread.
    """

    def __init__(self, system: SetSystem, bounds: Array, weighting: Weighting | None = None) -> None:
        self.system, self.bounds = system, np.ascontiguousarray(bounds, dtype=np.float64)
        self._powers = np.array([1, 2]) * self.bounds.any(axis=0)
        self._tables = empty_tables(system.grid)
        bands, blocks = count_blocks(system.grid)
        self._peaks = np.zeros((bands, *bounds.shape))
        self._worst = np.zeros((bands, *bounds.shape, blocks), np.float32)
        self._where = np.empty(self._worst.shape, np.int64)
        self.reweight(weighting)

    def reweight(self, weighting: Weighting | None) -> None:
        self.weighting = weighting
        self._expectations: Array | None = None
        if weighting is not None and weighting.expected is not None:
            self._expectations = empty_tables(self.system.grid)
            ones = np.ones(self.system.grid, np.float32)
            fill_tables(ones, weighting.expected, np.array([1, 1]), self._expectations)

    @property
    def constraints(self) -> int:
        return self.system.boxes * int(np.count_nonzero(self._powers))

    def peaks(self, residual: Array, level: float = _NEVER, bounds: Array | None = None) -> Array:
        """The largest statistic of each (scale, statistic)."""
        weights, gain = (self.weighting.weights, self.weighting.gain) if self.weighting else (None, 0.0)
        if self.weighting is not None and self.weighting.shift is not None:
            residual = residual - self.weighting.shift.astype(residual.dtype, copy=False)
        fill_tables(residual, weights, self._powers, self._tables)
        expectations = None if self._expectations is None else self._expectations.reshape(-1)
        bounds = self.bounds if bounds is None else bounds
        problem = (
            self._tables,
            expectations,
            float(gain),
            self.system.scales,
            bounds,
            min(float(level), _NEVER),
        )
        scan_tables(*problem, granted_threads(), self._peaks, self._worst, self._where)
        return self._peaks.max(axis=0)

    def scan(self, residual: Array, level: float = _NEVER, bounds: Array | None = None) -> Scan:
        """Test every constraint, and collect boxes whose ratio to their bound exceeds ``level``."""
        bounds = self.bounds if bounds is None else bounds
        peaks = self.peaks(residual, level, bounds) / np.where(bounds > 0, bounds, np.inf)
        if not np.isfinite(self._tables[:, -1, -1, -1]).all():
            raise FloatingPointError("the residual is not finite")
        found = np.flatnonzero(self._worst > 0) if peaks.max() > level else np.zeros(0, np.int64)
        boxes = np.empty(len(found), BOX)
        _, boxes["scale"], boxes["statistic"], _ = np.unravel_index(found, self._worst.shape)
        boxes["start"] = self._where.reshape(-1)[found]
        ratios = self._worst.reshape(-1)[found] / bounds[boxes["scale"], boxes["statistic"]]
        self._worst.reshape(-1)[found] = 0
        return Scan(peaks, boxes, ratios)

    def corners(self, boxes: Array) -> tuple[Array, Array]:
        """The boxes' starts and shapes, as rows of (z, y, x)."""
        starts = np.stack(np.unravel_index(boxes["start"], self.system.grid), axis=1)
        return starts, self.system.shapes[boxes["scale"]]

    def limits(self, boxes: Array, bounds: Array) -> Array:
        """Rows of (centre, bound): each box's weighted sum must lie within its bound of its centre."""
        limits = np.zeros((len(boxes), 2))
        limits[:, 1] = bounds = bounds[boxes["scale"], boxes["statistic"]]
        if self._expectations is None or self.weighting is None:
            return limits
        variances, means = (box_sums(table, *self.corners(boxes)) for table in self._expectations)
        root_sizes = np.sqrt(self.system.sizes[boxes["scale"]])
        limits[:, 1] = np.maximum(np.sqrt(np.maximum(means, 0)) + np.sqrt(bounds) - root_sizes, 1e-3) ** 2
        linear = boxes["statistic"] == LINEAR
        limits[linear] = linear_intervals(variances, bounds / root_sizes, float(self.weighting.gain))[linear]
        return limits

    def distances(self, scan: Scan) -> Array:
        """The residual's distance from each collected constraint, which compares across scales."""
        boxes = scan.boxes
        bounds = self.bounds[boxes["scale"], boxes["statistic"]]
        linear = (scan.ratios - 1) * bounds / np.sqrt(self.system.sizes[boxes["scale"]])
        return np.where(boxes["statistic"] == LINEAR, linear, (np.sqrt(scan.ratios) - 1) * np.sqrt(bounds))

    def violations(self, scan: Scan, most: int) -> list[Violation]:
        """The collected boxes with the largest ratios that do not overlap, worst first."""
        order = np.argsort(-scan.ratios, kind="stable")
        boxes, ratios = scan.boxes[order], scan.ratios[order]
        starts, shapes = self.corners(boxes)
        free = np.ones(len(boxes), bool)
        found: list[Violation] = []
        while len(found) < most and free.any():
            index = int(free.argmax())
            start, shape = starts[index], shapes[index]
            statistic = STATISTICS[boxes["statistic"][index]]
            found.append(
                Violation(tuple(start.tolist()), tuple(shape.tolist()), statistic, float(ratios[index]))
            )
            free &= ((starts >= start + shape) | (starts + shapes <= start)).any(axis=1)
        return found
