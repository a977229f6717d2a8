"""The image step of the papers' methods: penalised least squares, exact where a formula exists."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from smre_cli.grids import Array
from smre_cli.regularizers.gradient import GradientPenalty
from smre_cli.regularizers.stencils import Stencils
from smre_cli.regularizers.taut_string import taut_string
from smre_cli.solvers.general.balancing import dot
from smre_cli.solvers.general.preconditioners import Model
from smre_cli.solvers.general.splitting import Splitting
from smre_cli.solvers.problem import Problem

_MOST_STEPS = 10

# Maps a point z and a step to the u that minimises step * penalty(u) + |u - z|**2 / 2.
_Proximal = Callable[[Array, float], Array]


class ExactStep:
    """Minimises the objective plus weight * |u - target|**2 / 2 by the penalty's proximal map."""

    def __init__(self, problem: Problem, start: Array, proximal: _Proximal) -> None:
        self._problem, self._proximal = problem, proximal
        self.fields, self._subgradient = start[None], np.zeros_like(start)

    def minimize(self, target: Array, weight: float) -> Array:
        problem, total = self._problem, weight + 2 * self._problem.ridge
        point = target - 2 * problem.ridge / total * problem.from_anchor(target) if problem.ridge else target
        image = self._proximal(point, 1 / total).astype(target.dtype, copy=False)
        if problem.nonnegative:
            image = np.maximum(image, 0)
        self.fields, self._subgradient = image[None], weight * (target - image)
        return image

    def estimate(self) -> Array:
        return self.fields.astype(np.float64)

    def optimality(self, fields: Array, pull: Array) -> tuple[float, Array]:
        return 0.0, (self._subgradient + pull)[None]

    def resistance(self) -> Array:
        """How hard the penalty pulls back, which only for a quadratic one grows with the image."""
        return self._subgradient if self._problem.penalty.degree == 2 else np.ones(1)

    def adapt(self, iteration: int, bias: float) -> None:
        """There is nothing to tune."""


class IteratedStep(Splitting):
    """Minimises the objective plus weight * |model(u) - target|**2 / 2, starting from the last answer."""

    def __init__(self, problem: Problem, start: Array, model: Model) -> None:
        super().__init__(problem, start, model)
        self._model = model

    def minimize(self, target: Array, weight: float) -> Array:
        model, first = self._model, self.fields[0].copy()
        image = first
        for _ in range(_MOST_STEPS):
            base = self.relaxed[0]
            misfit = base - target if model is None else model.adjoint(model.forward(base) - target)
            self.advance(weight * misfit, weight)
            previous, image = image, self.fields[0].copy()
            # Errors that shrink with the outer method's own steps do not hold it back.
            latest, whole = image - previous, image - first
            if dot(latest, latest) <= 0.01 * dot(whole, whole):
                break
        return image


def least_squares(problem: Problem, start: Array, model: Model) -> ExactStep | IteratedStep:
    proximal = _exact_proximal(problem) if model is None else None
    return IteratedStep(problem, start, model) if proximal is None else ExactStep(problem, start, proximal)


def _exact_proximal(problem: Problem) -> _Proximal | None:
    """For l1 and TV, clipping the map's result also gives the map under positivity. For H1 it does not."""
    stencils = Stencils(problem.penalty.terms, problem.image_grid)
    if len(stencils.terms) != 1:
        return None
    (term,) = stencils.terms
    strength = term.radius * abs(term.components[0][0].coefficient)
    if term.sparse:
        return lambda point, step: point - np.clip(point, -step * strength, step * strength)
    if not isinstance(problem.penalty, GradientPenalty):
        return None
    if term.softness == 0 and max(stencils.grid) == np.prod(stencils.grid):
        return lambda point, step: taut_string(point.ravel().astype(float), step * strength).reshape(
            point.shape
        )
    if term.quadratic and not problem.nonnegative:
        # Cosines are the eigenvectors of the Laplacian whose differences are zero at the edges.
        waves = np.meshgrid(*(np.pi * np.arange(n) / n for n in stencils.grid), indexing="ij", sparse=True)
        spectrum = stencils.symbol([1 / term.softness], waves)[0][0].real
        axes = [axis for axis, extent in enumerate(stencils.grid) if extent > 1]
        return lambda point, step: fft.idctn(fft.dctn(point, axes=axes) / (1 + step * spectrum), axes=axes)
    return None
