"""The slopes that make a regularizer such as TGV least, for a fixed image."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.regularizers.spectral import SpectralSystem
from smre_cli.regularizers.stencils import Stencils

_RELAXATION = 1.8
# The search ends when the later half of its steps has lowered the value by less than this share.
_TOLERANCE = 3e-4
_ROUNDS = 9


def best_slopes(stencils: Stencils, image: Array) -> tuple[float, list[Array]]:
    """The least value, from above, and each term's dual there. The method is ADMM."""
    fields = stencils.stack(image.astype(np.float64))
    value = first = stencils.value(fields)
    # The image enters only through these differences, which single precision holds however bright it is.
    dtype = np.dtype(np.float32 if image.size > 2**14 else np.float64)
    fixed = [stack.astype(dtype) for stack in stencils.forward(fields)]
    duals = [np.zeros_like(stack) for stack in fixed]
    if value == 0:
        return 0.0, duals
    fields = np.zeros(fields.shape, dtype)
    system = SpectralSystem(stencils.grid, dtype)

    def differences(fields: Array) -> list[Array]:
        return [stack + part for stack, part in zip(stencils.forward(fields), fixed, strict=True)]

    for round_ in range(_ROUNDS):
        penalties = [10 * image.size / value * term.radius**2 for term in stencils.terms]
        system.factor([row[1:] for row in stencils.symbol(penalties, system.frequencies)[1:]])
        for _ in range(20 * 2 ** max(round_ - 1, 0)):
            change = np.zeros_like(fields)
            change[1:] = system.solve(-stencils.adjoint(duals, dtype)[1:])
            stacks = differences(fields + 2 * change)
            for term, penalty, dual, stack in zip(stencils.terms, penalties, duals, stacks, strict=True):
                dual += _RELAXATION * (term.shrink_dual(dual + penalty * stack, penalty) - dual)
            fields += _RELAXATION * change
        stacks = differences(fields)
        previous, value = value, sum(t.value(stack) for t, stack in zip(stencils.terms, stacks, strict=True))
        if value <= 1e-9 * first or (round_ > 0 and abs(previous - value) <= _TOLERANCE * value):
            break
    return min(value, first), duals
