"""Split one recording into two with independent noise, to fit on one and judge on the other."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from smre_cli.grids import Array, as_grid
from smre_cli.multiscale.simulation import draw_noise
from smre_cli.noise.model import Correlation
from smre_cli.refine.deconvolve.likelihood import Recording

_TRAINING_SHARE = 0.7
# Beyond this read variance in squared photons, single photons can no longer be told apart.
_COUNTABLE = 0.1
_MOST_COUNTED = 1e9
# The squared transfer below which the judge stops undoing the blur.
_DAMPING = 0.1


def split(recording: Recording, correlation: Correlation, seed: int) -> tuple[Recording, Recording]:
    """A training and a test recording, each with the original's mean.

    Counts are shared out photon by photon. Other noise is added to one and taken from the other.
    """
    random, values, share = np.random.default_rng(seed), recording.values, _TRAINING_SHARE
    countable = recording.read_variance < _COUNTABLE and values.max() < _MOST_COUNTED
    if recording.photons and countable and not any(correlation):
        counts = np.maximum(np.rint(values), 0).astype(np.int64)
        moved = random.binomial(counts, share) - share * counts
        variance: Array | float = recording.read_variance
    else:
        moved = np.zeros(values.shape)
        variance = recording.variance(uniform_filter(values, [min(3, extent) for extent in values.shape]))
    noise = draw_noise(random, 1, as_grid(values.shape), correlation)[0]
    moved += math.sqrt(share * (1 - share)) * np.sqrt(variance) * noise
    return (
        replace(recording, values=values + moved / share, exposure=share),
        replace(recording, values=values - moved / (1 - share), exposure=1 - share),
    )


def prediction_errors(image: Array, test: Recording) -> Array:
    """By how much the blurred image misses the test data, with the blur partly undone.

    Plain residuals would hardly notice errors in the fine detail that deconvolution is for.
    """
    blur = test.blur
    spectrum = blur.spectrum(((blur.forward(image) - test.values) * test.observed).astype(np.float32))
    spectrum /= np.sqrt(np.abs(blur.transfer) ** 2 + _DAMPING)
    return np.ascontiguousarray(blur.from_spectrum(spectrum, blur.periodic))
