"""Whether a violated box lost structure or gained some."""

import itertools

import numpy as np

from smre_cli.evaluation.audit.outcome import Kind
from smre_cli.grids import Array
from smre_cli.restoration.smoothing import local_mean

Box = tuple[slice, ...]


def classify(box: Box, linear: bool, model: Array, residual: Array, variance: Array) -> Kind:
    """``residual`` is the model minus the data, and NaN where that does not count."""
    counted = np.isfinite(residual[box])
    errors = residual[box][counted]
    level = _mean(errors)
    scatter = float(np.square(errors - level).sum() - variance[box][counted].sum())
    if linear or errors.size * level**2 > scatter:
        return _by_contrast(box, model, residual, level)
    # The misfit is a texture. It is the model's own if it follows the model's detail.
    detail = (model[box] - local_mean(model[box], None, max(2, max(counted.shape) // 4))[0])[counted]
    return "invented" if ((errors - level) * detail).sum() > scatter / 3 else "lost"


def _by_contrast(box: Box, model: Array, residual: Array, level: float) -> Kind:
    """Which of the two stands out more from its surroundings. Medians ignore an edge nearby."""
    around = [other for other in _neighbours(box) if np.isfinite(residual[other]).any()]
    if not around:
        return "shifted"
    nearby = float(np.median([_mean(residual[other]) for other in around]))
    if abs(level - nearby) < abs(level) / 2:
        return "shifted"
    contrast = _mean(model[box]) - float(np.median([_mean(model[other]) for other in around]))
    return "invented" if abs(contrast) > abs(contrast - (level - nearby)) else "lost"


def _neighbours(box: Box) -> list[Box]:
    """The boxes of the same shape on every side. Those beyond the grid come out empty."""
    sides = [
        (
            side,
            slice(max(2 * side.start - side.stop, 0), side.start),
            slice(side.stop, 2 * side.stop - side.start),
        )
        for side in box
    ]
    return list(itertools.product(*sides))[1:]


def _mean(values: Array) -> float:
    return float(np.nanmean(values)) if np.isfinite(values).any() else 0.0
