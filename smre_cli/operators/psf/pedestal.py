"""Separate a recorded PSF from the camera offset, stray light and noise that it sits on.

A faint floor matters because it is wide: 2% of the peak over a 128 x 128 x 61 stack is 99% of the sum.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smre_cli.operators.psf.kernel import Kernel
from smre_cli.operators.psf.measure import brightest_index

# A smaller array has no room for both a core and a floor.
_LEAST_SIDE = 7
# Faint light is looked for after smoothing by each of these widths, in pixels.
_SMOOTHINGS = (1.0, 2.0, 4.0)
_SIGNIFICANCE = 4.0


@dataclass(frozen=True)
class Floor:
    """The flat background of a PSF. ``levels`` and the mask ``far`` broadcast against the array."""

    level: float
    levels: Kernel
    noise: float
    far: NDArray[np.bool_]


def find_floor(values: Kernel) -> Floor | None:
    """The floor under a PSF, or None where the margins are dark or belong to the PSF itself.

    In the focal plane, the quarter of the pixels farthest from the peak is compared with the next
    quarter. A floor is level across the two, whereas even the slow tail of an Airy pattern halves.
    """
    peak = brightest_index(values)
    focal = values[peak[0]] if values.ndim == 3 else values
    if max(focal.shape) < _LEAST_SIDE:
        return None
    far, nearer = _outer_bands(focal.shape, peak[-focal.ndim :])
    if not nearer.any():
        return None
    level, noise = _level_and_noise(focal[far])
    rise = abs(_level_and_noise(focal[nearer])[0] - level)
    height = values[peak] - level
    chance = 3 * noise / np.sqrt(far.sum()) if focal.min() < 0 or level > 3 * noise else 0.0
    flat = rise <= min(0.3 * abs(level), 0.02 * height) + chance
    if not flat or height <= 8 * noise or max(level, noise) <= 1e-9 * height:
        return None
    levels = _plane_levels(values, far, level, noise) if values.ndim == 3 else np.array(level)
    return Floor(level, levels, noise, far)


def remove_floor(values: Kernel, floor: Floor) -> Kernel:
    """Subtract the floor and keep only the light that stands out of its noise.

    Clipping at zero would leave 0.4 deviations of noise in every pixel, a new pedestal. Instead each pixel
    takes the least smoothed value that is significant, or zero.
    """
    from scipy import ndimage

    light = values - floor.levels
    if floor.noise <= 1e-6 * light.max():
        return np.maximum(light, 0)
    far = np.broadcast_to(floor.far, light.shape)
    kept = np.zeros_like(light)
    for width in (0.0, *_SMOOTHINGS):
        # Smoothing only what is left stops the core from bleeding outwards.
        undecided = kept == 0
        smooth = ndimage.gaussian_filter(light * undecided, width, mode="constant")
        found = undecided & (smooth > _SIGNIFICANCE * _level_and_noise(smooth[far])[1])
        if width:
            smooth /= np.maximum(ndimage.gaussian_filter(undecided * 1.0, width, mode="nearest"), 1e-6)
        kept[found] = smooth[found]
    labels, _ = ndimage.label(kept > 0, np.ones((3,) * light.ndim))
    fluxes = np.bincount(labels.ravel(), kept.ravel())
    # Specks are noise, but a second lobe is part of the PSF.
    return kept * (fluxes >= 0.05 * fluxes.max())[labels]


def _outer_bands(shape: tuple[int, ...], peak: tuple[int, ...]) -> tuple[NDArray[np.bool_], ...]:
    distances = np.zeros(shape)
    for indices, size, place in zip(np.indices(shape, sparse=True), shape, peak, strict=True):
        distances += ((indices - place) / size) ** 2
    middle, outer = np.quantile(distances, [0.5, 0.75])
    return distances >= outer, (distances >= middle) & (distances < outer)


def _level_and_noise(samples: Kernel) -> tuple[float, float]:
    """Mean and deviation without outliers. A median would be off by up to half a count."""
    for _ in range(3):
        samples = samples[np.abs(samples - samples.mean()) <= 4 * samples.std() + 1e-150]
    return float(samples.mean()), float(samples.std())


def _plane_levels(values: Kernel, far: NDArray[np.bool_], focal_level: float, noise: float) -> Kernel:
    """One level a plane, since offsets drift and stray light changes with depth."""
    levels = np.array([_level_and_noise(plane[far])[0] for plane in values])
    ends = max(len(levels) // 8, 1)
    rise = min(levels[:ends].mean(), levels[-ends:].mean()) - focal_level
    # Margins that brighten on both sides of focus hold the defocused light of a wide-field PSF.
    if rise > 3 * noise / np.sqrt(far.sum()):
        levels[:] = focal_level
    return levels[:, None, None]
