"""Inexact ADMM, which never inverts the model: Frick, Marnitz and Munk (2013), Algorithm 1."""

from smre_cli.solvers.general.first_order import FirstOrder
from smre_cli.solvers.general.least_squares import ExactStep, IteratedStep, least_squares
from smre_cli.solvers.general.preconditioners import squared_norm
from smre_cli.solvers.general.projected_fit import ProjectedFit
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.start import first_image


class LinearizedAdmm(FirstOrder[ExactStep | IteratedStep, ProjectedFit]):
    """Alternates a projection onto the region with a gradient step on the fit and a proximal map.

    The paper's lambda is one over the fit's penalty, and its zeta is the curvature. Under the Anscombe
    transform the region is linearised about the running estimate, as in its Algorithm 2.
    """

    name = "linearized-admm"
    _factor, _linearized = 2.0, True

    def __init__(self, problem: Problem, tolerance: float) -> None:
        start = first_image(problem, tolerance)
        fit = ProjectedFit(problem, start.dtype, 1.0, tolerance, thorough=True)
        super().__init__(problem, tolerance, least_squares(problem, start, None), fit)
        self._curvature = 1.01 * squared_norm(problem.blur, None)
        self._residual = self._residual_of(start)

    def step(self) -> None:
        fit, primal = self.fit, self._primal
        slope = self._problem.adjoint(self._residual - fit.allowed + fit.force / fit.penalty)
        image = primal.minimize(primal.fields[0] - slope / self._curvature, fit.penalty * self._curvature)
        self._residual = self._residual_of(image)
        fit.ascend(self._residual)
