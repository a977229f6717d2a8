"""A proved lower bound on the optimum under a frame's constraints, from a solver's dual variables."""

import numpy as np

from smre_cli.grids import Array
from smre_cli.multiscale.frames.region import MaskedFrame
from smre_cli.solvers.problem import Problem


def frame_bound(
    problem: Problem, image: Array, dual: Array, floor_dual: Array | None, multipliers: Array
) -> float | None:
    """The dual objective, after the forces on the image are made to cancel exactly.

    What is left of them goes to the multipliers if the frame reaches every pixel, or else to the ridge term.
    With neither there is no bound.
    """
    frame, penalty, ridge = problem.region.dictionary, problem.penalty, problem.ridge
    spans = problem.blur is None and not isinstance(frame, MaskedFrame)
    if not (spans or ridge):
        return None
    dual, multipliers = dual.astype(np.float64), multipliers.astype(np.float64)
    dual /= np.maximum(np.sqrt(np.square(dual).sum(axis=0)) / penalty.radius, 1)
    force = frame.synthesize(multipliers)
    unbalanced = penalty.adjoint(dual) + problem.adjoint(force)
    if floor_dual is not None:
        unbalanced += np.minimum(floor_dual, 0)
    pull = -unbalanced
    if spans:
        pull = 2 * ridge * problem.from_anchor(image)
        unbalanced += pull
        force -= unbalanced
        multipliers -= frame.spread([band.share for band in frame.bands]) * frame.analyze(unbalanced)
    cost = (force * problem.data).sum() + (np.abs(multipliers) * problem.region.bounds).sum()
    cost += penalty.softness / 2 * np.square(dual).sum()
    if ridge:
        cost += np.square(pull).sum() / (4 * ridge)
        cost += 0 if problem.anchor is None else (pull * problem.anchor).sum()
    return -float(cost)
