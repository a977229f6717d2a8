"""Put a rotationally symmetric optics model on a grid of voxels."""

import math
from collections.abc import Sequence

import numpy as np

from smre_cli.errors import SettingsError
from smre_cli.operators.psf.diffraction import INTENSITIES, model_fwhms
from smre_cli.operators.psf.kernel import Kernel, check_size, normalize_psf
from smre_cli.operators.psf.optics import Optics

# Each model's default reach from the origin, in Airy radii sideways and wide-field FWHMs in depth.
_REACHES = {"gaussian": (1.5, 1.7), "widefield": (8.0, 4.0), "confocal": (3.0, 2.5), "sted": (2.0, 2.5)}
# Beyond this many lateral FWHMs the tables of the diffraction integral take gigabytes.
_WIDEST = 1000


def optical_psf(
    optics: Optics, pixel_size: float, z_step: float | None = None, shape: Sequence[int] | None = None
) -> Kernel:
    """The model's kernel: a volume if ``z_step`` is given, else the focal plane. Lengths are micrometres.

    Pixels wider than a quarter of the FWHM, and planes farther apart than half of it, are integrated over
    instead of sampled at their centres.

    >>> optical_psf(Optics("widefield", na=1.4, wavelength=0.52), pixel_size=0.065).shape
    (57, 57)
    """
    for flag, step in (("--pixel-size", pixel_size), ("--z-step", z_step)):
        if step is not None and not 0 < step < math.inf:
            raise SettingsError(f"{flag} cannot be {step:g}. Give a positive length.")
    if shape is None:
        shape = _default_shape(optics, pixel_size, z_step)
    if len(shape) != (2 if z_step is None else 3) or min(shape) < 1:
        raise SettingsError(
            f"--shape {'x'.join(map(str, shape))} does not fit. Give YxX, or ZxYxX together with --z-step."
        )
    check_size(shape)
    lateral, axial = model_fwhms(optics)
    depth = shape[0] * z_step if z_step else 0.0
    if max(shape[-2:]) * pixel_size > _WIDEST * lateral or depth > _WIDEST * axial:
        raise SettingsError(
            f"The PSF would span over {_WIDEST} times its own width. "
            "Give --pixel-size and --z-step as measured in the specimen, or a smaller --shape."
        )
    # By symmetry one octant is enough.
    rows, columns = (
        _sample_points(size, pixel_size, lateral, coarse=pixel_size > lateral / 4) for size in shape[-2:]
    )
    depths = np.zeros((1, 1))
    if z_step is not None:
        depths = _sample_points(shape[0], z_step, axial, coarse=z_step > axial / 2)
    distances = np.hypot(rows[:, :, None, None], columns)
    radii = _radii(distances.max(), lateral, optics.lateral_fwhm)
    intensity = INTENSITIES[optics.model](optics, depths.ravel(), radii)
    profiles = intensity.reshape(*depths.shape, -1).mean(axis=1)
    octant = np.stack([np.interp(distances, radii, profile).mean(axis=(1, 3)) for profile in profiles])
    mirrors = np.ix_(*(np.abs(np.arange(size) - size // 2) for size in shape))
    return normalize_psf((octant[0] if z_step is None else octant)[mirrors])


def _default_shape(optics: Optics, pixel_size: float, z_step: float | None) -> tuple[int, ...]:
    sideways, deep = _REACHES[optics.model]
    longest = max((optics.excitation or 0) / optics.wavelength, 1)
    radius, depth = sideways * optics.airy_radius * longest, deep * optics.axial_fwhm * longest
    if z_step is not None and optics.model == "widefield":
        # Hold the cone of defocused light, so that every plane carries nearly the same flux.
        sine = optics.na / optics.index
        slope = min(math.tan(math.asin(sine)), 2.0) if optics.exact_defocus else sine
        radius = radius / 2 + slope * depth
    side = 2 * math.ceil(radius / pixel_size) + 1
    return (side, side) if z_step is None else (2 * math.ceil(depth / z_step) + 1, side, side)


def _sample_points(size: int, step: float, fwhm: float, coarse: bool) -> Kernel:
    """Positions [voxel, sample] in the voxels from the origin outwards."""
    samples = max(math.ceil(12 * step / fwhm), 5) if coarse else 1
    within = (np.arange(samples) + 0.5) / samples - 0.5
    return (np.arange(size // 2 + 1)[:, None] + within) * step


def _radii(farthest: float, core_fwhm: float, ring_fwhm: float) -> Kernel:
    """Where to tabulate the model: densely in the core, and enough to follow the rings beyond it."""
    core = np.linspace(0, 3 * core_fwhm, 300, endpoint=False)
    step = max(ring_fwhm / 60, farthest / 6000)
    return np.concatenate([core, np.arange(3 * core_fwhm, max(farthest, 3 * core_fwhm) + 2 * step, step)])
