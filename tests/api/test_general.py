"""The general estimator, against linear programming, plain linear algebra and an interior-point method."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse, stats
from scipy.sparse.linalg import LinearOperator

import smre_cli as smre
from smre_cli.api.general import solve
from smre_cli.regularizers import REGULARIZERS
from smre_cli.solvers.general import preconditioners
from tests.oracles import constraints_of, difference_matrices, penalty_expression, region_constraints

SIGMA = 0.1


def regression():
    generator = np.random.default_rng(0)
    design = generator.normal(size=(40, 90))
    design /= np.linalg.norm(design, axis=0)
    truth = np.zeros(90)
    truth[[5, 31, 70]] = 3, -2, 2.5
    return design, design @ truth + generator.normal(0, SIGMA, 40)


def as_functions(matrix):
    return LinearOperator(matrix.shape, lambda x: matrix @ x, lambda y: matrix.T @ y, dtype=float)


@pytest.mark.parametrize("solver", ["auto", "chambolle-pock"])
@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array, as_functions])
def test_the_dantzig_selector_matches_linear_programming(kind, solver):
    design, data = regression()
    options = {"regularizer": "l1", "tolerance": 1e-6, "solver": solver}
    found = solve(data, kind(design), sigma=SIGMA, weights=kind(design.T), **options)

    # In the positive and negative parts of the coefficients.
    gram, target, bound = design.T @ design, design.T @ data, found.threshold * SIGMA
    rows = np.block([[gram, -gram], [-gram, gram]])
    program = optimize.linprog(np.ones(180), rows, np.concatenate([bound + target, bound - target]))
    expected = program.x[:90] - program.x[90:]
    assert found.converged
    assert found.objective == pytest.approx(program.fun, rel=1e-5)
    assert found.image == pytest.approx(expected, abs=1e-4)
    assert np.flatnonzero(found.image).tolist() == np.flatnonzero(expected).tolist()


def test_one_set_is_penalised_least_squares():
    integration = np.tril(np.ones((80, 80))) / 80
    data = integration @ np.sin(np.linspace(0, 6, 80)) + np.random.default_rng(0).normal(0, 0.01, 80)
    options = {"sets": "global", "statistic": "quadratic", "regularizer": "h1", "tolerance": 1e-6}
    found = solve(data, integration, sigma=0.01, **options)

    (differences,) = difference_matrices((80,))
    weight = found.data_weights[0]
    normal = (differences.T @ differences).toarray() + weight * integration.T @ integration
    assert found.converged
    assert found.constraints == found.active_constraints == 1
    assert found.image == pytest.approx(np.linalg.solve(normal, weight * integration.T @ data), abs=1e-4)
    misfit = np.square(integration @ found.image - data).sum() / 0.01**2
    assert misfit == pytest.approx(stats.chi2.ppf(0.9, 80), rel=0.02)


@pytest.mark.parametrize(
    ("regularizer", "solver", "dense"),
    [
        *((name, "auto", True) for name in REGULARIZERS),
        *(("h1", name, True) for name in ("admm", "linearized-admm", "chambolle-pock", "newton")),
        *(("h1", name, False) for name in ("auto", "newton")),
    ],
)
def test_boxes_behind_a_random_matrix(regularizer, solver, dense, monkeypatch):
    if not dense:
        monkeypatch.setattr(preconditioners, "_MOST_DENSE", 0)
    generator = np.random.default_rng(1)
    matrix, truth = 30 * generator.normal(size=(25, 42)), np.pad(np.full((3, 4), 0.01), [(1, 2), (2, 1)])
    data = matrix @ truth.ravel() + generator.normal(0, SIGMA, 25)
    region = {"sets": "squares:1-3", "statistic": "linear"}
    found = solve(data, matrix, sigma=SIGMA, shape=(6, 7), regularizer=regularizer, solver=solver, **region)

    # In the unknown's own noise levels, which is where Huber's width is set.
    unit, image = SIGMA / np.linalg.norm(matrix, 2), cp.Variable(42)
    fit = region_constraints(
        (unit * matrix @ image - data) / SIGMA, (25,), constraints_of(smre.calibrate((25,), **region))
    )
    best = cp.Problem(cp.Minimize(penalty_expression(image, (6, 7), regularizer)), fit).solve(cp.CLARABEL)
    assert found.converged
    assert found.image.shape == (6, 7)
    assert found.objective == pytest.approx(
        best * unit ** (2 if regularizer in ("h1", "h2") else 1), rel=1e-3
    )


def test_the_simulated_threshold_is_the_quantile_of_the_maximum():
    found = solve(np.zeros(50), sigma=1, weights=3 * sparse.eye_array(50), alpha=0.8)
    assert found.threshold == pytest.approx(3 * stats.norm.ppf((1 + 0.8 ** (1 / 50)) / 2), rel=0.01)


@pytest.mark.parametrize("sets", ["multiscale", "wavelet"])
def test_the_identity_gives_what_denoise_does(sets):
    data = np.repeat([0.0, 1.0], 32) + np.random.default_rng(0).normal(0, SIGMA, 64)
    expected = smre.denoise(data, sigma=SIGMA, sets=sets, refine=False).objective
    for operator in (None, np.eye(64)):
        assert solve(data, operator, sigma=SIGMA, sets=sets).objective == pytest.approx(expected, rel=2e-3)


def test_it_says_when_nothing_fits():
    found = solve([0.0, 10.0], np.ones((2, 1)), sigma=SIGMA, weights=np.eye(2), max_iterations=300)
    assert not found.converged
    assert found.image == pytest.approx([5], abs=0.1)
    assert "nothing may fit" in found.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"operator": np.ones((5, 4))}, "5 rows but the data have 6"),
        ({"operator": np.ones((6, 4)), "shape": (3, 2)}, "product is 4"),
        ({"shape": (3, 2)}, "Without an operator"),
        ({"weights": np.ones((2, 5))}, "5 columns"),
        ({"weights": np.eye(6), "sets": "dyadic"}, "sets has no meaning"),
        ({"weights": np.eye(6), "draws": 3}, "it takes 9"),
        ({"weights": np.eye(6), "solver": "admm"}, "choose from auto, split-admm, chambolle-pock"),
        ({"gain": 2}, "no option 'gain'"),
        ({"sigma": None}, "Give sigma"),
        ({"data": [1, np.nan]}, "NaN"),
    ],
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(smre.SmreError, match=message):
        solve(**{"data": np.arange(6.0), "sigma": 1} | options)


def test_the_examples_in_the_docs_hold():
    page = (Path(__file__).resolve().parents[2] / "docs" / "solvers.md").read_text(encoding="utf-8")
    examples, names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {}
    assert len(examples) == 2
    for example in examples:
        exec(example, names)
        assert names["found"].converged
