"""Where each result goes, decided and checked before any work."""

import os
import sys
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path

from smre_cli import io
from smre_cli.errors import FileError, SettingsError
from smre_cli.io.paths.inputs import MARK, Inputs, Source, real_path


def map_outputs(inputs: Inputs, output: str | None) -> list[Path]:
    """The result's path for each source, given the text of ``-o``. No two are the same."""
    if output is None:
        paths = [_beside(source) for source in inputs.sources]
    elif _is_folder(output, inputs.batch):
        paths = [Path(output) / source.relative for source in inputs.sources]
    elif inputs.batch and not inputs.one_file:
        raise SettingsError(
            f"-o {output} is one file, but the input is a folder, a pattern or several files. "
            "Give -o a folder, or add --stack to read a numbered sequence as one image."
        )
    elif not io.is_writable(Path(output)):
        raise SettingsError(
            f"-o {output} is not a format that smre writes. "
            f"End it with one of {', '.join(io.WRITTEN_SUFFIXES)}, or with / for a folder."
        )
    else:
        paths = [
            io.result_name(Path(output), each.series if inputs.batch else None) for each in inputs.sources
        ]
    _check_distinct(inputs.sources, paths)
    return paths


def protect_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that this run reads, whatever name or link leads to it."""
    inputs = list(inputs)
    protected = {_identity(path) for path in inputs}
    # Replacing a store removes all that is in it.
    holders = {parent for path in inputs for parent in real_path(path).parents if io.is_store(parent)}
    stores = {real_path(path) for path in inputs if io.is_store(path)}
    for path in outputs:
        if (holders or stores) and (real_path(path) in holders or stores & set(real_path(path).parents)):
            raise FileError(f"{path} holds an input of this run, or lies inside one. Write to another place.")
        if _identity(path) in protected:
            raise FileError(
                f"{path} is an input of this run, and not even --overwrite replaces one. "
                "Write to another name or folder."
            )


def check_destination(
    path: Path, *, overwrite: bool, remedy: str = "Pass --overwrite to replace it."
) -> None:
    """Refuse a path that is taken or cannot be written. Creates nothing."""
    try:
        store = io.is_store(path)
        if path.is_dir() and not store:
            raise FileError(f"{path} is a folder. Give the name of a file.")
        if os.path.lexists(path) and not overwrite:
            raise FileError(f"{path} already exists. {remedy}")
        if path.exists() and not path.is_file() and not store:
            raise FileError(f"{path} is a device or a pipe. Give the name of a file.")
    except OSError as error:
        raise FileError(f"{path} cannot be written: {error.strerror}. Choose another place.") from error
    io.check_destination(path)


def _beside(source: Source) -> Path:
    stem, suffix = io.split_name(source.relative)
    return source.paths[0].with_name(stem + MARK + suffix)


def _is_folder(output: str, batch: bool) -> bool:
    if not output:
        raise SettingsError("-o is empty. Give a file or a folder.")
    path = Path(output)
    if io.is_store(path):
        return False
    if output.endswith(("/", os.sep)) or path.is_dir() or not path.suffix:
        return True
    return batch and not io.is_supported(path)


def _check_distinct(sources: Sequence[Source], paths: Sequence[Path]) -> None:
    owners: dict[Hashable, Source] = {}
    for source, path in zip(sources, paths, strict=True):
        owner = owners.setdefault(_spelling(path), source)
        if owner is not source:
            raise FileError(
                f"{owner.name} and {source.name} would both be written to {path}. "
                "Name their common folder with --recursive, or run them with different -o."
            )


def _spelling(path: Path) -> str:
    name = str(real_path(path))
    return name.casefold() if sys.platform in ("darwin", "win32") else name


def _identity(path: Path) -> Hashable:
    try:
        status = real_path(path).stat()
    except OSError:
        return _spelling(path)
    # Some network drives give every file the inode 0.
    return (status.st_dev, status.st_ino) if status.st_ino else _spelling(path)
