"""Split one recording into two with independent noise, to fit on one and judge on the other."""

import math
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array, as_grid
from smre_cli.multiscale.calibration.simulation import draw_noise
from smre_cli.noise.model import Correlation
from smre_cli.refine.deconvolve.fit import Fit
from smre_cli.refine.deconvolve.likelihood import Recording
from smre_cli.refine.deconvolve.quasi_newton import dot
from smre_cli.refine.deconvolve.specimen import Specimen, ordinariness
from smre_cli.refine.pooling import pooled

_TRAINING_SHARE = 0.7
# Beyond this read variance in squared photons, single photons can no longer be told apart.
_COUNTABLE = 0.1
_MOST_COUNTED = 1e9
# The squared transfer below which the judge stops undoing the blur.
_DAMPING = 0.1
# A wrong model shows best in sums over boxes of this side. Under a right one their variance is
# usually up to the first of these times that of the noise's own, and never reached the second.
_BOX, _USUAL, _BY_CHANCE = 8, 2.0, 4.5


@dataclass(frozen=True)
class Trial:
    """How an image that was fitted to training data does on the rest."""

    # The blurred image less all the data, and the noise by which the test data differ from those.
    misses: Array
    noise: Array
    # By how many variances of the noise the residual's box sums exceed what chance gives.
    misfit: float

    def errors(self, caution: float) -> Array:
        """On the test data. A ``caution`` above one exaggerates what fitting the training noise costs."""
        return np.asarray(self.misses + np.float32(caution) * self.noise)

    def risk(self, caution: float) -> float:
        errors = self.errors(caution)
        return dot(errors, errors)


def evidence(before: Array, after: Array) -> float:
    """By how many of its standard deviations the sum of squared errors fell."""
    change = before - after
    spread = 2 * math.sqrt(dot(change * after, change * after))
    return dot(change, before + after) / spread if spread else 0.0


class Holdout:
    """``training`` is the part to fit. Counts are shared out photon by photon; other noise is added to
    one part and taken from the other."""

    def __init__(self, recording: Recording, specimen: Specimen, number: int) -> None:
        self._recording = recording
        self._inflation = math.prod(max(1 + 2 * sum(lags), 1) for lags in specimen.correlation)
        smooth = pooled(recording.values, [0.8] * 3)
        self._variance = recording.variance(smooth)
        moved = _moved(recording, self._variance, specimen.correlation, np.random.default_rng(number // 2))
        # Opposite splits err in opposite ways, so a pair judges far better than two independent ones.
        moved *= (-1) ** number
        self.training = replace(
            recording, values=recording.values + moved / _TRAINING_SHARE, exposure=_TRAINING_SHARE
        )
        self._weights = recording.observed * np.square(ordinariness(recording, specimen))
        # Plain residuals would hardly notice errors in the fine detail that deconvolution is for.
        self._sharpening = (np.square(np.abs(recording.blur.transfer)) + _DAMPING) ** -0.5
        self._noise = self._sharpened(moved / (1 - _TRAINING_SHARE))

    def judge(self, fit: Fit) -> Trial:
        excess = fit.model()
        model = fit.base + fit.contrast(excess) * excess
        residual = model - self._recording.values
        return Trial(self._sharpened(residual), self._noise, self._misfit(residual, model))

    def _misfit(self, residual: Array, model: Array) -> float:
        scores = (
            residual * self._weights / np.sqrt(np.maximum(self._variance, self._recording.variance(model)))
        )
        for axis, extent in enumerate(scores.shape):
            scores = np.add.reduceat(scores, np.arange(0, extent, _BOX), axis)
        variance = dot(scores, scores) / residual.size
        return variance - _USUAL * self._inflation if variance > _BY_CHANCE * self._inflation else 0.0

    def _sharpened(self, values: Array) -> Array:
        blur = self._recording.blur
        spectrum = blur.spectrum(values * self._weights)
        spectrum *= self._sharpening
        return np.ascontiguousarray(blur.from_spectrum(spectrum, blur.grid))


def _moved(
    recording: Recording, variance: Array, correlation: Correlation, random: np.random.Generator
) -> Array:
    """By how much the training data exceed their share."""
    values, share = recording.values, _TRAINING_SHARE
    countable = recording.read_variance < _COUNTABLE and values.max() < _MOST_COUNTED
    moved = np.zeros(values.shape, np.float32)
    if recording.photons and countable and not any(correlation):
        counts = np.maximum(np.rint(values), 0).astype(np.int64)
        moved += random.binomial(counts, share) - share * counts
        variance = np.array(recording.read_variance)
    noise = draw_noise(random, 1, as_grid(values.shape), correlation)[0]
    moved += math.sqrt(share * (1 - share)) * np.sqrt(variance) * noise
    moved *= recording.observed
    return moved
