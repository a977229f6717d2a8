"""Finding a PSF that is too wide, by trying narrower ones on the same held-out data.

Only ringing explains detail that is sharper than such a PSF. The blur takes that away again, so held-out
error goes on falling as the strength does, while the picture is ruined.
"""

import math
from dataclasses import dataclass

import numpy as np

from smre_cli.grids import Array
from smre_cli.refine.deconvolve.choice.holdout import evidence
from smre_cli.refine.deconvolve.choice.selection import PACE, RATIO, Path
from smre_cli.refine.deconvolve.fit import Fit
from smre_cli.refine.deconvolve.likelihood import Recording
from smre_cli.refine.deconvolve.quasi_newton import dot
from smre_cli.refine.deconvolve.specimen import Specimen

_ZOOMS = (0.75, 0.56, 0.42, 0.3)
# A path that ended fewer rungs below its start did no harm. In a volume a try takes long, so it needs more.
_SUSPECT_RUNGS, _SUSPECT_IN_VOLUMES = 1, 3
# In standard deviations: the gain that is worth another try, and the least that counts.
_PROMISING, _LEAST_EVIDENCE = 2.0, 3.5
# That evidence times the rungs at stake. Right PSFs reached half of this on the benchmarks.
_HARM = 18.0
_MOST_RAISES = 16


@dataclass(frozen=True)
class Narrower:
    """The relative width that predicts best, and the strength at which the given PSF rings least."""

    zoom: float
    strength: float


def narrower_psf(path: Path, recording: Recording, specimen: Specimen) -> Narrower | None:
    if path.first - path.rung < (_SUSPECT_IN_VOLUMES if recording.blur.grid[0] > 1 else _SUSPECT_RUNGS):
        return None
    given = path.judge(path.fits).errors(1.0)
    best, width, winner, sanest = given, 1.0, path, path
    for zoom in _ZOOMS:
        rival = Path(recording.under(_narrowed(recording.blur.kernel, zoom)), specimen)
        errors = path.judge(rival.fits).errors(1.0)
        gain = evidence(best, errors)
        # Of two that predict alike, the wider may still be ringing.
        sanest = rival if gain > -_PROMISING else sanest
        if gain < _PROMISING:
            break
        best, width, winner = errors, zoom, rival
    total = evidence(given, best)
    if total < _LEAST_EVIDENCE or total * (winner.rung - path.rung) < _HARM:
        return None
    return Narrower(width, _closest_strength(path.fits[0].recording, sanest.fits[0], sanest.strength))


def _closest_strength(recording: Recording, guide: Fit, strength: float) -> float:
    """Raise ``strength`` while that brings the image under the recording's own PSF nearer to the guide's."""
    view, least = recording.blur.view, math.inf
    wanted = np.square(guide.root[view])
    for _ in range(_MOST_RAISES):
        fit = guide.branch(guide.base)
        fit.recording = recording
        fit.descend(strength, 4 * PACE)
        difference = np.square(fit.root[view]) - wanted
        if (distance := dot(difference, difference)) > least:
            break
        least, strength = distance, RATIO * strength
    return strength / RATIO


def _narrowed(kernel: Array, zoom: float) -> Array:
    """Each pixel's light moves towards the origin, and is shared between the two pixels where it lands."""
    for axis, side in enumerate(kernel.shape):
        places = np.arange(side) - side // 2
        shares = np.maximum(1 - np.abs(zoom * places[:, None] - places), 0)
        kernel = np.moveaxis(np.einsum("...a,ab->...b", np.moveaxis(kernel, axis, -1), shares), -1, axis)
    return kernel
