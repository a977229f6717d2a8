"""The units of work that any process can do: each reads its own data, and depends on nothing else there."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from smre_cli.errors import DataError
from smre_cli.io.lazy import Box
from smre_cli.io.record import Record
from smre_cli.kernels import report_compiling, use_threads
from smre_cli.noise.model import Correlation, NoiseModel
from smre_cli.operators.psf import Psf
from smre_cli.pieces.findings import noise_remark
from smre_cli.pieces.layout import Index
from smre_cli.pieces.source import Feed
from smre_cli.pieces.survey import (
    Survey,
    estimates_noise,
    survey_flicker,
    survey_piece,
    with_shared_correlation,
)
from smre_cli.progress import Progress
from smre_cli.restoration import restore as restoring
from smre_cli.restoration.observation import (
    Observation,
    checked_array,
    checked_psf,
    observe,
    with_some_noise,
    without_flicker,
)
from smre_cli.restoration.region.preparation import prepare
from smre_cli.restoration.result import Result
from smre_cli.restoration.second_stage import repaired
from smre_cli.restoration.settings import Settings
from smre_cli.restoration.verdict.assemble import solved_result
from smre_cli.restoration.verdict.check import check_image
from smre_cli.scheduling.events import Step, Tell
from smre_cli.tiling.learning import telling_part
from smre_cli.tiling.tables import Table, using
from smre_cli.tiling.tiles import Shape

if TYPE_CHECKING:
    from smre_cli.report import Panel

# A repair aims this far inside the tolerance, so that the next one beside it does not undo it.
_REPAIR_TOLERANCE = 0.3
# From this size, arrays that only the cycle collector frees would count against the next task.
_LARGE = 1 << 19


@dataclass(frozen=True)
class Piece:
    """One signal, plane or volume, and how to restore it."""

    feed: Feed
    index: Index
    settings: Settings
    psf: Psf | None
    spacing: tuple[float, ...] | None

    @property
    def channel(self) -> int:
        return self.feed.layout.channel(self.index)[0]

    @property
    def kernel(self) -> NDArray[Any] | None:
        return None if self.psf is None else checked_psf(self.psf.kernel, len(self.feed.layout.joint))

    @property
    def label(self) -> str:
        return self.feed.layout.label(self.index)


@dataclass(frozen=True)
class Tile:
    """One box of a piece, and what all its tiles share. There is no table with ``--threshold``."""

    piece: Piece
    box: Box
    # The part of the box that no other tile is nearer to.
    own: Box
    survey: Survey
    table: Table | None

    @property
    def label(self) -> str:
        return f"{self.piece.label} tile at ({', '.join(str(part.start) for part in self.box)})".strip()

    @property
    def gains(self) -> NDArray[Any] | None:
        return None if self.survey.gains is None else self.survey.gains[self.box[0]]


@dataclass(frozen=True)
class Shown:
    """What a task shows of its piece: a panel for the page, and its noise before the work."""

    panel: bool = False
    noise: bool = False


@dataclass(frozen=True)
class Restored:
    """A tile's ``image`` includes the margin that the blur reaches."""

    image: NDArray[Any]
    entry: Record
    panel: "Panel | None" = None


@dataclass(frozen=True)
class Checked:
    """How part of the stitched image fits its tile's data."""

    max_ratio: float
    violations: list[Record]
    model_error: float | None = 0.0
    broad_error: float = 0.0
    # The nearest image that does fit, where this one does not and a repair was asked for and found.
    repaired: NDArray[Any] | None = None


def survey(piece: Piece, tell: Tell, gains: bool = False) -> Survey:
    """Estimate a piece's noise from a bounded sample and, with ``gains``, its flicker from all of it."""
    kernel = piece.kernel
    with _naming(piece.label):
        found = survey_piece(piece.feed, piece.index, piece.settings, blurred=kernel is not None)
    if gains and kernel is not None and kernel.ndim == 3 and piece.settings.corrects("flicker"):
        return replace(found, gains=survey_flicker(piece.feed, piece.index, found.noise, kernel))
    return found


def learn_piece(piece: Piece, found: Survey, most: Shape | None, tell: Tell) -> Psf:
    """Fit the PSF to a part of the piece that is no larger than ``most``."""
    from smre_cli.restoration.learning import learn_psf

    assert piece.psf is not None
    box = telling_part(partial(piece.feed.data, piece.index), piece.feed.layout.piece_shape, most)
    part = Tile(piece, box, box, found, None)
    data, holes, measured, settings = _tile_data(part)
    if _is_blank(part, data, measured):
        return replace(piece.psf, fitted=True)
    with _naming(part.label):
        return learn_psf(_observe(part, data, holes, settings), piece.psf, settings, _progress(tell))


def restore_piece(
    piece: Piece, shared: Correlation | None, table: Table | None, shown: Shown, tell: Tell
) -> Restored:
    """Restore a piece whole, with its own noise level and, if they agree, the ``shared`` correlation."""
    feed, index, settings = piece.feed, piece.index, piece.settings
    data, holes, other = feed.data(index), feed.holes(index), feed.other(index)
    frames = feed.frames(index) if estimates_noise(settings) else None
    noise: NoiseModel | None = None
    notes: tuple[str, ...] = ()

    def announce(observation: Observation) -> None:
        if shown.noise:
            tell(noise_remark(feed.source.name, piece.label, observation.noise))

    with _naming(piece.label):
        if shared is not None:
            seen = observe(checked_array(data), settings, piece.kernel, holes, feed.saturation, frames)
            noise, notes, frames = with_shared_correlation(seen.noise, shared), seen.notes, None
            del seen
        with _calibrated(table, settings) as settings:
            known = {
                "mask": holes,
                "repair": other,
                "noise": noise,
                "frames": frames,
                "on_observed": announce,
            }
            result = _restore(piece, data, settings, tell, known)
    result = replace(result, warnings=tuple(dict.fromkeys((*notes, *result.warnings))))
    panel = _panel(piece.label, data, result, piece, holes) if shown.panel else None
    return Restored(result.image.astype(_result_type(data), copy=False), result.record(), panel)


def restore_tile(tile: Tile, panel: bool, tell: Tell) -> Restored:
    """Restore a tile with the noise and the flicker of its whole piece."""
    piece = tile.piece
    data, holes, measured, settings = _tile_data(tile)
    other, gains = piece.feed.other(piece.index, tile.box), tile.gains
    notes, masked = [], None
    if _is_blank(tile, data, measured):
        notes.append("No pixel here is usable, so the area is filled with a constant.")
        level = data[measured].max() if measured.any() else tile.survey.level
        data, holes, other, masked = np.full(data.shape, level, _result_type(data)), None, None, True
        settings, gains = replace(settings, mask_bad_pixels=False), None
    with _naming(tile.label), _calibrated(tile.table, settings, measured) as settings:
        known = {"mask": holes, "repair": other, "noise": tile.survey.noise, "gains": gains}
        result = _restore(piece, data, settings, tell, known)
    entry = result.record()
    entry["warnings"] += notes
    if masked or result.masked_pixels:
        entry["masked_pixels"] = _count_masked(tile)
    image = result.extended.astype(_result_type(data), copy=False)
    if (kernel := piece.kernel) is not None and image.shape == data.shape:
        # Constant data come back without a margin.
        reach = [(side - 1) * (length > 1) for side, length in zip(kernel.shape, data.shape, strict=True)]
        image = np.pad(image, [(margin // 2, margin - margin // 2) for margin in reach], mode="edge")
    shown = _panel(f"{tile.label}, before stitching", data, result, piece, holes) if panel else None
    return Restored(image, entry, shown)


def check_tile(tile: Tile, stitched: NDArray[Any], repair: bool, tell: Tell) -> Checked:
    """Scan a tile's constraints on its part of the stitched image, and ``repair`` it if any is violated."""
    piece = tile.piece
    data, holes, measured, settings = _tile_data(tile)
    if _is_blank(tile, data, measured):
        return Checked(0.0, [])

    def progress(stage: Any, done: int, total: int | None) -> None:
        tell(Step("stitching" if stage == "solving" else stage, done, total))

    progress("solving", 0, None)
    _collect(data)
    with (
        _naming(tile.label),
        _calibrated(tile.table, settings, measured) as settings,
        report_compiling(progress),
        use_threads(settings.threads, data.size),
    ):
        seen = _observe(tile, data, holes, settings)
        if seen.noiseless and piece.psf is None and seen.observed.all():
            return Checked(0.0, [])
        preparation = prepare(with_some_noise(seen), piece.kernel, piece.spacing, settings, progress)
        check = check_image(preparation, stitched, settings.tolerance)
        checked = Checked(
            check.scan.max_ratio, list(map(asdict, check.violations)), check.model_error, check.broad_error
        )
        blur = preparation.problem.blur
        # On a thin margin a repair would write the tile's far side into its neighbours.
        if check.feasible or not repair or (blur is not None and blur.whole is not blur):
            return checked
        del check
        nearest = repaired(preparation, stitched, _REPAIR_TOLERANCE * settings.tolerance, progress)
        result = solved_result(preparation, settings, nearest, nearest.image)
    if not result.feasible or nearest.compromise or nearest.strained:
        return checked
    return replace(checked, repaired=result.extended.astype(stitched.dtype))


def _restore(
    piece: Piece, data: NDArray[Any], settings: Settings, tell: Tell, known: dict[str, Any]
) -> Result:
    _collect(data)
    saturation, progress = piece.feed.saturation, _progress(tell)
    return restoring.restore(
        data,
        settings,
        psf=piece.psf,
        spacing=piece.spacing,
        saturation=saturation,
        progress=progress,
        **known,
    )


def _progress(tell: Tell) -> Progress:
    return lambda stage, done, total: tell(Step(stage, done, total))


def _observe(tile: Tile, data: NDArray[Any], holes: NDArray[Any] | None, settings: Settings) -> Observation:
    kernel, saturation = tile.piece.kernel, tile.piece.feed.saturation
    seen = observe(checked_array(data), settings, kernel, holes, saturation, None, tile.survey.noise)
    return without_flicker(seen, kernel, settings, tile.gains)


def _tile_data(tile: Tile) -> tuple[NDArray[Any], NDArray[Any] | None, NDArray[Any], Settings]:
    """A tile's data and holes, where it has measurements, and its settings."""
    piece = tile.piece
    data, holes = piece.feed.data(piece.index, tile.box), piece.feed.holes(piece.index, tile.box)
    measured = np.isfinite(data) if holes is None else np.isfinite(data) & ~holes
    low, high = tile.survey.ordinary
    # Without a PSF, an outlier is one against the whole piece. A star is none, though its tile be dark.
    suspect = piece.psf is not None or bool((measured & ((data < low) | (data >= high))).any())
    # Corrections are found for the whole piece.
    settings = replace(
        piece.settings, mask_bad_pixels=piece.settings.mask_bad_pixels and suspect, corrections="none"
    )
    return data, holes, measured, settings


def _is_blank(tile: Tile, data: NDArray[Any], measured: NDArray[Any]) -> bool:
    """Whether every pixel is missing or saturated."""
    ceiling = tile.piece.feed.saturation
    if tile.piece.settings.mask_bad_pixels and ceiling is not None and ceiling >= 255:
        measured = measured & (data < ceiling)
    return not measured.any()


def _count_masked(tile: Tile) -> int:
    """Only in the tile's own part, so that the counts of all tiles add up."""
    data, holes, measured, settings = _tile_data(tile)
    if _is_blank(tile, data, measured):
        return data[tile.own].size
    return int(np.count_nonzero(~_observe(tile, data, holes, settings).observed[tile.own]))


def _result_type(data: NDArray[Any]) -> np.dtype[Any]:
    return np.result_type(data.dtype, np.float32)


def _panel(
    label: str, data: NDArray[Any], result: Result, piece: Piece, holes: NDArray[Any] | None
) -> "Panel":
    from smre_cli.report import restored_panel

    return restored_panel(label, data, result, piece.kernel, holes)


def _collect(data: NDArray[Any]) -> None:
    if data.size >= _LARGE:
        gc.collect()


@contextmanager
def _calibrated(
    table: Table | None, settings: Settings, measured: NDArray[Any] | None = None
) -> Iterator[Settings]:
    if table is None:
        yield settings
    else:
        with using(table, settings, measured) as handed:
            yield handed


@contextmanager
def _naming(place: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"At {place}: {error}" if place else str(error)) from error
