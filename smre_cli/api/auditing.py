"""The Python call that tests an image against its data."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.api.arguments import Config, described_psf, settings_of
from smre_cli.evaluation.audit import Audit, audit_array
from smre_cli.progress import Progress, silent
from smre_cli.restoration.observation import Known
from smre_cli.restoration.settings import Options


def audit(
    image: ArrayLike,
    data: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    psf_sigma: float | Sequence[float] | None = None,
    mask: ArrayLike | None = None,
    fit_scale: bool = False,
    config: Config = None,
    progress: Progress = silent,
    **options: Unpack[Options],
) -> Audit:
    """Test whether ``data`` differ from ``image``, blurred if a PSF is given, by what looks like noise.

    The truth passes with probability ``alpha``, so raising it makes the audit more lenient. Pixels where
    ``mask`` is nonzero do not count. ``fit_scale`` first fits a gain and an offset to the image.

    >>> import numpy as np
    >>> truth = np.repeat([0.0, 1.0, 0.0], [90, 10, 100])
    >>> data = truth + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> audit(truth, data, sigma=0.1).passed, audit(0 * truth, data, sigma=0.1).violations[0].kind
    (True, 'lost')
    """
    known = Known(described_psf(psf, psf_sigma, np.ndim(data)), mask)
    return audit_array(
        image, data, settings_of(config, options), known, fit_scale=fit_scale, progress=progress
    )
