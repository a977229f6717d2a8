"""Aberrations: Zernike polynomials on the pupil, each scaled to a root mean square of one."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.operators.psf.optics import Optics

# Coefficients of the squared radius, highest power first.
MODES = {
    "spherical": 5**0.5 * np.array([6, -6, 1]),
    "secondary_spherical": 7**0.5 * np.array([20, -30, 12, -1]),
}


def pupil_waves(optics: Optics, wavelength: float, zones: Array) -> Array:
    """The phase factor at these radii. Sizes are in waves of the emission, and delay any light alike."""
    waves = sum(size * np.polyval(MODES[name], zones**2) for name, size in optics.aberrations)
    return np.asarray(np.exp(2j * np.pi * optics.wavelength / wavelength * waves))
