"""From the keywords that several calls share to what the restoration takes."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.errors import SettingsError
from smre_cli.io import read_config
from smre_cli.operators.psf import Psf, gaussian_psf
from smre_cli.operators.psf.kernel import checked_values
from smre_cli.restoration.settings import Options, Settings, resolve_settings

Config = str | PathLike[str] | None


def settings_of(config: Config, options: Options) -> Settings:
    return resolve_settings(options, {} if config is None else read_config(Path(config)))


def described_psf(
    psf: ArrayLike | None, sigma: float | Sequence[float] | None, dimensions: int
) -> Psf | None:
    if sigma is None:
        return None if psf is None else Psf(checked_values(psf, "The PSF"), "file")
    if psf is not None:
        raise SettingsError("psf and psf_sigma both describe the blur. Give only one.")
    widths = np.atleast_1d(sigma).tolist()
    return Psf(gaussian_psf(widths * dimensions if len(widths) == 1 else widths), "widths")
