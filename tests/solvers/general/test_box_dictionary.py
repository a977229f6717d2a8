import numpy as np
import pytest

from smre_cli.multiscale.region import BoxRegion
from smre_cli.multiscale.systems import build_system
from smre_cli.solvers.general.box_dictionary import BoxDictionary
from tests.oracles import dyadic_boxes, sliding_boxes


@pytest.mark.parametrize("grid", [(1, 1, 13), (1, 5, 7), (3, 4, 5)], ids=str)
@pytest.mark.parametrize("sets", ["dyadic", "squares:1,3"])
def test_it_is_the_matrix_of_unit_norm_boxes(grid, sets):
    system = build_system(sets, grid)
    dictionary = BoxDictionary(BoxRegion(system, np.tile([1.0, 0.0], (len(system.scales), 1))))
    units = np.eye(np.prod(grid)).reshape(-1, *grid)
    matrix = np.array([dictionary.analyze(unit) for unit in units]).T
    sliding = [box for side in (1, 3) for box in sliding_boxes(grid, np.minimum(grid, side))]
    generator = np.random.default_rng(0)
    values, coefficients = generator.normal(size=grid), generator.normal(size=dictionary.size)
    sums = [
        values[box].sum() / values[box].size ** 0.5
        for box in (dyadic_boxes(grid) if sets == "dyadic" else sliding)
    ]

    assert np.sort(dictionary.analyze(values)) == pytest.approx(np.sort(sums))
    assert dictionary.synthesize(coefficients).ravel() == pytest.approx(matrix.T @ coefficients)
    assert np.linalg.norm(matrix, 2) <= dictionary.norm * (1 + 1e-12)
