"""A regularizer's differences as a linear operator on one grid."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.regularizers.terms import Component, Term


class Stencils:
    """Maps a stack of fields, the image first, to one stack of components for each term.

    Components and slopes that the grid has no room for are left out.
    """

    def __init__(self, terms: Sequence[Term], grid: Sequence[int]) -> None:
        self.grid = tuple(grid)
        fitted = (replace(term, components=tuple(filter(self._fits, term.components))) for term in terms)
        self.terms = [term for term in fitted if term.components]
        used = {part.field for term in self.terms for component in term.components for part in component}
        self._slots = {field: slot for slot, field in enumerate(sorted(used | {0}))}
        self.fields = len(self._slots)
        self._strides = [math.prod(self.grid[axis + 1 :]) for axis in range(3)]

    def _fits(self, component: Component) -> bool:
        return any(part.coefficient for part in component) and min(self._room(component)) > 0

    def _room(self, component: Component) -> list[int]:
        return [extent - max(part.reach(axis) for part in component) for axis, extent in enumerate(self.grid)]

    def stack(self, image: Array) -> Array:
        """The image with slopes of zero."""
        fields = np.zeros((self.fields, *self.grid), image.dtype)
        fields[0] = image
        return fields

    def forward(self, fields: Array) -> list[Array]:
        stacks = [np.zeros((len(term.components), *self.grid), fields.dtype) for term in self.terms]
        for term, stack in zip(self.terms, stacks, strict=True):
            for component, out in zip(term.components, stack, strict=True):
                # Flat differences are contiguous and so fast. Those that span two rows are cleared below.
                for part in component:
                    flat = fields[self._slots[part.field]].reshape(-1)
                    for stride in (self._strides[axis] for axis in part.axes):
                        flat = flat[stride:] - flat[:-stride]
                    _add(out.reshape(-1)[: len(flat)], part.coefficient, flat)
                depth, height, width = self._room(component)
                out[depth:] = out[:, height:] = out[:, :, width:] = 0
        return stacks

    def adjoint(self, stacks: Sequence[Array], dtype: np.dtype) -> Array:
        """The transpose of ``forward``, for stacks that are zero wherever its results always are."""
        fields = np.zeros((self.fields, math.prod(self.grid)), dtype)
        for term, stack in zip(self.terms, stacks, strict=True):
            for component, values in zip(term.components, stack, strict=True):
                for part in component:
                    flat = values.reshape(-1)
                    for stride in (self._strides[axis] for axis in part.axes):
                        earlier, flat = flat[:-stride], -flat
                        flat[stride:] += earlier
                    _add(fields[self._slots[part.field]], part.coefficient, flat)
        return fields.reshape(self.fields, *self.grid)

    def value(self, fields: Array) -> float:
        return sum(term.value(stack) for term, stack in zip(self.terms, self.forward(fields), strict=True))

    def symbol(self, weights: Sequence[float], frequencies: Sequence[Array]) -> list[list[Array]]:
        """The sum of weight * A'A over the terms' operators A on a periodic grid, by pair of fields."""
        factors = [np.exp(1j * frequency) - 1 for frequency in frequencies]
        matrix = [[np.zeros((1, 1, 1)) for _ in range(self.fields)] for _ in range(self.fields)]
        for weight, term in zip(weights, self.terms, strict=True):
            for component in term.components:
                entries = [
                    (self._slots[part.field], part.coefficient * math.prod(factors[a] for a in part.axes))
                    for part in component
                ]
                for row, left in entries:
                    for column, right in entries:
                        matrix[row][column] = matrix[row][column] + weight * np.conj(left) * right
        return matrix


def _add(out: Array, coefficient: float, values: Array) -> None:
    if coefficient == -1:
        out -= values
    else:
        out += values if coefficient == 1 else coefficient * values
