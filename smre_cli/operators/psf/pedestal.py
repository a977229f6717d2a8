"""Separate a recorded PSF from the camera offset, stray light and noise that it sits on.

A faint floor matters because it is wide: at 2% of the peak it can be 99% of a stack's sum.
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
    level, noise = level_and_noise(focal[far])
    rise = abs(level_and_noise(focal[nearer])[0] - level)
    height = values[peak] - level
    if height <= 6 * noise or max(abs(level), noise) <= 1e-9 * height:
        return None
    # Margins that vary yet mirror each other hold a model's rings, not noise.
    if noise > 0.02 * abs(level) and _is_mirrored(focal, 1e-3 * noise):
        return None
    chance = 3 * noise / np.sqrt(far.sum()) if level > 3 * noise else 0.0
    flat = rise <= min(0.3 * abs(level), 0.02 * height) + chance
    # Noise about zero is what subtracting the offset leaves.
    subtracted = np.mean(focal[far] < 0) > 0.2
    return margin_floor(values) if flat or subtracted else None


def margin_floor(values: Kernel) -> Floor:
    """The level and noise of the margins, for an array that is known to have a floor."""
    peak = brightest_index(values)
    focal = values[peak[0]] if values.ndim == 3 else values
    far, _ = _outer_bands(focal.shape, peak[-focal.ndim :])
    level, noise = level_and_noise(focal[far])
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
        share = ndimage.gaussian_filter(undecided * 1.0, width, mode="nearest")
        smooth = ndimage.gaussian_filter(light * undecided, width, mode="constant")
        # Measuring allows for correlated noise, but a small margin may by chance look quieter than white.
        white = floor.noise / max(2 * np.sqrt(np.pi) * width, 1) ** (light.ndim / 2)
        threshold = _SIGNIFICANCE * max(level_and_noise(smooth[far])[1], white)
        smooth /= np.maximum(share, 1e-6)
        # A gap among kept pixels has few neighbours to vouch for it, but is inside the PSF.
        found = undecided & (smooth > np.where(share < 0.5, 0, threshold))
        kept[found] = smooth[found]
    labels, _ = ndimage.label(kept > 0, np.ones((3,) * light.ndim))
    fluxes = np.bincount(labels.ravel(), kept.ravel())
    # Specks are noise, but a second lobe is part of the PSF.
    return kept * (fluxes >= 0.05 * fluxes.max())[labels]


def _is_mirrored(plane: Kernel, tolerance: float) -> bool:
    """Whether the plane is symmetric along X, about its middle or about its origin."""
    return any(np.abs(part - part[..., ::-1]).max() <= tolerance for part in (plane, plane[..., 1:]))


def _outer_bands(shape: tuple[int, ...], peak: tuple[int, ...]) -> tuple[NDArray[np.bool_], ...]:
    distances = np.zeros(shape)
    for indices, size, place in zip(np.indices(shape, sparse=True), shape, peak, strict=True):
        distances += ((indices - place) / size) ** 2
    middle, outer = np.quantile(distances, [0.5, 0.75])
    return distances >= outer, (distances >= middle) & (distances < outer)


def level_and_noise(samples: Kernel) -> tuple[float, float]:
    """Mean and deviation without outliers. A median would be off by up to half a count."""
    for _ in range(3):
        samples = samples[np.abs(samples - samples.mean()) <= 4 * samples.std() + 1e-150]
    return float(samples.mean()), float(samples.std())


def _plane_levels(values: Kernel, far: NDArray[np.bool_], focal_level: float, noise: float) -> Kernel:
    """One level a plane, since offsets drift and stray light changes with depth."""
    levels = np.array([level_and_noise(plane[far])[0] for plane in values])
    ends = max(len(levels) // 8, 1)
    rise = min(levels[:ends].mean(), levels[-ends:].mean()) - focal_level
    # Margins that brighten on both sides of focus hold the defocused light of a wide-field PSF.
    if rise > 3 * noise / np.sqrt(far.sum()):
        levels[:] = focal_level
    return levels[:, None, None]
