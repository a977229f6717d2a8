"""Soft thresholding in a frame, at the threshold that the SMRE would use."""

import numpy as np

from smre_cli.grids import Array, as_grid, as_volume
from smre_cli.multiscale.frames import build_frame
from smre_cli.restoration.region.calibrate import calibrate_shape
from smre_cli.restoration.settings import Settings


def soft_threshold(
    data: Array,
    sigma: float,
    sets: str = "wavelet",
    *,
    alpha: float = 0.5,
    threshold: float | None = None,
    draws: int | None = None,
) -> Array:
    """Shrink every coefficient outside the low-pass band by ``threshold`` noise levels.

    The default threshold is the ``alpha``-quantile of the largest coefficient of pure noise.
    """
    frame = build_frame(sets, as_grid(data.shape))
    if threshold is None:
        settings = Settings(
            sets=sets, statistic="linear", balance="none", alpha=alpha, draws=draws, threads=1
        )
        threshold = calibrate_shape(data.shape, settings).threshold
        assert threshold is not None
    coefficients = frame.analyze(as_volume(np.asarray(data, np.float64)))
    shrunk = coefficients - np.clip(coefficients, -threshold * sigma, threshold * sigma)
    shrunk[frame.coarse] = coefficients[frame.coarse]
    return frame.reconstruct(shrunk).reshape(data.shape)
