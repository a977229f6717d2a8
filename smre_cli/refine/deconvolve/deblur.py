"""Refine a deconvolution: penalised likelihood under a blend of priors chosen on held-out data."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.noise.model import Correlation, NoiseModel
from smre_cli.operators.convolution import Convolution
from smre_cli.refine.deconvolve.background import background_level
from smre_cli.refine.deconvolve.likelihood import Recording, in_single_precision
from smre_cli.refine.deconvolve.priors import Scene, fit_prior
from smre_cli.refine.deconvolve.selection import choose, mirrored_faces, sample_window

# Single precision cannot fit data more closely than this share of their range.
_FINEST_NOISE = 1e-5
# A pilot that varies by less than this many deviations of the noise is flat.
_FLAT = 0.02
_FLUX_STEPS = 8


def refine_deconvolved(
    values: Array,
    observed: Array | None,
    noise: NoiseModel,
    blur: Convolution,
    pilot: Array,
    weights: Sequence[float],
    floor: float | None,
) -> Array:
    """The best picture of ``values`` before ``blur``, on the extended grid and in the data's units.

    All arrays are (Z, Y, X). ``observed`` is false at the pixels to ignore, ``pilot`` is a cautious estimate
    on the extended grid, ``weights`` turn each axis's differences into slopes, and nothing in the result
    lies below ``floor``.
    """
    if observed is None:
        observed = np.ones(values.shape, bool)
    else:
        values = np.where(observed, values, blur.forward(pilot))
    zero, unit = _units(values[observed], noise)
    recording = Recording(
        values=(values - zero) / unit if noise.gain > 0 else _rounded((values - zero) / unit),
        observed=observed.astype(np.float32),
        photons=noise.gain > 0,
        read_variance=(noise.read_noise / unit) ** 2,
        blur=in_single_precision(blur),
    )
    lowest = -math.inf if floor is None else (floor - zero) / unit
    in_view = ((pilot[blur.view] - zero) / unit).astype(np.float32)
    if np.ptp(in_view) < _FLAT * np.sqrt(recording.variance(in_view).mean()):
        # The data allow a constant, so whatever a fit added would be noise.
        image = np.full(blur.extended, recording.mean(recording.values))
    else:
        scene = _scene(recording, in_view, weights, lowest, noise.correlation)
        image = _with_flux_of(recording, _blend(recording, in_view, scene, noise.correlation), lowest)
    image = zero + unit * image
    return image if floor is None else np.maximum(image, floor)


def _blend(recording: Recording, pilot: Array, scene: Scene, correlation: Correlation) -> Array:
    blur, window = recording.blur, sample_window(recording, pilot)
    with_margin = tuple(
        slice(span.start, span.stop + side - 1) for span, side in zip(window, blur.kernel.shape, strict=True)
    )
    choices = choose(recording, window, scene, correlation)
    leader = max(choices, key=lambda choice: choice.share)
    recording = replace(recording, mirrored=mirrored_faces(recording, scene, leader, correlation))
    blend = np.zeros(blur.extended, np.float32)
    for choice in choices:
        blend += choice.share * fit_prior(recording, scene, choice.prior, choice.strength, with_margin)
    return blend.astype(np.float64)


def _rounded(deviations: Array) -> Array:
    """Drop the last digits, which depend on the data's units and which the fits would amplify."""
    return np.rint(256 * deviations) / 256


def _units(seen: Array, noise: NoiseModel) -> tuple[float, float]:
    """The origin and size of a photon, or of a standard deviation of Gaussian noise."""
    if noise.gain > 0:
        return noise.offset, max(noise.gain, _FINEST_NOISE**2 * float(seen.max() - noise.offset))
    return float(seen.min()), max(noise.sigma, _FINEST_NOISE * float(np.ptp(seen))) or 1.0


def _scene(
    recording: Recording, pilot: Array, weights: Sequence[float], lowest: float, correlation: Correlation
) -> Scene:
    background = background_level(recording, correlation)
    # Blur fills in thin dark structures, so the image can be darker than any part of the data.
    darkest = min(background, math.floor(4 * pilot.min()) / 4)
    bottom = darkest - max(recording.mean(recording.values) - darkest, 0)
    if recording.photons:
        bottom = max(bottom, min(background, 0))
    return Scene(weights, max(background, lowest), max(bottom, lowest))


def _with_flux_of(recording: Recording, image: Array, lowest: float) -> Array:
    """Shift the image, but not below ``lowest``, until its blur holds as much light as the data."""
    in_view = image[recording.blur.view]
    wanted = in_view.mean() + recording.mean(recording.values - recording.blur.forward(image))
    shift = wanted - in_view.mean()
    for _ in range(_FLUX_STEPS):
        free = np.mean(in_view + shift > lowest)
        if free in (0, 1):
            break
        shift += (wanted - np.maximum(in_view + shift, lowest).mean()) / free
    return np.asarray(np.maximum(image + shift, lowest))
