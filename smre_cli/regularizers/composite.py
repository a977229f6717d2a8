"""Regularizers that are given by their terms alone."""

from dataclasses import dataclass

from smre_cli.grids import Array
from smre_cli.regularizers.stencils import Stencils
from smre_cli.regularizers.terms import Term


@dataclass(frozen=True)
class CompositePenalty:
    """The sum of ``terms``, at the best slopes if they have any."""

    terms: tuple[Term, ...]
    degree: int

    def value(self, image: Array) -> float:
        stencils = Stencils(self.terms, image.shape)
        if stencils.fields == 1:
            return stencils.value(image[None])
        # SciPy is slow to import, and only slopes need it.
        from smre_cli.regularizers.slopes import best_slopes

        return best_slopes(stencils, image)[0]
