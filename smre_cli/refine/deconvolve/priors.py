"""Four beliefs about a specimen, and the fit of a recording under each."""

from dataclasses import dataclass
from functools import partial

from smre_cli.refine.deconvolve.fit import Fit
from smre_cli.refine.deconvolve.metrics import Adaptation, Steering, even_metric, sized_metric, steered_metric


@dataclass(frozen=True)
class Prior:
    adaptation: Adaptation
    # Whether the specimen is taken to add light to the background, and never to be darker.
    on_background: bool
    # Its best strength is usually this many rungs above that of the smooth prior.
    lead: int = 0
    # The strength that restores best, relative to the one that predicts held-out data best.
    relief: float = 1.0


SMOOTH = Prior(even_metric, on_background=True)
SPOTS = Prior(sized_metric, on_background=True)
# Held-out data reward smoothing along a fibre but hardly see the width that it costs.
FIBRES = Prior(
    partial(steered_metric, Steering(easing=0.25, anisotropy=100, reach=2.5, calm=0.05)),
    on_background=True,
    lead=2,
    relief=0.6,
)
EDGES = Prior(
    partial(steered_metric, Steering(easing=0.5, anisotropy=5, reach=2.0, calm=0.1)),
    on_background=False,
    lead=2,
)
ADAPTIVE = (SPOTS, FIBRES, EDGES)
# Adaptations while choosing. A third changes no choice.
ROUNDS = 2


def fit_prior(smooth: Fit, prior: Prior, strength: float, iterations: int, rounds: int = ROUNDS) -> Fit:
    """Go on from a fit under the smooth prior, for ``iterations`` after each adaptation."""
    base = smooth.specimen.background if prior.on_background else smooth.specimen.bottom
    fit = smooth.branch(smooth.base if prior is SMOOTH else base)
    for _ in range(rounds):
        fit.adapt(prior.adaptation)
        fit.descend(strength, iterations)
    return fit
