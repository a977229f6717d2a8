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


def penalty_expression(image, shape, regularizer, weights=None, sigma=1.0):
    """TGV and Huber's function bring variables of their own, over which the expression must be minimised."""
    if regularizer == "l1":
        return cp.norm1(image)
    pairs = zip(weights or [1] * len(shape), difference_matrices(shape), strict=True)
    differences = [weight * matrix for weight, matrix in pairs]
    gradient = cp.vstack([matrix @ image for matrix in differences])
    axes = range(len(shape))

    def total_length(vectors):
        return cp.sum(cp.norm(vectors, 2, axis=0))

    def inside(values, *along):
        """Zero wherever a step along each of these axes in turn would leave the grid."""
        places = np.indices(shape).reshape(len(shape), -1)
        return cp.multiply(np.all([places[a] + along.count(a) < shape[a] for a in axes], axis=0), values)

    if regularizer == "tv":
        return total_length(gradient)
    if regularizer == "h1":
        return cp.sum_squares(gradient) / 2
    if regularizer == "h2":
        return sum(cp.sum_squares(inside(differences[a] @ gradient[b], a, b)) for a in axes for b in axes) / 2
    slopes = cp.Variable(gradient.shape)
    if regularizer == "huber-tv":
        return total_length(gradient - slopes) + cp.sum_squares(slopes) / (2 * 0.1 * sigma)
    assert regularizer == "tgv"
    jumps = [inside(gradient[a] - slopes[a], a) for a in axes]
    strains = [
        inside(differences[a] @ slopes[b] + differences[b] @ slopes[a], a, b) / 2 for a in axes for b in axes
    ]
    return total_length(cp.vstack(jumps)) + 2 * total_length(cp.vstack(strains))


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
    objective = penalty_expression(image, shape, regularizer, weights, sigma) + ridge * cp.sum_squares(image)
    fit = [sigma * residual == matrix @ image - data.ravel()]
    problem = cp.Problem(cp.Minimize(objective), fit + region_constraints(residual, data.shape, constraints))
    return problem.solve(solver=cp.CLARABEL)
