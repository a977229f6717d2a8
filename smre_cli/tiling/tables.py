"""Calibration tables that the caller makes once and hands to every solve, and the split of alpha."""

import math
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from smre_cli.grids import Array
from smre_cli.kernels import report_compiling
from smre_cli.multiscale.calibration.balance import least_draws
from smre_cli.multiscale.calibration.cache import cached_frame_table, cached_table
from smre_cli.multiscale.calibration.simulation import Simulation, simulate_maxima
from smre_cli.multiscale.frames import Frame
from smre_cli.multiscale.frames.simulation import FrameSimulation, simulate_peaks
from smre_cli.multiscale.systems import QUADRATIC
from smre_cli.noise.model import Correlation
from smre_cli.progress import Progress, silent
from smre_cli.restoration.layout import Layout
from smre_cli.restoration.region.calibrate import build_sets, find_bounds
from smre_cli.restoration.settings import Settings

# The scale of a Gumbel distribution, in standard deviations.
_GUMBEL_SCALE = math.sqrt(6) / math.pi
# Extrapolation starts this many draws from the largest, which alone is erratic.
_SPARE_RANKS = 4


@dataclass(frozen=True)
class Table:
    """The simulated maxima for arrays of one shape, and the alpha to read them at."""

    shape: tuple[int, ...]
    correlation: Correlation
    maxima: Array
    alpha: float
    # Whether the maxima were raised to stand for more tiles than the draws can resolve.
    extrapolated: bool = False


def make_table(
    shape: tuple[int, ...], correlation: Correlation, settings: Settings, progress: Progress
) -> Table:
    """The table that restoring such an array would use, from the caller's cache or a simulation."""
    layout = Layout(shape)
    lags = layout.to_grid(correlation, ()) if correlation else ()
    with report_compiling(progress):
        _, draws, _ = find_bounds(build_sets(settings, layout.grid), settings, progress, lags)
    maxima = _through_cache(shape, correlation, replace(settings, draws=draws), None, None)
    return Table(shape, correlation, maxima, settings.alpha)


def split_table(table: Table, tiles: int, balance: str) -> Table:
    """The table with which all of ``tiles`` hold the truth together, with the probability that one did.

    Each tile takes an equal share of the risk. That is exact while the draws reach so high a quantile.
    Beyond, more draws would cost in proportion to the tiles, so each maximum is raised instead: by what
    the largest of that many Gumbel variables gains. No statistic here has a heavier tail.
    """

    def resolved(count: float) -> bool:
        return least_draws(balance, 1 - (1 - table.alpha) / count) <= len(table.maxima)

    if resolved(tiles):
        return replace(table, alpha=1 - (1 - table.alpha) / tiles)
    shares = next((count for count in range(tiles, 1, -1) if resolved(count * _SPARE_RANKS)), 1)
    raised = table.maxima + _GUMBEL_SCALE * math.log(tiles / shares) * table.maxima.std(axis=0, ddof=1)
    return replace(table, maxima=raised, alpha=1 - (1 - table.alpha) / shares, extrapolated=True)


def tightened(table: Table, share: float) -> Table:
    """A smaller region, for a tile that is this ``share`` of its piece to be solved in.

    The sum of squares has less slack over a whole piece than over a tile, and the simplest image spends
    all slack on lost contrast. So the last scale, which is the whole tile, gets the slack of the piece.
    """
    maxima, pixels = table.maxima.copy(), math.prod(table.shape)
    maxima[:, -1, QUADRATIC] = pixels + (maxima[:, -1, QUADRATIC] - pixels) * math.sqrt(share)
    return replace(table, maxima=maxima)


@contextmanager
def using(table: Table, settings: Settings, measured: Array | None = None) -> Iterator[Settings]:
    """Settings under which restoring finds ``table`` in a cache of its own.

    With ``measured``, it also finds it for a grid on which only those pixels count.
    """
    with tempfile.TemporaryDirectory(prefix="smre-table-") as folder:
        settings = replace(settings, alpha=table.alpha, draws=len(table.maxima), cache_dir=folder)
        _through_cache(table.shape, table.correlation, settings, None, table.maxima)
        if measured is not None and not np.all(measured):
            _through_cache(table.shape, table.correlation, settings, measured, table.maxima)
        yield settings


def _through_cache(
    shape: tuple[int, ...],
    correlation: Correlation,
    settings: Settings,
    measured: Array | None,
    known: Array | None,
) -> Array:
    """The cached maxima. Where there are none, ``known`` is stored, or else a simulation."""
    layout = Layout(shape)
    system = build_sets(settings, layout.grid)
    lags = layout.to_grid(correlation, ()) if correlation else ()
    key = (
        settings.draws or 0,
        settings.seed,
        lags,
        None if measured is None else measured.reshape(layout.grid),
    )

    def unless_known(simulate: Callable[[], Array]) -> Callable[[], Array]:
        return simulate if known is None else lambda: known

    if isinstance(system, Frame):
        bands = FrameSimulation(system, *key)
        peaks = unless_known(lambda: simulate_peaks(bands, settings.threads, silent))
        return cached_frame_table(bands, settings.cache_dir, peaks)[0]
    boxes = Simulation(system, *key)
    maxima = unless_known(lambda: simulate_maxima(boxes, settings.threads, silent))
    return cached_table(boxes, settings.cache_dir, maxima)[0]
