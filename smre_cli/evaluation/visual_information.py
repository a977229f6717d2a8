"""Visual information fidelity (Sheikh and Bovik, 2006), in its multiscale pixel-domain form, "VIFp".

In each window the image is modelled as a gain times the truth, plus noise. VIF is the information that a
viewer draws from the image over what they would draw from the truth.
"""

from functools import partial

import numpy as np

from smre_cli.evaluation.windows import local_mean
from smre_cli.grids import Array

# The window at each scale, finest first. Its standard deviation is a fifth of its side.
_SIDES = (17, 9, 5, 3)
# The viewer's own noise has variance 2 in 8-bit grey levels.
_VIEWER_VARIANCE = 2 / 255**2
# A local variance below this is rounding error.
_FLAT = 1e-10 / 255**2


def information(image: Array, truth: Array) -> tuple[float, float]:
    """VIF's numerator and denominator, for two arrays whose data range is 1."""
    image, truth = image - image.mean(), truth - truth.mean()
    kept = offered = 0.0
    for scale, side in enumerate(_SIDES):
        mean = partial(local_mean, side=side, sigma=side / 5)
        if scale:
            halved = (slice(None, None, 2),) * image.ndim
            image, truth = mean(image)[halved], mean(truth)[halved]
        image_mean, truth_mean = mean(image), mean(truth)
        signal = mean(truth**2) - truth_mean**2
        covariance = mean(image * truth) - image_mean * truth_mean
        varies = signal > _FLAT
        signal, covariance = signal[varies], np.maximum(covariance[varies], 0)
        explained = covariance**2 / signal
        distortion = np.maximum((mean(image**2) - image_mean**2)[varies] - explained, 0)
        kept += np.log1p(explained / (distortion + _VIEWER_VARIANCE)).sum()
        offered += np.log1p(signal / _VIEWER_VARIANCE).sum()
    return float(kept), float(offered)
