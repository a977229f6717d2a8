"""Any matrix, sparse matrix or SciPy LinearOperator, as a forward model or as weights for the residual."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from smre_cli.errors import DataError
from smre_cli.grids import Array

# Makes a bound out of ``operator_norm``.
NORM_MARGIN = 1.02


def checked_operator(matrix: Any, what: str) -> LinearOperator:
    """``matrix`` as a LinearOperator, once it is found real, finite and equipped with its true transpose."""
    if not (isinstance(matrix, LinearOperator) or sparse.issparse(matrix)):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise DataError(f"The rows of the {what} differ in length. Give a matrix.") from None
    if len(matrix.shape) != 2 or 0 in matrix.shape or np.dtype(matrix.dtype).kind not in "buif":
        raise DataError(
            f"Cannot use the shape {matrix.shape} and type {matrix.dtype} as the {what}. "
            "Give a real matrix, sparse matrix or SciPy LinearOperator."
        )
    if not isinstance(matrix, LinearOperator):
        matrix = (sparse.csr_array(matrix) if sparse.issparse(matrix) else matrix).astype(float, copy=False)
    operator = aslinearoperator(matrix)
    generator = np.random.default_rng(0)
    left, right = (generator.standard_normal(length) for length in operator.shape)
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            forward, backward = operator.matvec(right), operator.rmatvec(left)
    except NotImplementedError:
        raise DataError(f"Found no transpose for the {what}. Give the LinearOperator an rmatvec.") from None
    if not (np.isfinite(forward).all() and np.isfinite(backward).all()):
        raise DataError(f"Found NaN or infinity in the {what}. Give finite entries.")
    if not forward.any():
        raise DataError(f"Found only zeros in the {what}. Give at least one entry that is not zero.")
    if abs(left @ forward - backward @ right) > 1e-4 * np.linalg.norm(forward):
        raise DataError(f"The rmatvec of the {what} is not the transpose of its matvec. Correct one of them.")
    return operator


def operator_norm(normal: Callable[[Array], Array], shape: Sequence[int]) -> float:
    """The norm of A, given the map A'A, by power iteration. It errs a little low."""
    vector, square = np.random.default_rng(0).standard_normal(shape), 0.0
    for _ in range(200):
        vector = normal(vector / np.linalg.norm(vector))
        previous, square = square, float(np.linalg.norm(vector))
        if square <= previous * (1 + 1e-5):
            break
    return math.sqrt(square)


class MatrixOperator:
    """Maps an array of shape ``extended`` to one of shape ``grid``, both flattened in C order."""

    is_convolution = False

    def __init__(self, operator: LinearOperator, extended: Sequence[int], grid: Sequence[int]) -> None:
        self._operator, self.extended, self.grid = operator, tuple(extended), tuple(grid)

    def forward(self, image: Array) -> Array:
        return np.asarray(self._operator.matvec(image.reshape(-1)), image.dtype).reshape(self.grid)

    def adjoint(self, data: Array) -> Array:
        return np.asarray(self._operator.rmatvec(data.reshape(-1)), data.dtype).reshape(self.extended)


class MatrixDictionary:
    """The rows of a matrix, as the elements that a residual of shape ``grid`` is tested on."""

    def __init__(self, operator: LinearOperator, grid: Sequence[int]) -> None:
        self.size, self._grid = operator.shape[0], grid
        rows = MatrixOperator(operator, grid, (self.size,))
        self.analyze, self.synthesize = rows.forward, rows.adjoint

    @cached_property
    def norm(self) -> float:
        return NORM_MARGIN * operator_norm(
            lambda residual: self.synthesize(self.analyze(residual)), self._grid
        )
