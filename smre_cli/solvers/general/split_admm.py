"""The solver for any regularizer, region and model: ADMM with every nonsmooth part split off."""

from smre_cli.multiscale.region import BoxRegion
from smre_cli.solvers.general.coefficient_fit import CoefficientFit
from smre_cli.solvers.general.first_order import FirstOrder
from smre_cli.solvers.general.projected_fit import ProjectedFit
from smre_cli.solvers.general.splitting import RELAXATION, Splitting, relax
from smre_cli.solvers.loop import Status
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.start import first_image


class SplitAdmm(FirstOrder[Splitting, ProjectedFit | CoefficientFit]):
    """A step is one linear solve, a shrinkage for each term, and Dykstra sweeps or a soft threshold."""

    name = "split-admm"

    def __init__(self, problem: Problem, tolerance: float, force_limit: float | None = None) -> None:
        start = first_image(problem, tolerance)
        fit: ProjectedFit | CoefficientFit
        if isinstance(problem.region, BoxRegion):
            fit = ProjectedFit(problem, start.dtype, 1.0, tolerance, force_limit=force_limit)
            self._factor = 1.5 if problem.blur is None else 1.0
        else:
            fit = CoefficientFit(problem, start.dtype, 1.0)
            self._factor = 1.0
        super().__init__(problem, tolerance, Splitting(problem, start, problem.blur, fit.dictionary), fit)
        self._residual = self._residual_of(start)
        self._capped = force_limit is not None

    def check(self, iteration: int) -> Status:
        status = super().check(iteration)
        # With a force limit, feasibility is not what is asked.
        return Status(status.error, 0.0) if self._capped else status

    def step(self) -> None:
        problem, primal, fit = self._problem, self._primal, self.fit
        primal.advance(problem.adjoint(fit.relaxed_force), fit.penalty)
        residual = self._residual_of(primal.fields[0])
        fit.ascend(2 * residual - self._residual, RELAXATION)
        relax(self._residual, residual, RELAXATION)
