"""Choose the priors' strengths and shares by how well they predict held-out data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.refine.deconvolve.choice.holdout import Holdout, Trial, evidence
from smre_cli.refine.deconvolve.choice.sample import brightest_corner
from smre_cli.refine.deconvolve.fit import Fit
from smre_cli.refine.deconvolve.likelihood import Recording
from smre_cli.refine.deconvolve.mirror import NO_FACES, Faces
from smre_cli.refine.deconvolve.priors import ADAPTIVE, SMOOTH, Prior, fit_prior
from smre_cli.refine.deconvolve.quasi_newton import dot
from smre_cli.refine.deconvolve.specimen import Specimen

# Strengths are whole powers of this ratio, called rungs.
RATIO = 3.0
_RUNGS = range(-22, 12)
# A warm fit at the next rung is nearly settled after this many iterations.
PACE = 10
# A smaller share of the blend is not worth a fit.
_LEAST_SHARE = 0.12
_BLEND_STEPS = 500
# The share that a second prior gets, unless it predicts worse by this many standard deviations.
_SECOND_SHARE, _SECOND_DOUBT = 0.3, 3.0
# On grids below this size a second split costs little, and one alone is a noisy judge.
_PAIRED_BELOW = 100_000
# Held-out data hardly see noise at frequencies that the blur removes, so what fitting the noise costs
# is counted this many times. Both 1 and 1.5 lose 0.2 dB on the benchmark.
_LEAN = 1.25
# A wrong model is noise that both halves of a split share. Its misfit adds to that count, up to a limit.
_CAUTION_A_MISFIT, _MOST_CAUTION = 0.8, 300.0
# Beyond this misfit, the prior that predicts best is the one that best absorbs the model's error.
_ADAPTABLE = 30.0


@dataclass(frozen=True)
class Choice:
    prior: Prior
    strength: float
    share: float


class Path:
    """Smooth fits to the training data, each started from its neighbour, from strong to weak.

    ``fits`` are those at the ``strength`` that is best once the model's ``misfit`` is allowed for.
    """

    def __init__(self, recording: Recording, specimen: Specimen) -> None:
        count = 1 + (math.prod(recording.blur.extended) < _PAIRED_BELOW)
        self.holdouts = [Holdout(recording, specimen, number) for number in range(count)]
        fits = [Fit(holdout.training, specimen) for holdout in self.holdouts]
        self.first = first = _first_rung(fits[0])
        self._stages, self.trials = {first: fits}, dict[int, Trial]()
        keenest = _walk(self._trial, first, -1, _LEAN)
        self.misfit = min(trial.misfit for trial in self.trials.values())
        self.caution = min(_LEAN + _CAUTION_A_MISFIT * self.misfit, _MOST_CAUTION)
        self.rung = _walk(self._trial, keenest, 1, self.caution)
        self.fits, self.strength = self._stages[self.rung], RATIO**self.rung
        # Where the model is to be mended, its misfit is no reason to hold back.
        self.keen_strength = RATIO ** min(keenest + 1, self.rung)
        del self._stages

    def judge(self, fits: list[Fit]) -> Trial:
        trials = [holdout.judge(fit) for holdout, fit in zip(self.holdouts, fits, strict=True)]
        misses, noise = np.stack([one.misses for one in trials]), np.stack([one.noise for one in trials])
        return Trial(misses, noise, float(np.mean([one.misfit for one in trials])))

    def _trial(self, rung: int) -> Trial:
        if rung not in self.trials:
            nearest = min(self._stages, key=lambda other: abs(other - rung))
            fits = self._stages[rung] = [fit.branch(fit.base) for fit in self._stages[nearest]]
            for fit in fits:
                if rung >= nearest:
                    fit.smooth_for(RATIO**rung)
                fit.descend(RATIO**rung, PACE if self.trials else 2 * PACE)
                fit.metric = None
            self.trials[rung] = self.judge(fits)
        return self.trials[rung]


def choose(path: Path) -> list[Choice]:
    """The blend of fits that predicts best. The shares add up to one, and the largest comes first."""
    if path.misfit > _ADAPTABLE:
        return [Choice(SMOOTH, path.strength, 1.0)]
    trials = {(SMOOTH, rung): trial for rung, trial in path.trials.items() if abs(rung - path.rung) <= 1}
    for prior in ADAPTIVE:

        def trial(rung: int, prior: Prior = prior) -> Trial:
            if (prior, rung) not in trials:
                trials[prior, rung] = path.judge(
                    [fit_prior(fit, prior, RATIO**rung, PACE) for fit in path.fits]
                )
            return trials[prior, rung]

        _walk(trial, path.rung + prior.lead, -1, path.caution)
    errors = {key: trial.errors(path.caution) for key, trial in trials.items()}
    shares = best_blend(list(errors.values()))
    choices = _one_for_each_prior(dict(zip(errors, shares, strict=True)))
    if len(choices) > 1 or choices[0].prior is SMOOTH:
        return choices
    # Two priors err differently at the frequencies that held-out data do not see, so a close second pays.
    blend = np.sum([np.float32(share) * one for share, one in zip(shares, errors.values(), strict=True)], 0)
    mixes = {
        key: blend + _SECOND_SHARE * (one - blend)
        for key, one in errors.items()
        if key[0] is not choices[0].prior
    }
    risks = {key: dot(mix, mix) for key, mix in mixes.items()}
    second = min(risks, key=risks.__getitem__)
    if evidence(mixes[second], blend) > _SECOND_DOUBT:
        return choices
    kept = {
        key: (1 - _SECOND_SHARE) * share
        for key, share in zip(errors, shares, strict=True)
        if key not in mixes
    }
    return _one_for_each_prior(kept | {second: _SECOND_SHARE})


def mirrored_faces(recording: Recording, specimen: Specimen, strength: float) -> Faces:
    """All faces if a mirrored margin, which has no unknowns, predicts better than a free one; else none.

    A large image is judged at its brightest corner.
    """
    blur = recording.blur
    if any(before > max(extent // 6, 8) for (before, _), extent in zip(blur.margins, blur.grid, strict=True)):
        # So wide a margin also stands in for light from further away.
        return NO_FACES
    corner = brightest_corner(recording, specimen)
    outer = tuple(
        (span.start == 0, span.stop == extent) for span, extent in zip(corner, blur.grid, strict=True)
    )
    holdout, errors = Holdout(recording.part(corner), specimen, 0), []
    for faces in (NO_FACES, outer):
        fit = Fit(holdout.training, specimen, faces)
        fit.smooth_for(strength)
        fit.descend(strength, 3 * PACE)
        errors.append(holdout.judge(fit).errors(1.0))
    return ((True, True),) * 3 if evidence(*errors) > 0 else NO_FACES


def best_blend(errors: list[Array]) -> Array:
    """The shares, not negative and adding up to one, whose mix of ``errors`` is smallest."""
    products = np.array([[dot(first, second) for second in errors] for first in errors])
    shares = np.zeros(len(errors))
    shares[products.diagonal().argmin()] = 1
    # One pair at a time. SciPy's solvers take longer to import than a small image takes to fit.
    for _ in range(_BLEND_STEPS):
        slopes = products @ shares
        gainer, loser = int(slopes.argmin()), int(np.where(shares > 0, slopes, -np.inf).argmax())
        curvature = products[gainer, gainer] + products[loser, loser] - 2 * products[gainer, loser]
        if curvature <= 0 or slopes[loser] - slopes[gainer] < 1e-4 * curvature:
            break
        moved = min((slopes[loser] - slopes[gainer]) / curvature, shares[loser])
        shares[[gainer, loser]] += moved, -moved
    return shares


def _first_rung(fit: Fit) -> int:
    """Somewhat too strong: blur has taken curvature from the data, the more the wider the PSF."""
    root = fit.root[fit.recording.blur.view]
    bends = (weight**2 * np.diff(root, 2, axis) for axis, weight in enumerate(fit.specimen.weights))
    roughness = sum(dot(bend, bend) for bend in bends) / root.size
    strength = float(np.square(fit.recording.blur.kernel).sum()) / max(roughness, 1e-30)
    return min(max(round(math.log(strength, RATIO)), _RUNGS[1]), _RUNGS[-2])


def _walk(trial: Callable[[int], Trial], rung: int, direction: int, caution: float) -> int:
    """Walk downhill, trying ``direction`` first."""
    start = rung
    trial(start)
    for step in (direction, -direction):
        while rung + step in _RUNGS and trial(rung + step).risk(caution) < trial(rung).risk(caution):
            rung += step
        if rung != start:
            break
    return rung


def _one_for_each_prior(shares: dict[tuple[Prior, int], float]) -> list[Choice]:
    """Merge each prior's strengths, and drop the priors whose share is not worth a fit."""
    choices = []
    for prior in (SMOOTH, *ADAPTIVE):
        own = {rung: share for (owner, rung), share in shares.items() if owner is prior}
        if (share := float(sum(own.values()))) >= _LEAST_SHARE:
            rung = float(np.average(list(own), weights=list(own.values())))
            # A prior with a small share is only helping out, on a specimen that it does not describe.
            choices.append(Choice(prior, prior.relief**share * RATIO**rung, share))
    total = sum(choice.share for choice in choices)
    return sorted((replace(one, share=one.share / total) for one in choices), key=lambda one: -one.share)
