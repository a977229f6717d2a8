import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from smre_cli.errors import DataError
from smre_cli.operators.matrix import MatrixDictionary, MatrixOperator, checked_operator

MATRIX = np.random.default_rng(0).normal(size=(15, 21))


@pytest.mark.parametrize("kind", [np.ndarray.tolist, sparse.coo_matrix, sparse.csr_array, aslinearoperator])
def test_forward_and_adjoint_on_odd_shapes(kind):
    operator = MatrixOperator(checked_operator(kind(MATRIX), "operator"), (1, 3, 7), (1, 5, 3))
    generator = np.random.default_rng(1)
    image, data = generator.normal(size=(1, 3, 7)), generator.normal(size=(1, 5, 3))
    assert operator.forward(image).ravel() == pytest.approx(MATRIX @ image.ravel())
    assert (operator.forward(image) * data).sum() == pytest.approx((image * operator.adjoint(data)).sum())


def test_a_dictionary_bounds_its_norm_closely():
    dictionary = MatrixDictionary(aslinearoperator(MATRIX), (1, 3, 7))
    assert 1 <= dictionary.norm / np.linalg.norm(MATRIX, 2) <= 1.03


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones(3), "real matrix"),
        (np.ones((2, 2), complex), "real matrix"),
        ([[1, 2], [3]], "differ in length"),
        (np.array([[1, np.inf]]), "NaN or infinity"),
        (np.zeros((2, 2)), "only zeros"),
        (LinearOperator((2, 2), lambda x: x, dtype=float), "Give the LinearOperator an rmatvec"),
        (LinearOperator((3, 3), np.cumsum, np.cumsum, dtype=float), "not the transpose"),
    ],
)
def test_a_bad_matrix_is_explained(matrix, message):
    with pytest.raises(DataError, match=message):
        checked_operator(matrix, "operator")
