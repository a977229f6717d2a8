"""Testing any tool's result against the raw data, with no need for a truth."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.errors import SettingsError
from smre_cli.evaluation.audit.outcome import Audit, Finding, Rescaling
from smre_cli.evaluation.audit.verdict import audit_array
from smre_cli.io import read_config
from smre_cli.operators.psf import gaussian_psf
from smre_cli.progress import Progress, silent
from smre_cli.restoration.settings import Options, resolve_settings

__all__ = ["Audit", "Finding", "Rescaling", "audit", "audit_array"]


def audit(
    image: ArrayLike,
    data: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    psf_sigma: float | Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    fit_scale: bool = False,
    config: str | PathLike[str] | None = None,
    progress: Progress = silent,
    **options: Unpack[Options],
) -> Audit:
    """Test whether ``data`` differ from ``image``, blurred if a PSF is given, by what looks like noise.

    The truth passes with probability ``alpha``, so raising it makes the audit more lenient. Pixels where
    ``mask`` is nonzero do not count. ``fit_scale`` first fits a gain and an offset to the image.

    >>> truth = np.repeat([0.0, 1.0, 0.0], [90, 10, 100])
    >>> data = truth + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> audit(truth, data, sigma=0.1).passed, audit(0 * truth, data, sigma=0.1).violations[0].kind
    (True, 'lost')
    """
    if psf_sigma is not None:
        if psf is not None:
            raise SettingsError("psf and psf_sigma both describe the blur. Give only one.")
        widths = np.atleast_1d(psf_sigma).tolist()
        psf = gaussian_psf(widths * np.ndim(data) if len(widths) == 1 else widths)
    settings = resolve_settings(options, {} if config is None else read_config(Path(config)))
    return audit_array(image, data, settings, psf=psf, mask=mask, fit_scale=fit_scale, progress=progress)
