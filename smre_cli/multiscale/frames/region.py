"""The confidence region of a frame, for noise of any level at each pixel and with pixels missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.dictionary import DictionaryRegion
from smre_cli.multiscale.frames.frame import Frame, as_real
from smre_cli.multiscale.region import BOX, Scan
from smre_cli.multiscale.systems import LINEAR, STATISTICS
from smre_cli.multiscale.violations import Violation

# A missing pixel counts with this share of its variance, so that an element that barely reaches the
# observed pixels does not get a bound too narrow to solve for.
_MISSING_SHARE = 0.05
# Each band offers this many of its worst coefficients as places to point at.
_WORST_A_BAND = 256


class MaskedFrame(Frame):
    """A frame's elements, cut off at the missing pixels. It spans the observed ones."""

    def __init__(self, frame: Frame, observed: Array) -> None:
        super().__init__(frame.name, frame.grid, frame.bands, frame.norm)
        self._frame, self._observed = frame, observed
        self.place_in_cell, self.orthonormal = frame.place_in_cell, False

    def analyze(self, residual: Array) -> Array:
        return self._frame.analyze(as_real(residual).reshape(self.grid) * self._observed)

    def synthesize(self, coefficients: Array) -> Array:
        return self._frame.synthesize(coefficients) * self._observed

    def variances(self, pixel_variances: Array) -> Array:
        return self._frame.variances(pixel_variances * np.where(self._observed, 1, _MISSING_SHARE))


@dataclass(frozen=True)
class FrameRegion(DictionaryRegion):
    """A scan's scales are the frame's bands, and a violation is the box about an element."""

    is_frame = True

    dictionary: Frame

    def scan(self, residual: Array, level: float = np.inf) -> Scan:
        frame = self.dictionary
        ratios = frame.analyze(residual)
        ratios /= self.bounds
        peaks = np.zeros((len(frame.bands), len(STATISTICS)))
        peaks[:, LINEAR] = frame.peaks(ratios)
        if not np.isfinite(peaks).all():
            raise FloatingPointError("the residual is not finite")
        boxes, found = [np.zeros(0, BOX)], [np.zeros(0)]
        for band in np.flatnonzero(peaks[:, LINEAR] > level):
            values = np.abs(frame.split(ratios)[band])
            worst = np.flatnonzero(values > level)
            worst = worst[np.argsort(-values[worst], kind="stable")[:_WORST_A_BAND]]
            boxes.append(np.array([(band, LINEAR, index) for index in worst], BOX))
            found.append(values[worst])
        return Scan(peaks, np.concatenate(boxes), np.concatenate(found))

    def violations(self, scan: Scan, most: int) -> list[Violation]:
        """The collected elements with the largest ratios whose boxes do not overlap, worst first."""
        found: list[Violation] = []
        for index in np.argsort(-scan.ratios, kind="stable"):
            if len(found) == most:
                break
            start, shape = self.dictionary.box(scan.boxes["scale"][index], scan.boxes["start"][index])
            if all(_apart(start, shape, other) for other in found):
                found.append(Violation(start, shape, STATISTICS[LINEAR], float(scan.ratios[index])))
        return found


def _apart(start: tuple[int, ...], shape: tuple[int, ...], other: Violation) -> bool:
    sides = zip(start, shape, other.start, other.shape, strict=True)
    return any(first + length <= second or second + reach <= first for first, length, second, reach in sides)


def gaussian_region(frame: Frame, levels: Array, observed: Array | None) -> FrameRegion:
    """For unit noise. ``levels`` has each band's bound, in standard deviations of a coefficient."""
    if observed is None:
        return FrameRegion(frame, float(levels[0]) if np.ptp(levels) == 0 else frame.spread(levels))
    masked = MaskedFrame(frame, observed)
    return FrameRegion(masked, frame.spread(levels) * np.sqrt(masked.variances(np.ones(frame.grid))))


def photon_region(
    frame: Frame, levels: Array, observed: Array | None, estimates: Sequence[Array], gain: float
) -> FrameRegion:
    """For counts of ``gain`` units a photon. Each coefficient takes its largest variance among ``estimates``.

    An element that covers few photons has heavier tails than a Gaussian, so its bound has Bernstein's form.
    """
    frame = frame if observed is None else MaskedFrame(frame, observed)
    variances = reduce(np.maximum, map(frame.variances, estimates))
    # Half of Bernstein's term, which assumes that every photon hits the peak, holds the level in simulations.
    jumps = frame.spread(gain * np.array([band.peak for band in frame.bands]) * levels**2 / 12)
    return FrameRegion(frame, jumps + np.sqrt(jumps**2 + frame.spread(levels**2) * variances))
