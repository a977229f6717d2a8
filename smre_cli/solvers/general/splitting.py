"""Preconditioned primal-dual steps on any regularizer, with the ridge term and positivity."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.dictionary import Dictionary
from smre_cli.regularizers.stencils import Stencils
from smre_cli.regularizers.terms import lengths
from smre_cli.solvers.general.balancing import balanced, dot
from smre_cli.solvers.general.preconditioners import Model, preconditioner
from smre_cli.solvers.gradient.iterates import Trail
from smre_cli.solvers.problem import Problem

# Each step is stretched by this factor. Anything below 2 converges.
RELAXATION = 1.8
# These relate a penalty to how far its dual moves against its primal. Measured on photographs and spots.
_TERM_FACTOR, _FLOOR_FACTOR = 1.5, 3.0


class Splitting:
    """ADMM that splits off each term and positivity, written so that it keeps only their duals.

    The caller supplies the data's part: its gradient at each step, and the weight of its curvature,
    whose shape is that of ``model`` followed by ``dictionary``.
    """

    def __init__(
        self, problem: Problem, start: Array, model: Model, dictionary: Dictionary | None = None
    ) -> None:
        self._problem, self._dtype = problem, start.dtype
        self._stencils = stencils = Stencils(problem.penalty.terms, start.shape)
        self._system = preconditioner(stencils, start.dtype, model, dictionary)
        # Steps start from the over-relaxed variables. The plain ones are those to measure and return.
        self.fields, self.relaxed = stencils.stack(start), stencils.stack(start)
        pairs = zip(stencils.terms, stencils.forward(self.fields), strict=True)
        self.duals = [term.slope(stack) * term.quadratic for term, stack in pairs]
        self._relaxed_duals = [dual.copy() for dual in self.duals]
        self._floor, self._relaxed_floor = np.zeros((2, *start.shape), start.dtype)
        # With this penalty a quadratic term is minimised exactly.
        self._penalties = [1 / term.softness if term.quadratic else 1.0 for term in stencils.terms]
        self._floor_penalty = 0.3 * problem.nonnegative
        self._factored: tuple[float, ...] = ()
        self._trail = Trail(self.fields, self._floor, *self.duals)

    def advance(self, pull: Array, weight: float) -> Array:
        """Step, given the data's gradient at ``relaxed``. Returns the image's change from there."""
        problem, stencils = self._problem, self._stencils
        if (state := (weight, self._floor_penalty, *self._penalties)) != self._factored:
            self._system.factor(self._penalties, self._floor_penalty + 2 * problem.ridge, weight)
            self._factored = state
        change = self._system.solve(
            self._gradient(self.relaxed, self._relaxed_duals, self._relaxed_floor, pull)
        )
        np.negative(change, out=change)
        np.add(self.relaxed, change, out=self.fields)
        ahead = self.fields + change
        self.relaxed += RELAXATION * change
        self.duals = stencils.forward(ahead)
        for term, penalty, dual, relaxed in zip(
            stencils.terms, self._penalties, self.duals, self._relaxed_duals, strict=True
        ):
            dual *= penalty
            dual += relaxed
            relax(relaxed, term.shrink_dual(dual, penalty), RELAXATION)
        if problem.nonnegative:
            self._floor = np.minimum(self._relaxed_floor + self._floor_penalty * ahead[0], 0)
            relax(self._relaxed_floor, self._floor, RELAXATION)
        return change[0]

    def _gradient(self, fields: Array, duals: list[Array], floor: Array, pull: Array) -> Array:
        problem, gradient = self._problem, self._stencils.adjoint(duals, self._dtype)
        gradient[0] += pull
        if problem.nonnegative:
            gradient[0] += floor
        if problem.ridge:
            gradient[0] += 2 * problem.ridge * problem.from_anchor(fields[0])
        return gradient

    def estimate(self) -> Array:
        """The fields to return. They meet positivity exactly, and are zero wherever an l1 term says so."""
        fields = self.fields.astype(np.float64)
        for term, dual in zip(self._stencils.terms, self.duals, strict=True):
            if term.sparse:
                fields[0][lengths(dual) < (1 - 1e-6) * term.radius] = 0
        if self._problem.nonnegative:
            np.maximum(fields[0], 0, out=fields[0])
        return fields

    def optimality(self, fields: Array, pull: Array) -> tuple[float, Array]:
        """How far the duals are from being subgradients at ``fields``, and the Lagrangian's gradient."""
        stencils, slack = self._stencils, abs(dot(self._floor, fields[0]))
        for term, dual, stack in zip(stencils.terms, self.duals, stencils.forward(fields), strict=True):
            slack += max(term.value(stack) - dot(dual, stack) + term.softness / 2 * dot(dual, dual), 0.0)
        return slack, self._gradient(fields, self.duals, self._floor, pull)

    def resistance(self) -> Array:
        """How hard the regularizer pulls back."""
        return self.duals[0] if self.duals else self._floor

    def adapt(self, iteration: int, bias: float) -> None:
        fields, floor, *duals = self._trail.changes(iteration, self.fields, self._floor, *self.duals)
        for index, stack in enumerate(self._stencils.forward(fields)):
            if not self._stencils.terms[index].quadratic:
                self._penalties[index] = balanced(
                    self._penalties[index], bias * _TERM_FACTOR, duals[index], stack, iteration
                )
        if self._problem.nonnegative:
            self._floor_penalty = balanced(
                self._floor_penalty, bias * _FLOOR_FACTOR, floor, fields[0], iteration
            )


def relax(old: Array, new: Array, factor: float) -> None:
    """Move ``old``, in place, by ``factor`` times the way to ``new``."""
    step = new - old
    step *= factor
    old += step
