"""The Python calls: arrays in, a typed result out, nothing printed.

Each takes the options of ``smre_cli.restoration.settings.Options`` as keywords, named like the flags.
"""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.api.arguments import Config, described_psf, settings_of
from smre_cli.errors import SettingsError
from smre_cli.progress import Progress, silent
from smre_cli.restoration.observation import Known
from smre_cli.restoration.region.calibrate import Calibration, calibrate_shape
from smre_cli.restoration.restore import restore
from smre_cli.restoration.result import Result
from smre_cli.restoration.settings import Options


def denoise(
    data: ArrayLike,
    *,
    spacing: Sequence[float] | None = None,
    repair: ArrayLike | None = None,
    config: Config = None,
    progress: Progress = silent,
    **options: Unpack[Options],
) -> Result:
    """A clean signal, image or volume whose difference from ``data`` looks like noise.

    ``refine=False`` gives the simplest such image, and ``repair=other`` the one nearest to ``other``.
    Raising ``alpha`` or ``sigma`` gives a smoother result. ``spacing`` is one length for each axis.

    >>> step = np.repeat([0.0, 1.0], 100)
    >>> result = denoise(step + np.random.default_rng(0).normal(0, 0.1, 200), sigma=0.1)
    >>> result.converged, bool(abs(result.image - step).mean() < 0.05)
    (True, True)
    """
    return restore(
        data, settings_of(config, options), Known(spacing=spacing), repair=repair, progress=progress
    )


def deconvolve(
    data: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    psf_sigma: float | Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    spacing: Sequence[float] | None = None,
    repair: ArrayLike | None = None,
    config: Config = None,
    progress: Progress = silent,
    **options: Unpack[Options],
) -> Result:
    """A sharp image that, blurred, differs from ``data`` by what looks like noise.

    Give either ``psf``, whose origin is at ``n // 2`` on each axis and which is scaled to sum to one,
    or ``psf_sigma``, a Gaussian's standard deviation in pixels, for all axes or for each.

    >>> peak = 200 * np.exp(-(np.arange(-20, 21) ** 2) / 10) + np.random.default_rng(0).normal(0, 1, 41)
    >>> bool(deconvolve(peak, psf_sigma=2, sigma=1).image.max() > 300)
    True
    """
    if (psf is None) == (psf_sigma is None):
        raise SettingsError("Deconvolving needs one PSF. Give either psf or psf_sigma.")
    known = Known(described_psf(psf, psf_sigma, np.ndim(data)), mask, spacing)
    return restore(data, settings_of(config, options), known, repair=repair, progress=progress)


def inpaint(
    data: ArrayLike,
    mask: ArrayLike,
    *,
    spacing: Sequence[float] | None = None,
    repair: ArrayLike | None = None,
    config: Config = None,
    progress: Progress = silent,
    **options: Unpack[Options],
) -> Result:
    """Like ``denoise``, but the pixels where ``mask`` is nonzero are ignored and filled in.

    >>> ramp, hole = np.arange(60.0), np.arange(60) == 30
    >>> round(inpaint(np.where(hole, 999, ramp), hole, sigma=0.1).image[30])
    30
    """
    settings = settings_of(config, options)
    return restore(data, settings, Known(mask=mask, spacing=spacing), repair=repair, progress=progress)


def calibrate(
    shape: int | Sequence[int],
    *,
    config: Config = None,
    progress: Progress = silent,
    **options: Unpack[Options],
) -> Calibration:
    """The region's bounds for white noise on arrays of this shape. Restoring does this by itself.

    >>> calibrate(4, sets="squares:1-2", statistic="linear").constraints
    7
    """
    return calibrate_shape(np.atleast_1d(shape).tolist(), settings_of(config, options), progress)
