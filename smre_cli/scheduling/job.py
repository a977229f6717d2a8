"""Restoring one file: read it, restore each piece, write the result and its record."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from smre_cli import io
from smre_cli.errors import DataError, FileError, SettingsError, SmreError
from smre_cli.restoration.settings import Settings
from smre_cli.scheduling.blur import BlurRequest
from smre_cli.scheduling.events import Pieces, Remark, Step, Tell
from smre_cli.scheduling.findings import findings, written_remarks
from smre_cli.scheduling.inputs import Source
from smre_cli.scheduling.masks import read_holes
from smre_cli.scheduling.pieces import Layout, plan_layout
from smre_cli.scheduling.publish import publish, staged
from smre_cli.scheduling.record import Record, stamped


@dataclass(frozen=True)
class Recipe:
    """What to do to every file of a run."""

    command: str
    settings: Settings
    blur: BlurRequest = field(default_factory=BlurRequest)
    mask: Path | None = None
    invert_mask: bool = False
    axes: str | None = None
    dtype: str | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        """The files that it reads besides the images."""
        return (*self.blur.files, *([self.mask] if self.mask else []))

    def record(self) -> dict[str, Any]:
        """The ``settings`` of a record, which ``--config`` takes back."""
        extras = self.blur.record() | {
            "psf": list(self.blur.files),
            "mask": self.mask,
            "invert_mask": self.invert_mask,
            "axes": self.axes,
            "dtype": self.dtype,
        }
        return asdict(self.settings) | {name: value for name, value in extras.items() if value}


@dataclass(frozen=True)
class Job:
    """One source, and where its result goes."""

    source: Source
    output: Path
    recipe: Recipe
    overwrite: bool = False
    # Whether the record is written beside the result.
    keep_record: bool = True
    # This job's share of the cores, where the settings leave that open.
    threads: int | None = None


@dataclass(frozen=True)
class Outcome:
    """How one input ended."""

    name: str
    status: Literal["done", "skipped", "failed"]
    output: Path | None = None
    record: Record | None = None
    error: str | None = None
    seconds: float | None = None
    # Whether it failed over the options, not over the file.
    misused: bool = False

    @property
    def results(self) -> list[dict[str, Any]]:
        """The record's entry for each piece."""
        return (self.record or {}).get("results", [])

    @property
    def feasible(self) -> bool:
        """Whether no piece is known to miss its constraints."""
        return all(result.get("feasible", True) for result in self.results)


def run_job(job: Job, tell: Tell) -> Outcome:
    """Restore one file. A failure is an outcome, not an exception, so that a batch goes on."""
    name, started = job.source.name, time.perf_counter()
    try:
        record = _restore_file(job, tell)
    except Exception as error:
        return Outcome(
            name, "failed", job.output, error=explain(error, name), misused=isinstance(error, SettingsError)
        )
    return Outcome(name, "done", job.output, record, seconds=time.perf_counter() - started)


def explain(error: Exception, name: str) -> str:
    """One line about why work on ``name`` failed. With SMRE_DEBUG set, a bug is raised again instead."""
    if isinstance(error, SmreError):
        return str(error) if isinstance(error, FileError) or name in str(error) else f"{name}: {error}"
    if isinstance(error, MemoryError):
        return f"{name} does not fit in memory. Lower --jobs, or crop the image."
    if os.environ.get("SMRE_DEBUG"):
        raise error
    cause = " ".join(f"{type(error).__name__}: {error}".split())
    return f"{name}: {cause}. This is a bug in smre; SMRE_DEBUG=1 shows where."


def _restore_file(job: Job, tell: Tell) -> Record:
    recipe, name = job.recipe, job.source.name
    image = job.source.read(recipe.axes)
    image = replace(image, spacing=recipe.blur.spacing(image))
    layout = plan_layout(image, recipe.blur.dimensions())
    for note in (*image.notes, *layout.notes):
        tell(Remark(f"{name}: {note}"))
    kernels = channel_kernels(recipe.blur, image, name, layout, tell)
    holes = read_holes(recipe.mask, layout, name, invert=recipe.invert_mask) if recipe.mask else None
    if holes is not None and not holes.any():
        tell(Remark(f"{recipe.mask} marks no pixel, so there is no hole to fill.", warning=True))
    io.check_writable(job.output, image, recipe.dtype)

    restored, results = _restore_pieces(job, image, layout, kernels, holes, tell)
    for remark in findings(name, layout, results):
        tell(remark)
    with staged(job.output) as draft:
        written = io.write_image(draft, restored, image, recipe.dtype)
        record = stamped(
            command=recipe.command,
            input=list(job.source.paths) if job.source.stacked else job.source.paths[0],
            output=job.output,
            shape=layout.shape,
            axes=layout.axes,
            dtype=str(written.dtype),
            clipped_pixels=written.clipped,
            settings=recipe.record(),
            results=results,
        )
        publish(draft, job.output, record if job.keep_record else None, overwrite=job.overwrite)
    for remark in written_remarks(job.output, written, draft):
        tell(remark)
    return record


def channel_kernels(
    blur: BlurRequest, image: io.Image, name: str, layout: Layout, tell: Tell
) -> list[NDArray[Any]]:
    """The PSF of each channel, or none without a blur. All are made first, so a bad one wastes no work."""
    _, channels = layout.channel({})
    wanted = range(channels if blur.given else 0)
    prepared = [blur.kernel(image, name, layout.joint, channel, channels) for channel in wanted]
    for note in dict.fromkeys(note for psf in prepared for note in psf.notes):
        tell(Remark(note, warning=True))
    return [psf.kernel for psf in prepared]


def _restore_pieces(
    job: Job,
    image: io.Image,
    layout: Layout,
    kernels: list[NDArray[Any]],
    holes: NDArray[np.bool_] | None,
    tell: Tell,
) -> tuple[NDArray[np.floating], list[dict[str, Any]]]:
    # Numba takes a second to load, which a refused file, or a parent of workers, should not pay.
    from smre_cli.restoration.restore import restore

    settings = replace(job.recipe.settings, threads=job.recipe.settings.threads or job.threads)
    known = all(axis in image.spacing for axis in layout.joint)
    spacing = tuple(image.spacing[axis] for axis in layout.joint) if known else None
    # Starting from a copy is what lets opacity pass through.
    restored = image.array.astype(np.result_type(image.array.dtype, np.float32))
    indices = list(layout.indices())
    results: list[dict[str, Any]] = []
    for index in indices:
        tell(Pieces(len(results), len(indices)))
        with _naming(layout.label(index)):
            result = restore(
                layout.piece(image.array, index),
                settings,
                psf=kernels[layout.channel(index)[0]] if kernels else None,
                mask=None if holes is None else layout.piece(holes, index),
                spacing=spacing,
                saturation=image.saturation,
                frames=layout.frames(image.array, index),
                progress=lambda stage, done, total: tell(Step(stage, done, total)),
            )
        layout.piece(restored, index)[...] = result.image
        results.append({"index": index, **result.record()})
    return restored, results


@contextmanager
def _naming(piece: str) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"At {piece}: {error}" if piece else str(error)) from error
