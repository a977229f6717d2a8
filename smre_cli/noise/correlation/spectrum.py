"""Measure the noise's correlation between neighbours from the spectrum of the flattest blocks.

The spectrum is fitted as separable noise plus texture that falls as a power of the frequency.
Short-range noise levels off at low frequencies and is equally strong everywhere; texture is neither.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from smre_cli.noise.blocks import Blocks, cosine_basis
from smre_cli.noise.correlation.inseparable import fit_inseparable
from smre_cli.noise.correlation.interpolated import interpolated_lags
from smre_cli.noise.model import Correlation

_FEWEST_BLOCKS = 40
_FLATTEST_SHARE = 0.2
_STEP = 0.02
_STRONG = 0.3
# Stronger correlation reaches beyond three lags, and a free fit takes the rest for texture.
_STRONGEST_FREE = 0.7


@dataclass(frozen=True)
class _Fit:
    lags: NDArray[np.float64]  # a row an axis
    errors: NDArray[np.float64]
    noise_share: float  # of the power at middle frequencies


def measure_correlation(blocks: Blocks) -> tuple[Correlation, NDArray[np.float64]]:
    """The significant lags of each axis, and the power that such noise of variance 1 gives each column."""
    white = (), np.ones(blocks.frequency.size)
    axes = [axis for axis, side in enumerate(blocks.shape) if side >= 8]
    if not axes or blocks.level.size * blocks.independence < _FEWEST_BLOCKS:
        return white
    indices = np.indices(blocks.shape).reshape(len(blocks.shape), -1)[:, 1:]
    # In units of an 8-pixel block's lowest frequency.
    radius = 8 * np.linalg.norm(indices / np.c_[list(blocks.shape)], axis=0)
    responses = np.array([_lag_response(blocks.shape[axis])[indices[axis]] for axis in axes])
    spectra, count = _flat_spectra(blocks, indices.sum(axis=0) % 2 == 1, radius)
    spectrum, middle = spectra[0], (radius >= 2.5) & (radius <= 5.5)
    unevenness = float(spectra[1, middle].sum() / spectrum[middle].sum())

    fit = _fit(spectrum, count, radius, responses, strong=True)
    if not (fit.lags[:, 0].max() > _STRONG and _is_noise(fit, unevenness)):
        fit = _fit(spectrum, count, radius, responses[..., :1], strong=False)
    lags = _significant(fit, unevenness)
    general = len(axes) == 2 and _is_noise(fit, unevenness)
    if len(axes) == 2 and not general:
        known = interpolated_lags(spectra, count, radius, responses)
        lags = lags if known is None else known
    if not lags.any():
        return white
    power = np.maximum(_profiles(responses, lags), 0).prod(axis=0)
    in_reach = general and lags[:, 0].min() > _STRONG and lags[:, 0].max() < _STRONGEST_FREE
    if in_reach and (free := fit_inseparable(spectrum, count, radius, responses, power)):
        lags, power = free.lags, free.spectrum
    reported: list[tuple[float, ...]] = [()] * len(blocks.shape)
    for axis, row in zip(axes, lags, strict=True):
        reported[axis] = rounded_lags(row)
    return tuple(reported), power


def _lag_response(length: int) -> NDArray[np.float64]:
    """What a unit correlation at lags 1 to 3 adds to the power of each cosine."""
    basis = cosine_basis(length)
    return np.transpose([2 * (basis[:, lag:] * basis[:, :-lag]).sum(axis=1) for lag in (1, 2, 3)])


def _profiles(responses: NDArray, lags: NDArray) -> NDArray[np.float64]:
    return 1 + np.einsum("acl,al->ac", responses[..., : lags.shape[1]], lags)


def _flat_spectra(blocks: Blocks, odd: NDArray[np.bool_], radius: NDArray) -> tuple[NDArray, float]:
    """The mean spectra of the flattest blocks and of the next flattest, and how many blocks each is worth.

    Odd frequencies choose the blocks in which the even ones are measured, and the other way round,
    so the choice does not bend the spectrum.
    """
    strength = blocks.power @ ((radius >= 3) / np.count_nonzero(radius >= 3)).astype(np.float32)
    usual = np.empty_like(strength)
    groups = int(np.clip(strength.size * blocks.independence // 40, 1, 48))
    for members in np.array_split(np.argsort(blocks.level, kind="stable"), groups):
        usual[members] = np.sort(strength[members])[members.size // 4]
    usual = np.maximum(usual, 1e-12)
    count = int(max(_FLATTEST_SHARE * usual.size, min(usual.size / 2, 200 / blocks.independence)))
    spectra = np.empty((2, radius.size))
    for half in (odd, ~odd):
        order = np.argsort(blocks.power @ (half & (radius <= 5)).astype(np.float32) / usual, kind="stable")
        for spectrum, chosen in zip(spectra, (order[:count], order[count : 2 * count]), strict=True):
            spectrum[~half] = (1 / usual[chosen].astype(np.float64) @ blocks.power[chosen])[~half] / count
    return np.maximum(spectra, 1e-9), count * blocks.independence


def _fit(spectrum: NDArray, count: float, radius: NDArray, responses: NDArray, *, strong: bool) -> _Fit:
    """Gauss-Newton. A strong correlation is first fitted alone, or the texture terms would absorb it."""
    axes, _, depth = responses.shape
    textures = np.transpose([radius**-3, radius**-5])
    used = radius > 1.2
    lags, amounts = np.zeros((axes, depth)), np.zeros(2)
    variance = float(spectrum[used if strong else radius > 4].mean())
    for iteration in range(10 if strong else 6):
        profiles = _profiles(responses, lags)
        others = [np.delete(profiles, axis, axis=0).prod(axis=0) for axis in range(axes)]
        slopes = [
            variance * response * rest[:, None] for response, rest in zip(responses, others, strict=True)
        ]
        noise = variance * profiles.prod(axis=0)
        # Neither the texture's power law nor the separable form is exact.
        doubt = np.hypot(0.3 * textures @ amounts, (0.06 if strong else 0.02) * variance)
        weights = used / np.hypot(spectrum * np.sqrt(2 / count + 0.02**2), doubt)
        design = np.column_stack([profiles.prod(axis=0), *slopes, textures]) * weights[:, None]
        free = np.ones(design.shape[1], bool)
        free[-2:] = not strong or iteration >= 4
        while True:
            step = np.zeros(free.size)
            step[free] = np.linalg.lstsq(design[:, free], (spectrum - noise) * weights)[0]
            if step[-2:].min() >= 0:
                break
            free[free.size - 2 + np.argmin(step[-2:])] = False
        variance = max(variance + step[0], variance / 4)
        lags = np.clip(lags + step[1:-2].reshape(axes, depth), -0.95, 0.95)
        amounts = step[-2:]
    misfit = np.square(design @ step - (spectrum - noise) * weights).sum() / max(used.sum() - free.sum(), 1)
    errors = np.linalg.norm(np.linalg.pinv(design[:, free]), axis=1)[1 : 1 + lags.size].reshape(lags.shape)
    middle = (radius >= 2) & (radius <= 3.7)
    share = noise[middle].sum() / spectrum[middle].sum()
    return _Fit(lags, errors * np.sqrt(max(misfit, 1)), float(share))


def _is_noise(fit: _Fit, unevenness: float) -> bool:
    # Strongly correlated noise has few independent values in a block, so it looks less even.
    limit = 0.9 + 0.6 * min(fit.noise_share, 1) if fit.lags[:, 0].max() > 0.55 else 1.2
    return fit.noise_share > 0.65 and unevenness < limit


def _significant(fit: _Fit, unevenness: float) -> NDArray[np.float64]:
    """The lags that texture does not explain, and zero for the rest."""
    first, error = fit.lags[:, 0], fit.errors[:, 0]
    if _is_noise(fit, unevenness):
        # What is left of a picture's texture mimics up to about 0.05 on both axes.
        least = 0.06 + 0.5 * max(unevenness - 1, 0)
        if (np.abs(first) > np.maximum(np.where(first > 0, least, 0.15), 5 * error)).any():
            correlated = np.abs(first) > np.maximum(max(0.03, np.abs(first).max() / 7), 3 * error)
            return fit.lags * correlated[:, None]
    # A scanner's electronics smear the noise along the rows only, which texture seldom does.
    if len(first) == 2 and fit.noise_share > 0.4 and unevenness < 1.3:
        across, along = first
        if abs(across) < max(0.02, along / 4) and along - max(across, 0) > max(0.025, 3 * error[1]):
            return fit.lags * np.c_[[0, 1]]
    return np.zeros_like(fit.lags)


def rounded_lags(lags: NDArray) -> tuple[float, ...]:
    """Coarse values share calibrations. They are shrunk, if need be, until some noise can have them."""
    waves = 2 * np.cos(np.outer(np.linspace(0, np.pi, 129), np.arange(1, lags.size + 1)))
    while True:
        steps = np.round(lags / _STEP)
        if (waves @ steps).min() * _STEP >= -1:
            return tuple(round(float(step) * _STEP, 2) + 0.0 for step in np.trim_zeros(steps, "b"))
        lags = lags * 0.99
