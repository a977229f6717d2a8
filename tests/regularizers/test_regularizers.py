import cvxpy as cp
import numpy as np
import pytest

from smre_cli.grids import as_volume
from smre_cli.regularizers import REGULARIZERS
from smre_cli.regularizers.stencils import Stencils
from smre_cli.regularizers.taut_string import taut_string
from tests.oracles import penalty_expression

WEIGHTS = (0.4, 0.7, 1.0)
every_regularizer = pytest.mark.parametrize("name", REGULARIZERS)
every_shape = pytest.mark.parametrize("shape", [(17,), (5, 7), (2, 5, 3)], ids=str)


@every_regularizer
@every_shape
def test_the_value_is_that_of_the_definition(name, shape):
    image = np.random.default_rng(0).normal(0, 0.1, shape).cumsum(axis=-1).cumsum(axis=-1)
    expression = penalty_expression(cp.Constant(image.ravel()), shape, name, WEIGHTS[-len(shape) :])
    expected = cp.Problem(cp.Minimize(expression)).solve(cp.CLARABEL)
    assert REGULARIZERS[name](WEIGHTS).value(as_volume(image)) == pytest.approx(expected, rel=3e-4)


@every_regularizer
@every_shape
def test_the_adjoint(name, shape):
    generator = np.random.default_rng(0)
    stencils = Stencils(REGULARIZERS[name](WEIGHTS).terms, as_volume(np.empty(shape)).shape)
    fields, others = generator.normal(size=(2, stencils.fields, *stencils.grid))
    duals = [generator.normal(size=stack.shape) * (stack != 0) for stack in stencils.forward(others)]
    forward = sum((stack * dual).sum() for stack, dual in zip(stencils.forward(fields), duals, strict=True))
    assert forward == pytest.approx((fields * stencils.adjoint(duals, fields.dtype)).sum())


@pytest.mark.parametrize("name", ["h2", "tgv"])
def test_a_tilted_plane_costs_nothing(name):
    plane = np.tensordot([0, 2.0, -3.0], np.indices((1, 9, 12)), 1)
    assert REGULARIZERS[name](WEIGHTS).value(plane) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("length", [1, 2, 3, 200])
@pytest.mark.parametrize("weight", [0.0, 0.3, 2.0, 500.0])
@pytest.mark.parametrize("digits", [0, 9], ids=["ties", "distinct"])
def test_the_taut_string_minimises_its_definition(length, weight, digits):
    signal = np.random.default_rng(length).normal(size=length).cumsum().round(digits)
    best = cp.Variable(length)
    variation = cp.norm1(cp.diff(best)) if length > 1 else 0
    objective = cp.sum_squares(best - signal) / 2 + weight * variation
    cp.Problem(cp.Minimize(objective)).solve(cp.CLARABEL)
    least, found = objective.value, taut_string(signal, weight)
    assert found == pytest.approx(best.value, abs=1e-2)
    best.value = found
    assert objective.value <= least + 1e-9
