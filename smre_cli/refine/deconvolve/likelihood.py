"""Penalised likelihood for a blurred image, in terms of its square root.

The image is ``base + root ** 2``. It cannot fall below the base, and a penalty on the root holds
dark areas more firmly than bright ones.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter

from smre_cli.grids import Array
from smre_cli.kernels import float32, kernel
from smre_cli.operators.convolution import Convolution
from smre_cli.refine.deconvolve.curvature import add_curvature, stiffness
from smre_cli.refine.deconvolve.mirror import NO_FACES, Faces, Mirror
from smre_cli.refine.deconvolve.quasi_newton import dot, minimize

# In log-likelihood per pixel and iteration. It stops growing, since a large image may be mostly empty.
_TOLERANCE = 2e-6
_TOLERANT_PIXELS = 100_000
# Photons added to data and model alike, so that the logarithm is finite in the dark.
_LEAST_COUNT = 0.02
# The share of the peak that single-precision transforms resolve.
_RESOLVED = 1e-5


@dataclass(frozen=True)
class Recording:
    """Data in photons, whose variance is their mean plus ``read_variance``, or in noise deviations."""

    values: Array
    # One where a pixel counts and zero elsewhere.
    observed: Array
    photons: bool
    read_variance: float
    blur: Convolution
    # How much each pixel tells, relative to the full recording.
    exposure: float = 1.0
    mirrored: Faces = NO_FACES

    def mean(self, array: Array) -> float:
        """Over the observed pixels."""
        return float((array * self.observed).sum(dtype=np.float64) / self.observed.sum(dtype=np.float64))

    def variance(self, intensity: Array) -> Array:
        if not self.photons:
            return np.ones_like(intensity)
        return np.maximum(intensity + self.read_variance, 0) + _LEAST_COUNT


def in_single_precision(blur: Convolution) -> Convolution:
    single = copy.copy(blur)
    single.transfer = blur.transfer.astype(np.complex64)
    return single


class Likelihood:
    """Gaussian, or Poisson after adding the read variance to data and model."""

    def __init__(self, recording: Recording, base: float) -> None:
        self.recording, self.base = recording, base
        self._blur, self._mirror = recording.blur, Mirror(recording.blur, recording.mirrored)
        self._data = np.ascontiguousarray(recording.values - base, np.float32)
        self._weights = np.ascontiguousarray(recording.observed * recording.exposure, np.float32)
        self._dark = max(base + recording.read_variance, _LEAST_COUNT, _RESOLVED * float(self._data.max()))
        self._counts = (self._data + np.float32(self._dark)) * self._weights
        sharpness = float(np.square(self._blur.kernel).sum())
        self._sensitivity = 4 * sharpness * np.maximum(self._blur.adjoint(self._weights), 0)

    def root(self, image: Array) -> Array:
        """A starting point near ``image``. It avoids zero, where the gradient vanishes."""
        excess = np.maximum(image - self.base, 0)
        return np.sqrt(excess + 0.05 * float(excess.mean()) + 1e-6).astype(np.float32)

    def objective(self, root: Array, metric: Array, strength: float) -> tuple[float, Array]:
        """The negative log-likelihood plus the penalty, and its gradient."""
        root = self._mirror.reflect(root)
        model = self._blur.forward(root * root)
        if self.recording.photons:
            residual, change = np.empty_like(self._data), np.empty_like(self._data)
            value = _compare_counts(
                np.ascontiguousarray(model), self._data, self._weights, self._dark, residual, change
            )
            value -= dot(self._counts, np.log1p(change, out=change))
        else:
            residual = (model - self._data) * self._weights
            value = dot(residual, residual) / (2 * self.recording.exposure)
        gradient = self._blur.adjoint(residual) * root
        gradient *= 2
        value += add_curvature(root, metric, strength, gradient)
        return value, self._mirror.fold(gradient)

    def fit(self, root: Array, metric: Array, strength: float, iterations: int) -> Array:
        """Lower the objective, starting from ``root``."""
        level = uniform_filter(root * root, [min(3, extent) for extent in root.shape])
        level += 0.05 * float(level.mean(dtype=np.float64)) + 1e-6
        if self.recording.photons:
            level /= level + self._dark
        level *= self._sensitivity
        least = 1e-4 * float(level.mean(dtype=np.float64))
        level += strength * stiffness(metric)
        scaling = np.reciprocal(self._mirror.fold(level) + least, out=level)
        tolerance = _TOLERANCE * min(self._data.size, _TOLERANT_PIXELS)
        root = minimize(lambda at: self.objective(at, metric, strength), root, scaling, iterations, tolerance)
        return np.abs(self._mirror.reflect(root))

    def image(self, root: Array) -> Array:
        """The image of this root, with the contrast that the penalty took from it put back."""
        excess = root * root
        model = self._blur.forward(excess)
        weighted = self._weights * model / self.recording.variance(model + self.base)
        power = dot(weighted, model)
        gain = min(max(dot(weighted, self._data) / power, 0.0), 2.0) if power > 0 else 1.0
        return self.base + gain * excess


@kernel
def _compare_counts(
    model: Array, data: Array, weights: Array, dark_level: float, slopes: Array, change: Array
) -> float:
    """The Poisson term's linear part. Writes its derivative, and what its logarithm is taken of, less one.

    Measuring the model against the data keeps both parts small, so that single precision suffices.
    """
    dark, total = float32(dark_level), 0.0
    for z in range(data.shape[0]):
        for y in range(data.shape[1]):
            part = float32(0)
            for x in range(data.shape[2]):
                # A PSF with negative lobes can predict negative light.
                mean = max(model[z, y, x], float32(-0.5) * dark)
                reference = max(data[z, y, x], float32(0))
                residual = weights[z, y, x] * (mean - data[z, y, x])
                part += residual
                slopes[z, y, x] = residual / (mean + dark)
                change[z, y, x] = (mean - reference) / (reference + dark)
            total += float(part)
    return total
