"""The best picture of a blurred recording: penalised likelihood under a blend of priors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.refine.deconvolve.choice.sample import busy_window
from smre_cli.refine.deconvolve.choice.selection import PACE, Choice, Path, choose, mirrored_faces
from smre_cli.refine.deconvolve.choice.width import narrower_psf
from smre_cli.refine.deconvolve.fit import Fit
from smre_cli.refine.deconvolve.likelihood import Recording, Window
from smre_cli.refine.deconvolve.mirror import NO_FACES, Faces
from smre_cli.refine.deconvolve.priors import SMOOTH, fit_prior
from smre_cli.refine.deconvolve.specimen import Specimen

# The iterations of each stage of the final fit. A small grid can afford the 0.05 dB that more gain.
_SMALL_GRID, _IF_SMALL, _IF_LARGE = 300_000, 4 * PACE, PACE
# Three short rounds of adaptation gain 0.2 dB over two longer ones.
_ROUNDS = 3
# About how many iterations the choice takes.
_CHOOSING = 36 * PACE


@dataclass
class Picture:
    """The image is ``rest + factor * leader.root ** 2``, so that the leading fit can still move it."""

    leader: Fit
    strength: float
    factor: float
    rest: Array
    # By how many variances of the noise the best-fitting trial missed its box sums. Zero under a right model.
    misfit: float
    # If the PSF is too wide, the relative width that predicts the data best.
    better_width: float | None

    @property
    def contradicted(self) -> bool:
        return self.misfit > 0 or self.better_width is not None

    def image(self) -> Array:
        image = np.square(self.leader.root)
        image *= self.factor
        image += self.rest
        return image


@dataclass(frozen=True)
class _Plan:
    window: Window
    faces: Faces
    # That of the smooth fit, from which each of the choices goes on.
    strength: float
    choices: list[Choice]
    misfit: float
    better_width: float | None = None


def best_picture(recording: Recording, specimen: Specimen) -> Picture:
    pixels = math.prod(recording.blur.extended)
    iterations = _IF_SMALL if pixels < _SMALL_GRID else _IF_LARGE
    plan = _plan(recording, specimen, pixels * iterations * (2 + 2 * _ROUNDS))
    specimen.clock.expect(pixels * iterations * (2 + _ROUNDS * len(plan.choices)), last=True)
    smooth = Fit(replace(recording, sample=plan.window), specimen, plan.faces)
    smooth.smooth_for(plan.strength)
    smooth.descend(2 * plan.strength, iterations)
    smooth.descend(plan.strength, iterations)
    smooth.metric = None
    rest = np.zeros_like(smooth.root)
    for choice in reversed(plan.choices):
        fit = fit_prior(smooth, choice.prior, choice.strength, iterations, _ROUNDS)
        factor = choice.share * fit.contrast(fit.model())
        rest += choice.share * fit.base
        if choice is not plan.choices[0]:
            rest += factor * np.square(fit.root)
            del fit
    picture = Picture(fit, choice.strength, factor, rest, plan.misfit, plan.better_width)
    _match_flux(picture, recording, specimen.lowest)
    return picture


def _plan(recording: Recording, specimen: Specimen, later_work: float) -> _Plan:
    window = busy_window(recording, specimen)
    sample = recording.part(window)
    specimen.clock.expect(_CHOOSING * math.prod(sample.blur.extended) + later_work)
    path = Path(sample, specimen)
    if narrower := narrower_psf(path, sample, specimen):
        only = Choice(SMOOTH, narrower.strength, 1.0)
        return _Plan(window, NO_FACES, narrower.strength, [only], path.misfit, narrower.zoom)
    faces = mirrored_faces(recording, specimen, path.strength)
    if sample is recording:
        for fit in path.fits:
            fit.faces = faces
    return _Plan(window, faces, path.strength, choose(path), path.misfit)


def _match_flux(picture: Picture, recording: Recording, lowest: float) -> None:
    """Shift the image until its blur holds as much light as the data, or dim it where it cannot sink."""
    light = recording.mean(recording.blur.forward(picture.image()))
    wanted = recording.mean(recording.values)
    shift = max(wanted - light, lowest - float(picture.rest.min()))
    picture.rest += shift
    if shift > wanted - light and light + shift > lowest:
        dimming = max(wanted - lowest, 0) / (light + shift - lowest)
        picture.rest = lowest + dimming * (picture.rest - np.float32(lowest))
        picture.factor *= dimming
