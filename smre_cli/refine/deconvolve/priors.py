"""Four beliefs about a specimen, and the fit of a recording under each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import gaussian_filter

from smre_cli.grids import Array
from smre_cli.refine.deconvolve.curvature import Steering, Window, even_metric, sized_metric, steered_metric
from smre_cli.refine.deconvolve.likelihood import Likelihood, Recording

_EVEN_ITERATIONS = 160
_OPENING_ITERATIONS = 40
_ADAPTED_ITERATIONS = (40, 55)


@dataclass(frozen=True)
class Prior:
    # Makes the penalty's metric from the estimate so far. None keeps it even.
    adapt: Callable[[Array, Sequence[float], Window], Array] | None
    # Whether the specimen is taken to add light to the background, and never to be darker.
    on_background: bool
    # The strength that restores best, relative to the one that predicts held-out data best.
    relief: float = 1.0


SMOOTH = Prior(None, on_background=True)
SPOTS = Prior(sized_metric, on_background=True)
# Held-out data reward smoothing along a fibre but hardly see the width that it costs.
FIBRES = Prior(
    partial(steered_metric, Steering(easing=0.25, anisotropy=100, reach=2.5, calm=0.05)),
    on_background=True,
    relief=0.4,
)
EDGES = Prior(
    partial(steered_metric, Steering(easing=0.5, anisotropy=5, reach=2.0, calm=0.1)), on_background=False
)
PRIORS = (SMOOTH, SPOTS, FIBRES, EDGES)


@dataclass(frozen=True)
class Scene:
    """What all fits of one image share."""

    weights: Sequence[float]
    background: float
    # A level below everything in the image.
    bottom: float


def fit_prior(
    recording: Recording, scene: Scene, prior: Prior, strength: float, sample: Window = ()
) -> Array:
    """The penalised-likelihood image on the extended grid.

    ``sample`` is the part of that grid on which the strength was chosen.
    """
    likelihood = Likelihood(recording, scene.background if prior.on_background else scene.bottom)
    # A strong penalty removes coarse noise slowly, so the start is about as smooth as the result.
    width = max(0.7 * strength**0.25, 1.0)
    root = likelihood.root(_first_guess(recording, [width * weight for weight in scene.weights]))
    taper = _margin_taper(recording)
    iterations = _OPENING_ITERATIONS if prior.adapt else _EVEN_ITERATIONS
    root = likelihood.fit(root, even_metric(root.shape, scene.weights) * taper, strength, iterations)
    if prior.adapt:
        for iterations in _ADAPTED_ITERATIONS:
            metric = prior.adapt(root, scene.weights, sample)
            metric *= taper
            root = likelihood.fit(root, metric, strength, iterations)
    return likelihood.image(root)


def _first_guess(recording: Recording, widths: list[float]) -> Array:
    """The data, smoothed, mirrored into the margin and moved back by the PSF's own shift."""
    light = np.abs(recording.blur.kernel)
    margins = []
    for axis, side in enumerate(light.shape):
        profile = np.moveaxis(light, axis, 0).sum(axis=(1, 2))
        centre = round(float(np.average(np.arange(side), weights=profile)))
        margins.append((side - 1 - centre, centre))
    return np.pad(gaussian_filter(recording.values, widths, output=np.float32), margins, "symmetric")


def _margin_taper(recording: Recording) -> Array:
    """Ease the penalty where the camera sees little, or it would push the margin's light into view."""
    blur = recording.blur
    seen = np.maximum(blur.adjoint(np.ones(blur.grid, np.float32)), 0)
    return np.asarray(((seen + 0.02) ** 0.4)[:, :, None])
