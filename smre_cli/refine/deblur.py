"""Refine a deconvolution by penalised likelihood, with the penalty chosen on held-out data."""

from collections.abc import Sequence

import numpy as np

from smre_cli.grids import Array
from smre_cli.noise.model import NoiseModel
from smre_cli.operators.convolution import Convolution
from smre_cli.refine.curvature import Steering, even_metric, steered_metric
from smre_cli.refine.holdout import prediction_errors, split
from smre_cli.refine.likelihood import Likelihood, Recording, in_single_precision

_STEERING = Steering(0.3, 30, 3)


def refine_deconvolved(
    values: Array,
    observed: Array | None,
    noise: NoiseModel,
    blur: Convolution,
    pilot: Array,
    weights: Sequence[float],
    floor: float | None,
) -> Array:
    """The refined image on the extended grid."""
    photons = noise.gain > 0
    zero, scale = (noise.offset, noise.gain) if photons else (float(pilot[blur.view].min()), noise.sigma)
    seen = np.ones(values.shape, np.float32) if observed is None else observed.astype(np.float32)
    read_variance = (noise.read_noise / scale) ** 2
    recording = Recording((values - zero) / scale, seen, photons, read_variance, in_single_precision(blur))
    base = 0.0 if floor is None else max((floor - zero) / scale, 0.0)

    def fit(data: Recording, strength: float) -> Array:
        likelihood = Likelihood(data, base)
        root = likelihood.root((pilot - zero) / scale)
        root = likelihood.fit(root, even_metric(root.shape, weights), strength, 40)
        for _ in range(2):
            root = likelihood.fit(root, steered_metric(root, weights, _STEERING), strength, 40)
        return likelihood.image(root)

    training, test = split(recording, noise.correlation, 0)
    strength = min(
        (4.0**power for power in range(-4, 3)),
        key=lambda strength: np.square(prediction_errors(fit(training, strength), test)).sum(),
    )
    return zero + scale * fit(recording, strength).astype(np.float64)
