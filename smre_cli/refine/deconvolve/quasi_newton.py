"""Limited-memory BFGS on single-precision arrays, with sums in a fixed order."""

from collections import deque
from collections.abc import Callable

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import kernel

Objective = Callable[[Array], tuple[float, Array]]

_MEMORY = 3
_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 8
_WINDOW = 5
_RUN = 1024


def minimize(objective: Objective, start: Array, scaling: Array, iterations: int, tolerance: float) -> Array:
    """Descend from ``start`` until the objective falls by less than ``tolerance`` an iteration.

    ``objective`` returns a value and its gradient. ``scaling`` approximates the inverse Hessian's diagonal.
    """
    point = start
    value, gradient = objective(point)
    values = deque([value], _WINDOW + 1)
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    for _ in range(iterations):
        step = _direction(gradient, scaling, pairs)
        slope = dot(step, gradient)
        for _ in range(_BACKTRACKS):
            trial = point + step
            trial_value, trial_gradient = objective(trial)
            if trial_value < value + _SUFFICIENT_DECREASE * slope:
                break
            step *= 0.25
            slope *= 0.25
        else:
            break
        change = np.subtract(trial_gradient, gradient, out=gradient)
        if (curvature := dot(step, change)) > 0:
            pairs.append((step, change, curvature))
        point, value, gradient = trial, trial_value, trial_gradient
        values.append(value)
        if len(values) > _WINDOW and values[0] - value < _WINDOW * tolerance:
            break
    return point


def dot(first: Array, second: Array) -> float:
    """An inner product that, unlike that of BLAS, is the same on any number of threads."""
    return float(_dot(first.ravel(), second.ravel()))


def _direction(gradient: Array, scaling: Array, pairs: deque[tuple[Array, Array, float]]) -> Array:
    direction = -gradient
    shares = []
    for step, change, curvature in reversed(pairs):
        shares.append(dot(step, direction) / curvature)
        _add_multiple(direction.ravel(), np.float32(-shares[-1]), change.ravel())
    direction *= scaling
    if pairs:
        _, change, curvature = pairs[-1]
        direction *= curvature / dot(change, scaling * change)
    for (step, change, curvature), share in zip(pairs, reversed(shares), strict=True):
        _add_multiple(direction.ravel(), np.float32(share - dot(change, direction) / curvature), step.ravel())
    return direction


@kernel
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for start in range(0, first.size, _RUN):
        left, right = first[start : start + _RUN], second[start : start + _RUN]
        part = np.float32(0)
        for index in range(left.size):
            part += left[index] * right[index]
        total += float(part)
    return total


@kernel
def _add_multiple(target: Array, factor: float, source: Array) -> None:
    for index in range(target.size):
        target[index] += factor * source[index]
