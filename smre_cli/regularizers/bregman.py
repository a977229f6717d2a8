"""The symmetric Bregman divergence, which measures an error in a regularizer's own terms."""

import numpy as np
from numpy.typing import ArrayLike

from smre_cli.errors import DataError, SettingsError
from smre_cli.grids import Array, as_volume
from smre_cli.regularizers import REGULARIZERS
from smre_cli.regularizers.stencils import Stencils


def symmetric_bregman(name: str, image: ArrayLike, truth: ArrayLike, *, sigma: float = 1.0) -> float:
    """The mean over pixels of (J'(image) - J'(truth)) * (image - truth), for the regularizer J.

    ``sigma`` is the noise level. It matters only to huber-tv, whose width is in noise levels.
    """
    if name not in REGULARIZERS:
        raise SettingsError(f"There is no regularizer {name!r}. Choose from {', '.join(REGULARIZERS)}.")
    if not 0 < sigma < np.inf:
        raise SettingsError(f"sigma cannot be {sigma}. Give a positive noise level.")
    first, second = (np.asarray(array, np.float64) / sigma for array in (image, truth))
    if first.shape != second.shape or not 1 <= first.ndim <= 3 or first.size == 0:
        raise DataError(
            f"Cannot compare the shapes {first.shape} and {second.shape}. Give one shape of 1 to 3 axes."
        )
    first, second = as_volume(first), as_volume(second)
    penalty = REGULARIZERS[name]((1.0, 1.0, 1.0))
    stencils = Stencils(penalty.terms, first.shape)
    errors = stencils.forward(stencils.stack(first - second))
    pairs = zip(_duals(stencils, first), _duals(stencils, second), errors, strict=True)
    total = sum(float(((one - other) * error).sum()) for one, other, error in pairs)
    return sigma**penalty.degree * total / first.size


def _duals(stencils: Stencils, image: Array) -> list[Array]:
    if stencils.fields == 1:
        stacks = stencils.forward(image[None])
        return [term.slope(stack) for term, stack in zip(stencils.terms, stacks, strict=True)]
    from smre_cli.regularizers.slopes import best_slopes

    return best_slopes(stencils, image)[1]
