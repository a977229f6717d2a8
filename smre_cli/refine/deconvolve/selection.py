"""Choose the priors' strengths and shares by how well they predict held-out data."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from smre_cli.grids import Array
from smre_cli.noise.model import Correlation
from smre_cli.operators.convolution import Convolution
from smre_cli.refine.deconvolve.curvature import Window
from smre_cli.refine.deconvolve.holdout import prediction_errors, split
from smre_cli.refine.deconvolve.likelihood import Recording, in_single_precision
from smre_cli.refine.deconvolve.mirror import NO_FACES, Faces
from smre_cli.refine.deconvolve.priors import PRIORS, Prior, Scene, fit_prior
from smre_cli.refine.deconvolve.quasi_newton import dot

# Strengths are whole powers of this ratio, called rungs.
_RATIO = 3.0
_RUNGS = range(-12, 11)
_FIRST_RUNG = -2
_PLATEAU = 3e-4
_SAMPLE_PIXELS = 66_000
_LEAST_SHARE = 0.12

_Splits = list[tuple[Recording, Recording]]


@dataclass(frozen=True)
class Choice:
    prior: Prior
    strength: float
    share: float


def sample_window(recording: Recording, pilot: Array) -> Window:
    """A part of the grid that is small enough to fit many times, and as busy as the typical structure."""
    grid, sides = recording.blur.grid, _sample_sides(recording.blur)
    steepness = np.zeros(grid, np.float32)
    for axis in np.flatnonzero(np.array(grid) > 1):
        steepness += np.abs(np.gradient(pilot, axis=int(axis)))
    # The constant prefers observed pixels where the pilot is flat.
    steepness = (steepness + 1e-3) * recording.observed
    spans = [
        [slice(start, start + side) for start in (*range(0, extent - side, -(-side // 2)), extent - side)]
        for side, extent in zip(sides, grid, strict=True)
    ]
    windows = list(itertools.product(*spans))
    activity = np.array([steepness[window].sum(dtype=np.float64) for window in windows])
    distance = np.abs(activity - np.average(activity, weights=activity))
    return windows[int(np.where(activity > 0, distance, np.inf).argmin())]


def choose(recording: Recording, window: Window, scene: Scene, correlation: Correlation) -> list[Choice]:
    """The blend of fits that predicts best within ``window``. The shares add up to one."""
    first, *others = _splits(recording, window, correlation, 2)
    errors: dict[tuple[Prior, int], Array] = {}

    def risk(prior: Prior, rung: int) -> float:
        if (prior, rung) not in errors:
            errors[prior, rung] = _errors([first], scene, prior, _RATIO**rung, NO_FACES)
        return dot(errors[prior, rung], errors[prior, rung])

    rung = _FIRST_RUNG
    for prior in PRIORS:
        rung = _descend(risk, prior, rung)
    shares = dict(zip(errors, best_blend(list(errors.values())), strict=True))
    # One split is a noisy judge, so the fits that it favours meet again on others.
    leaders = [
        min((key for key in errors if key[0] is prior), key=lambda key: risk(*key)) for prior in PRIORS
    ]
    winner, _ = min(leaders, key=lambda key: risk(*key))
    leaders += sorted((key for key in errors if key[0] is winner), key=lambda key: risk(*key))[:2]
    finalists = [key for key in errors if key in leaders or shares[key] > _LEAST_SHARE]
    pooled = [
        np.concatenate([errors[prior, rung], _errors(others, scene, prior, _RATIO**rung, NO_FACES)])
        for prior, rung in finalists
    ]
    return _one_for_each_prior(dict(zip(finalists, best_blend(pooled), strict=True)))


def mirrored_faces(recording: Recording, scene: Scene, choice: Choice, correlation: Correlation) -> Faces:
    """All faces if a mirrored margin, which has no unknowns, predicts better than a free one; else none.

    A large image is judged at its brightest corner.
    """
    grid = recording.blur.grid
    spans = [
        (slice(0, side), slice(extent - side, extent))
        for side, extent in zip(_sample_sides(recording.blur), grid, strict=True)
    ]
    corner = max(
        itertools.product(*spans),
        key=lambda window: ((recording.values[window] - scene.background) * recording.observed[window]).sum(),
    )
    outer = tuple((span.start == 0, span.stop == extent) for span, extent in zip(corner, grid, strict=True))
    splits = _splits(recording, corner, correlation, 1)
    free, tied = (_errors(splits, scene, choice.prior, choice.strength, faces) for faces in (NO_FACES, outer))
    return ((True, True),) * 3 if dot(tied, tied) < dot(free, free) else NO_FACES


def best_blend(errors: list[Array]) -> Array:
    """The shares, not negative and adding up to one, whose mix of ``errors`` is smallest."""
    products = np.array([[dot(first, second) for second in errors] for first in errors])
    powers, directions = np.linalg.eigh(products / (products.diagonal().min() or 1.0))
    factor = np.sqrt(np.maximum(powers, 0))[:, None] * directions.T
    # Asking only softly for a sum of one changes the solution's length but not its direction.
    system = np.vstack([factor, np.ones(len(errors))])
    shares, _ = nnls(system, np.append(np.zeros(len(errors)), 1.0), maxiter=100 * len(errors))
    return np.asarray(shares / shares.sum())


def _sample_sides(blur: Convolution) -> list[int]:
    """Shrink the grid towards the PSF's proportions, but not to less than the PSF."""
    sides = list(blur.grid)
    while math.prod(sides) > _SAMPLE_PIXELS:
        room, axis = max((side / (blur.kernel.shape[axis] + 8), axis) for axis, side in enumerate(sides))
        if room <= 1:
            break
        sides[axis] = int(0.95 * sides[axis])
    return sides


def _splits(recording: Recording, window: Window, correlation: Correlation, fewest: int) -> _Splits:
    values = recording.values[window]
    blur = in_single_precision(Convolution(recording.blur.kernel, values.shape))
    sample = replace(recording, values=values, observed=recording.observed[window], blur=blur)
    # A small image is a noisier judge, and quick to fit.
    count = fewest + (2 * math.prod(blur.extended) < _SAMPLE_PIXELS)
    return [split(sample, correlation, seed) for seed in range(count)]


def _errors(splits: _Splits, scene: Scene, prior: Prior, strength: float, faces: Faces) -> Array:
    return np.array(
        [
            prediction_errors(fit_prior(replace(training, mirrored=faces), scene, prior, strength), test)
            for training, test in splits
        ]
    )


def _descend(risk: Callable[[Prior, int], float], prior: Prior, rung: int) -> int:
    """Walk downhill, and across a plateau towards the stronger penalty."""
    best = rung
    while rung + 1 in _RUNGS and risk(prior, rung + 1) < (1 + _PLATEAU) * risk(prior, best):
        rung += 1
        best = min(best, rung, key=lambda candidate: risk(prior, candidate))
    while best - 1 in _RUNGS and risk(prior, best - 1) < risk(prior, best):
        best -= 1
    return best


def _one_for_each_prior(shares: dict[tuple[Prior, int], float]) -> list[Choice]:
    """Merge each prior's strengths, and drop the priors whose share is not worth a fit."""
    choices = []
    for prior in PRIORS:
        own = {rung: share for (owner, rung), share in shares.items() if owner is prior}
        if (share := float(sum(own.values()))) >= _LEAST_SHARE:
            rung = float(np.average(list(own), weights=list(own.values())))
            # A prior with a small share is only helping out, on a specimen that it does not describe.
            choices.append(Choice(prior, prior.relief**share * _RATIO**rung, share))
    total = sum(choice.share for choice in choices)
    return [replace(choice, share=choice.share / total) for choice in choices]
