"""Semismooth Newton with path continuation: del Alamo, Li, Munk and Werner (2020), Algorithm 3."""

import math
from collections.abc import Callable

import numpy as np

from smre_cli.grids import Array
from smre_cli.regularizers.stencils import Stencils
from smre_cli.regularizers.terms import Term, lengths
from smre_cli.solvers.general.balancing import dot
from smre_cli.solvers.general.chambolle_pock import ChambollePock
from smre_cli.solvers.general.preconditioners import preconditioner
from smre_cli.solvers.loop import Solver, Status
from smre_cli.solvers.problem import Problem
from smre_cli.solvers.start import least_objective

_WARM_UP_STEPS = 100
_FIRST_DELTA, _LAST_DELTA = 1 / 3, 1e-3

_Map = Callable[[Array], Array]


class Newton(Solver):
    """Minimises the objective plus each constraint's squared excess over 2 delta, for falling delta.

    The fit's penalty is 1 / delta. Chambolle-Pock steps supply the first image and multipliers. Each stage
    shifts the constraints by the last one's multipliers, so that they are met while delta is still large
    enough for conjugate gradients.
    """

    name = "newton"
    # A step is costly and gains much, so each one is measured.
    interval = 1

    def __init__(self, problem: Problem, tolerance: float) -> None:
        self._problem, self._tolerance = problem, tolerance
        # Asking it for more digits than single precision holds keeps its multipliers in double.
        self._warm_start: ChambollePock | None = ChambollePock(problem, 1e-6)
        self._fit, self._image = self._warm_start.fit, self._warm_start.image()
        self._stencils = Stencils(problem.penalty.terms, problem.image_grid)
        self._system = preconditioner(self._stencils, self._image.dtype, problem.blur)
        self._least_objective = least_objective(problem, self._stencils)
        self._floor = np.zeros_like(self._image)
        # For Huber's function, the slopes are unknowns of their own, which widens the range of full steps.
        self._duals = [np.zeros_like(stack) for stack in self._stencils.forward(self._image[None])]
        self._error = math.inf

    def _warm_up(self, solver: ChambollePock) -> None:
        for iteration in range(1, _WARM_UP_STEPS + 1):
            solver.step()
            if iteration % 10 == 0:
                solver.check(iteration)
        self._image, self._warm_start = solver.image(), None
        self._fit.penalty = 1 / _FIRST_DELTA

    def step(self) -> None:
        if self._warm_start is not None:
            self._warm_up(self._warm_start)
        problem, stencils, fit, image = self._problem, self._stencils, self._fit, self._image
        stacks, coefficients = stencils.forward(image[None]), fit.dictionary.analyze(problem.residual(image))
        multipliers, floor = fit.propose(coefficients), self._proposed_floor(image)
        slopes = [term.slope(stack) for term, stack in zip(stencils.terms, stacks, strict=True)]
        gradient = (
            self._pull_back(slopes, multipliers) + floor + 2 * problem.ridge * problem.from_anchor(image)
        )
        curvatures = [_curvature(*parts) for parts in zip(stencils.terms, stacks, self._duals, strict=True)]
        direction = self._direction(gradient, curvatures, multipliers != 0, floor != 0)

        moves, move = stencils.forward(direction[None]), fit.dictionary.analyze(problem.forward(direction))

        def derivative(length: float) -> float:
            point = image + length * direction
            plain = self._proposed_floor(point) + 2 * problem.ridge * problem.from_anchor(point)
            total = dot(fit.propose(coefficients + length * move), move) + dot(plain, direction)
            parts = zip(stencils.terms, stacks, moves, strict=True)
            return total + sum(dot(term.slope(stack + length * part), part) for term, stack, part in parts)

        decrement = -dot(gradient, direction)
        self._image = image + _step_length(derivative, decrement) * direction
        self._duals = [
            term.shrink_dual(slope + curvature(part), 0.0)
            for term, slope, curvature, part in zip(stencils.terms, slopes, curvatures, moves, strict=True)
        ]
        self._follow_path(decrement)

    def _proposed_floor(self, image: Array) -> Array:
        return np.minimum(self._floor + self._fit.penalty * image, 0) * self._problem.nonnegative

    def _pull_back(self, stacks: list[Array], multipliers: Array) -> Array:
        smooth = self._stencils.adjoint(stacks, self._image.dtype)[0]
        return smooth + self._problem.adjoint(self._fit.dictionary.synthesize(multipliers))

    def _direction(self, gradient: Array, curvatures: list[_Map], active: Array, dark: Array) -> Array:
        problem, fit = self._problem, self._fit
        diagonal, weights = 2 * problem.ridge + fit.penalty * dark, fit.penalty * active

        def hessian(vector: Array) -> Array:
            stacks = self._stencils.forward(vector[None])
            bent = [curvature(stack) for curvature, stack in zip(curvatures, stacks, strict=True)]
            return (
                self._pull_back(bent, weights * fit.dictionary.analyze(problem.forward(vector)))
                + diagonal * vector
            )

        stiffness = [1 / term.softness for term in self._stencils.terms]
        density = (np.count_nonzero(active) + 1) / problem.data.size
        self._system.factor(stiffness, float(diagonal.mean()), density * fit.penalty)
        return _conjugate_gradients(hessian, lambda vector: self._system.solve(vector[None])[0], -gradient)

    def _follow_path(self, decrement: float) -> None:
        """End the stage once what Newton's method can still gain is small against the constraints' error."""
        problem, fit = self._problem, self._fit
        objective = max(problem.objective(self.image()), self._least_objective)
        residual, floor = problem.residual(self._image), self._proposed_floor(self._image)
        fit.multipliers = fit.propose(fit.dictionary.analyze(residual))
        slack = fit.slack(residual) + abs(dot(floor, self._image))
        self._error = 4 * (slack + decrement) / objective
        if decrement <= 0.3 * max(slack, 0.01 * self._tolerance * objective):
            fit.ascend(residual)
            self._floor = floor
            fit.penalty = min(3 * fit.penalty, 1 / _LAST_DELTA)

    def check(self, iteration: int) -> Status:
        return Status(self._error, self._problem.max_ratio(self.image()))

    def image(self) -> Array:
        return np.maximum(self._image, 0) if self._problem.nonnegative else self._image

    def active_constraints(self) -> int:
        return self._fit.active


def _curvature(term: Term, stack: Array, dual: Array) -> _Map:
    """The term's generalised Hessian, with ``dual`` in place of one factor of its slope."""
    if term.quadratic:
        return lambda change: change / term.softness
    length = lengths(stack)
    weight = 1 / np.maximum(length / term.radius, term.softness)
    normal = stack * ((length > term.radius * term.softness) * weight / (2 * term.radius**2))

    def apply(change: Array) -> Array:
        along = dual * (normal * change).sum(axis=0) + normal * (dual * change).sum(axis=0)
        # The true curvature along a steep gradient is zero, which can leave the system singular.
        return weight * (change - 0.995 * along)

    return apply


def _conjugate_gradients(matrix: _Map, inverse: _Map, target: Array) -> Array:
    """A rough solution, which is a direction of descent however early it stops."""
    solution, remainder = np.zeros_like(target), target.copy()
    direction = inverse(remainder)
    size = first = dot(remainder, direction)
    for _ in range(300):
        product = matrix(direction)
        curvature = dot(direction, product)
        if curvature <= 1e-12 * size:
            # With no active constraint the matrix can be singular. The line search then sets the length.
            return solution + direction
        solution += size / curvature * direction
        remainder -= size / curvature * product
        smoothed = inverse(remainder)
        previous, size = size, dot(remainder, smoothed)
        if size <= 0.1 * first:
            break
        direction = smoothed + size / previous * direction
    return solution


def _step_length(derivative: Callable[[float], float], decrement: float) -> float:
    """One, or else near the minimum along the step, by bisection on the convex function's derivative."""
    low, high, length = 0.0, 1.0, 1.0
    for _ in range(40):
        slope = derivative(length)
        if abs(slope) <= 0.1 * decrement or (length == 1 and slope <= 0):
            return length
        low, high = (length, high) if slope < 0 else (low, length)
        length = (low + high) / 2
    return low
