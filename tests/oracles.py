"""Slow, plain references that share no code with the product."""

import itertools

import cvxpy as cp
import numpy as np
from scipy import signal, sparse


def sliding_boxes(shape, box):
    for start in itertools.product(*(range(n - side + 1) for n, side in zip(shape, box, strict=True))):
        yield tuple(slice(first, first + side) for first, side in zip(start, box, strict=True))


def dyadic_boxes(shape):
    found = set()
    for level in range(max(shape).bit_length() + 1):
        side = 2**level
        for start in itertools.product(*(range(0, n, side) for n in shape)):
            found.add(tuple((first, min(first + side, n)) for first, n in zip(start, shape, strict=True)))
    return [tuple(slice(*span) for span in box) for box in sorted(found)]


def constraints_of(calibration, dyadic=False):
    """Every (statistic, slices, bound) of a calibrated region."""
    for entry in calibration.bounds:
        if dyadic:
            boxes = dyadic_boxes(calibration.shape)
            boxes = [box for box in boxes if tuple(span.stop - span.start for span in box) == entry.shape]
        else:
            boxes = sliding_boxes(calibration.shape, entry.shape)
        yield from ((entry.statistic, box, entry.bound) for box in boxes)


def brute_force_ratio(residual, constraints):
    return max(
        (abs(residual[box].sum()) if statistic == "linear" else np.square(residual[box]).sum()) / bound
        for statistic, box, bound in constraints
    )


def blur_matrix(shape, kernel):
    """The valid convolution from the extended grid to ``shape``, and that grid's shape."""
    extended = tuple(n + k - 1 for n, k in zip(shape, kernel.shape, strict=True))
    units = np.eye(np.prod(extended)).reshape(-1, *extended)
    columns = [signal.convolve(unit, kernel, "valid", "direct").ravel() for unit in units]
    return sparse.csr_array(np.array(columns).T), extended


def difference_matrices(shape):
    for axis, n in enumerate(shape):
        forward = sparse.diags_array([[-1.0] * (n - 1) + [0.0], [1.0] * (n - 1)], offsets=[0, 1])
        before, after = int(np.prod(shape[:axis])), int(np.prod(shape[axis + 1 :]))
        yield sparse.kron(sparse.eye_array(before), sparse.kron(forward, sparse.eye_array(after)))


def penalty_expression(image, shape, regularizer, weights=None):
    pairs = zip(weights or [1] * len(shape), difference_matrices(shape), strict=True)
    gradient = cp.vstack([weight * (matrix @ image) for weight, matrix in pairs])
    return cp.sum(cp.norm(gradient, 2, axis=0)) if regularizer == "tv" else cp.sum_squares(gradient) / 2


def region_constraints(residual, shape, constraints):
    """CVXPY constraints on a flat residual, with all boxes of one size in one expression."""
    index = np.arange(np.prod(shape)).reshape(shape)
    groups = {}
    for statistic, box, bound in constraints:
        groups.setdefault((statistic, index[box].size, bound), []).append(index[box].ravel())
    return [
        cp.abs(cp.sum(residual[np.array(boxes)], axis=1)) <= bound
        if statistic == "linear"
        else cp.norm(residual[np.array(boxes)], 2, axis=1) <= np.sqrt(bound)
        for (statistic, _, bound), boxes in groups.items()
    ]


def optimum(
    data, sigma, constraints, regularizer="tv", kernel=None, nonnegative=False, ridge=0, weights=None
):
    """The least objective over the region, by an interior-point method."""
    matrix, shape = (
        (sparse.eye_array(data.size), data.shape) if kernel is None else blur_matrix(data.shape, kernel)
    )
    image, residual = cp.Variable(int(np.prod(shape)), nonneg=nonnegative), cp.Variable(data.size)
    objective = penalty_expression(image, shape, regularizer, weights) + ridge * cp.sum_squares(image)
    fit = [sigma * residual == matrix @ image - data.ravel()]
    problem = cp.Problem(cp.Minimize(objective), fit + region_constraints(residual, data.shape, constraints))
    return problem.solve(solver=cp.CLARABEL)
