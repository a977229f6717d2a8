"""The solver for data without blur: primal-dual steps with the projection as the primal proximal map."""

import math

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.projection import Projector
from smre_cli.solvers.duality import lagrangian_bound
from smre_cli.solvers.iterates import Errors, Iterates, Trail, relative_errors
from smre_cli.solvers.loop import Status
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.restarts import Restarts

_FIRST_STEP = 0.1
_CALM_RELAXATION = 1.6
_FINISHING_SWEEPS = 12


class PrimalDual:
    """Chambolle and Pock's method, over-relaxed, with a step that balances the primal and dual errors."""

    name = "primal-dual"

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        dtype = np.dtype(np.float32 if tolerance >= 1e-4 else np.float64)
        # With the data as the base, the displacement is the residual.
        self._iterates = Iterates(problem, problem.data, dtype)
        self._projector = Projector(problem.region, dtype, problem.keep_flux)
        self._point = np.empty_like(self._iterates.base)
        self._trail = Trail(self._iterates.new)
        state = self._iterates
        floor = [] if state.floor_dual is None else [state.floor_dual]
        self._restarts = Restarts(state.new, state.old, state.dual, *floor)
        self._squared_norm = max(4 * float(np.square(self._iterates.weights).sum()), 1) + problem.nonnegative
        # Without a penalty there is no dual to wait for.
        self._step = _FIRST_STEP if self._iterates.weights.any() else 3.0
        # Changes of the step die down, which convergence needs.
        self._freedom = 1.0
        # At the last look: the iteration, how far the image reached below zero, and the force against that.
        self._floor_seen = 0, math.inf, math.inf

    def step(self) -> None:
        state, point, step = self._iterates, self._point, self._step
        state.ascend_and_descend(1 / (self._squared_norm * step), step, point)
        if state.floor_dual is not None:
            point -= step * state.floor_dual
        if ridge := self._problem.ridge:
            point += 2 * ridge * step * state.rest
            point /= 1 + 2 * ridge * step
        self._projector.project(point, state.new)

    def check(self, iteration: int) -> Status:
        problem, state = self._problem, self._iterates
        (movement,) = self._trail.changes(iteration, state.new)
        objective, slack = state.objective_and_slack()
        # Both are scaled by the step, which spares dividing the stationarity residual by it.
        errors = relative_errors(objective * self._step, slack * self._step, state.old - state.new, movement)
        error = errors.total(problem.data.size)
        optimal = error <= self._tolerance
        if optimal:
            # What is left may be only the ripple that single sweeps and long steps keep up.
            self._projector.project(self._point, state.new, _FINISHING_SWEEPS)
        if problem.linearization is not None:
            problem.linearization.follow(state.new)
            self._projector.rebuild()
        scan = self._projector.scan(state.new, 1 + self._tolerance / 4)
        max_ratio = scan.max_ratio
        if optimal and (problem.nonnegative or problem.linearization is not None):
            max_ratio = problem.scan(state.displacement(), math.inf).max_ratio
        done = optimal and max_ratio <= 1 + self._tolerance
        if not done and self._stays_negative(iteration, optimal):
            return Status(error, max_ratio, hopeless=True)
        if not done:
            self._projector.update(scan)
            self._projector.watch(iteration, error)
            if optimal:
                self._projector.sweeps_a_call = max(self._projector.sweeps_a_call, 3)
            if error <= 3 * self._tolerance:
                state.relaxation = min(state.relaxation, _CALM_RELAXATION)
            if self._projector.sweeps_a_call > 3:
                # Stretching the steps is safe only with a projection that is nearly exact.
                state.relaxation = 1.0
            self._adapt(iteration, errors)
            self._restarts.check(iteration)
        return Status(error, max_ratio)

    def _stays_negative(self, iteration: int, optimal: bool) -> bool:
        """Without blur only positivity can empty the region. The image then stays below zero."""
        state, (since, shortfall_before, force_before) = self._iterates, self._floor_seen
        if state.floor_dual is None or iteration < max(2 * since, 100):
            return False
        shortfall, force = -float((state.base + state.new).min()), -float(state.floor_dual.min())
        self._floor_seen = iteration, shortfall, force
        stuck = shortfall > max(0.8 * shortfall_before, 5 * self._tolerance)
        return stuck and (optimal or force > max(1.5 * force_before, 10 * float(state.dual.max()), 10))

    def _adapt(self, iteration: int, errors: Errors) -> None:
        """A short step lets the dual catch up, and a long one moves large flat areas."""
        if iteration < 20 or not self._iterates.weights.any():
            return
        balance = (0.5 * errors.at_most + 1e-12) / (errors.dual + 1e-12)
        factor = min(max(balance ** (0.15 * self._freedom), 0.7), 1.4)
        self._freedom *= 0.995
        before = self._projection_step()
        self._step = min(max(self._step * factor, 1e-5), 1e3)
        self._projector.rescale(self._projection_step() / before)

    def _projection_step(self) -> float:
        """The factor between the projection's multipliers and the problem's."""
        return self._step / (1 + 2 * self._problem.ridge * self._step)

    def image(self) -> Array:
        return self._iterates.image()

    def active_constraints(self) -> int:
        return self._projector.active

    def local_weights(self) -> Array:
        return self._projector.fields()[1] / self._projection_step()

    def lower_bound(self) -> float | None:
        return lagrangian_bound(self._problem, self._iterates, self._projector, self._projection_step())
