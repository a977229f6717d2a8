"""Putting a result and its record in place, so that a result on disk is whole and has its record."""

import hashlib
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from smre_cli.errors import FileError
from smre_cli.io import replace_folder, write_text
from smre_cli.io.paths.outputs import check_destination
from smre_cli.io.record import Record, read_record, record_path, to_json


@contextmanager
def staged(output: Path) -> Iterator[Path]:
    """A path with the name of ``output`` in a hidden folder beside it, which is gone afterwards.

    The folder's name is the same in every run, so whatever a killed run left there is swept up by the next.
    """
    draft = _stage(output) / output.name
    try:
        with writing(output):
            draft.parent.mkdir(parents=True, exist_ok=True)
            yield draft
    except FileError as error:
        raise FileError(str(error).replace(str(draft), str(output))) from error
    finally:
        sweep(output)


@contextmanager
def writing(output: Path) -> Iterator[None]:
    """Explain a failure of the disk that ``output`` goes to."""
    try:
        yield
    except OSError as error:
        raise FileError(
            f"{output} cannot be written: {error.strerror}. Check the free space and the permissions."
        ) from error


def publish(draft: Path, output: Path, record: Record | None, *, overwrite: bool) -> None:
    """Move a staged result into place. Its record goes first, so no kill can leave it without one."""
    # Another program may have taken the name during the solve.
    check_destination(output, overwrite=overwrite)
    beside = record_path(output)
    if record is not None:
        write_text(record_path(draft), to_json(record))
        record_path(draft).replace(beside)
    elif read_record(beside) is not None:
        beside.unlink()  # It describes the result that is being replaced.
    if draft.is_dir():
        replace_folder(draft, output)
    else:
        draft.replace(output)


def sweep(output: Path) -> None:
    """Remove the drafts of ``output``."""
    shutil.rmtree(_stage(output), ignore_errors=True)


def progress_folder(output: Path) -> Path:
    """Where the finished planes and tiles of ``output`` wait for the rest."""
    return _stage(output).with_suffix(".resume")


def sweep_progress(output: Path) -> None:
    """Remove what an interrupted run kept towards ``output``."""
    shutil.rmtree(progress_folder(output), ignore_errors=True)


def _stage(output: Path) -> Path:
    # A digest, because the name itself may already be as long as the file system allows.
    return output.with_name(f".smre-{hashlib.sha256(os.fsencode(output.name)).hexdigest()[:16]}.partial")
