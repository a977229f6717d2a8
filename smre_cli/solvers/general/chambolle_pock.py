"""Primal-dual steps over all constraints at once: del Alamo, Li, Munk and Werner (2020), Algorithm 1."""

from smre_cli.solvers.general.coefficient_fit import CoefficientFit
from smre_cli.solvers.general.first_order import FirstOrder
from smre_cli.solvers.general.least_squares import ExactStep, IteratedStep, least_squares
from smre_cli.solvers.general.preconditioners import squared_norm
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.start import first_image


class ChambollePock(FirstOrder[ExactStep | IteratedStep, CoefficientFit]):
    """Alternates a soft threshold of every multiplier with the regularizer's proximal map.

    The paper's dual step delta is the fit's penalty, tau is the longest that delta allows, and theta is 1.
    """

    name = "chambolle-pock"
    _factor, _linearized = 0.4, True

    def __init__(self, problem: Problem, tolerance: float) -> None:
        start = first_image(problem, tolerance)
        fit = CoefficientFit(problem, start.dtype, 1.0)
        super().__init__(problem, tolerance, least_squares(problem, start, None), fit)
        self._curvature = 1.01 * squared_norm(problem.blur, fit.dictionary)
        self._residual = self._residual_of(start)

    def step(self) -> None:
        fit, primal = self.fit, self._primal
        weight = fit.penalty * self._curvature
        image = primal.minimize(primal.fields[0] - self._problem.adjoint(fit.force) / weight, weight)
        previous, self._residual = self._residual, self._residual_of(image)
        fit.ascend(2 * self._residual - previous)
