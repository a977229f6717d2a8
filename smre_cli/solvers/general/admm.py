"""ADMM with Dykstra's projection: Frick, Marnitz and Munk (2012), Algorithms 1 and 2."""

from smre_cli.solvers.general.first_order import FirstOrder
from smre_cli.solvers.general.least_squares import ExactStep, IteratedStep, least_squares
from smre_cli.solvers.general.projected_fit import ProjectedFit
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.start import first_image


class Admm(FirstOrder[ExactStep | IteratedStep, ProjectedFit]):
    """Alternates a projection onto the region with a penalised least-squares fit through the model.

    The paper's step size lambda is one over the fit's penalty, and its v is minus the allowed residual.
    """

    name = "admm"
    _factor = 2.0

    def __init__(self, problem: Problem, tolerance: float) -> None:
        start = first_image(problem, tolerance)
        fit = ProjectedFit(problem, start.dtype, 1.0, tolerance, thorough=True)
        super().__init__(problem, tolerance, least_squares(problem, start, problem.blur), fit)

    def step(self) -> None:
        fit = self.fit
        image = self._primal.minimize(self._data + fit.allowed - fit.force / fit.penalty, fit.penalty)
        fit.ascend(self._residual_of(image))
