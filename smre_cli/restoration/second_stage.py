"""Images other than the SMRE that end inside the region: a refined denoising, and a repaired one."""

from dataclasses import replace

import numpy as np

from smre_cli.errors import DataError
from smre_cli.grids import Array
from smre_cli.noise.model import NoiseModel
from smre_cli.progress import Progress
from smre_cli.restoration.observation import Proposal
from smre_cli.restoration.region.preparation import Preparation
from smre_cli.solvers.solve import Solution, nearest

# This quantile of a picture is its darkest level, clear of any ringing.
_DARKEST = 0.001


def refined(
    preparation: Preparation, pilot: Array, weights: tuple[float, ...], tolerance: float, progress: Progress
) -> Solution:
    """The best picture that the SMRE leads to, projected onto the region. Images are in solver units."""
    progress("refining", 0, None)
    # It compiles kernels and loads libraries that a repair does not need.
    from smre_cli.refine.denoise.denoising import refine_denoised

    picture = refine_denoised(
        preparation.problem.data, preparation.observed, _noise(preparation), pilot, weights
    )
    return _projected(preparation, picture, tolerance, progress)


def adopted(preparation: Preparation, proposal: Proposal, tolerance: float, progress: Progress) -> Solution:
    """A picture made with neighbours, held to this piece's own data."""
    from smre_cli.refine.denoise.denoising import settled

    units = preparation.units
    picture = ((proposal.picture - units.zero) / units.scale).reshape(preparation.layout.grid)
    darkest = float(np.quantile(picture, _DARKEST))
    picture = settled(picture, preparation.problem.data, preparation.observed, _noise(preparation), darkest)
    return _projected(preparation, picture, tolerance, progress)


def _noise(preparation: Preparation) -> NoiseModel:
    """In solver units, on the grid."""
    units, noise = preparation.units, preparation.observation.noise
    return replace(
        noise,
        gain=noise.gain / units.scale,
        offset=(noise.offset - units.zero) / units.scale if noise.gain else 0.0,
        read_noise=noise.read_noise / units.scale,
        correlation=preparation.layout.to_grid(noise.correlation, ()) if noise.correlation else (),
    )


def _projected(preparation: Preparation, picture: Array, tolerance: float, progress: Progress) -> Solution:
    if not np.isfinite(picture).all():
        raise FloatingPointError("the refined image is not finite")
    anchor = np.ascontiguousarray(picture, np.float64)
    return nearest(
        preparation.problem, anchor, tolerance, lambda _, done, total: progress("refining", done, total)
    )


def repaired(preparation: Preparation, other: Array, tolerance: float, progress: Progress) -> Solution:
    """The image in the region that is nearest to ``other``, which is in the data's own units and axes."""
    problem, layout, units = preparation.problem, preparation.layout, preparation.units
    blur = problem.blur
    with_margin = layout.shape if blur is None else layout.from_grid(blur.whole.extended, 1)
    if other.shape not in (layout.shape, with_margin):
        raise DataError(
            f"The image to repair has shape {other.shape} but the data have {layout.shape}. "
            "Give one of the data's shape."
        )
    if count := other.size - np.count_nonzero(np.isfinite(other)):
        raise DataError(f"The image to repair is NaN or infinite at {count:,} pixels. Fill them in first.")
    anchor = (other.astype(np.float64) - units.zero) / units.scale
    if blur is None:
        anchor = anchor.reshape(layout.grid)
    elif other.shape == with_margin:
        anchor = blur.carry(anchor.reshape(blur.whole.extended), blur.whole)
    else:
        # A free margin swings below zero, and clipping it would spoil the image next to it.
        spread = max(float(problem.data.std()), 1) / 2
        anchor = blur.fit_margin(anchor.reshape(layout.grid), problem.data, preparation.observed, spread)
    return nearest(problem, anchor, tolerance, progress)
