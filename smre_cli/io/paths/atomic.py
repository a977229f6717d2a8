"""Writing a file so that it appears whole or not at all."""

import errno
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from smre_cli.errors import FileError
from smre_cli.io.paths.names import has_store_metadata, is_store
from smre_cli.io.refusal import one_line

if sys.platform != "win32":
    import fcntl

_NO_ROOM = "Free some space or write elsewhere."
_CAUSES = {
    errno.ENOSPC: f"the disk is full. {_NO_ROOM}",
    errno.EDQUOT: f"the disk quota is used up. {_NO_ROOM}",
    errno.EFBIG: "it is larger than a file may be there. Write elsewhere.",
    errno.EACCES: "permission is denied. Change the permissions or write elsewhere.",
    errno.EISDIR: "it is a folder. Give the name of a file.",
    errno.ENOTDIR: "part of its path is a file, not a folder. Write elsewhere.",
    errno.EEXIST: "part of its path is a file, not a folder. Write elsewhere.",
    errno.ENAMETOOLONG: "the name is too long. Choose a shorter one.",
}


@contextmanager
def atomic_write(path: str | Path) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of ``path`` once the block ends without an exception.

    Missing folders are made. The hidden file in between has a fixed name, so the next write of the
    same path takes over whatever a killed run left.
    """
    path = Path(path)
    with _explained(path):
        if _is_stream(path):
            with path.open("wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = _partial_name(target)
        with _claim(partial) as file:
            try:
                file.truncate(0)
                yield file
                file.flush()
                os.fsync(file.fileno())
                with suppress(OSError):
                    shutil.copymode(target, partial)
                if sys.platform == "win32":
                    file.close()
                partial.replace(target)
            except BaseException:
                with suppress(OSError):
                    if sys.platform == "win32":
                        file.close()
                    partial.unlink()
                raise


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """Yield an empty hidden folder that takes the place of the store ``path`` once the block ends."""
    with _explained(path):
        _check_replaceable(path)
        partial = _partial_name(path)
        shutil.rmtree(partial, ignore_errors=True)
        try:
            partial.mkdir(parents=True)
            yield partial
            for folder, _, names in os.walk(partial):
                for name in names:
                    with Path(folder, name).open("r+b") as file:
                        os.fsync(file.fileno())
            replace_folder(partial, path)
        finally:
            shutil.rmtree(partial, ignore_errors=True)


def replace_folder(new: Path, path: Path) -> None:
    """Rename ``new`` to ``path``. What was there steps aside first, so the two are never mixed."""
    path = Path(os.path.realpath(path))
    old = _partial_name(path).with_suffix(".old")
    if path.exists():
        shutil.rmtree(old, ignore_errors=True)
        path.rename(old)
    try:
        new.rename(path)
    except BaseException:
        with suppress(OSError):
            old.rename(path)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _check_replaceable(store: Path) -> None:
    if store.exists() and not has_store_metadata(store) and (not store.is_dir() or any(store.iterdir())):
        raise FileError(
            f"Cannot write {store}: it exists and is not a Zarr store. Remove it or write elsewhere."
        )


def check_destination(path: str | Path, size: int = 0) -> None:
    """Raise now if ``size`` bytes could not be written to ``path`` later. Nothing is left behind."""
    path = Path(path)
    with _explained(path):
        if is_store(path):
            _check_replaceable(path)
        elif _is_stream(path):
            return
        target = Path(os.path.realpath(path))
        if target.exists() and not os.access(target, os.W_OK):
            raise OSError(errno.EACCES, "")
        folder = next(parent for parent in target.parents if parent.exists())
        # Only trying tells: permission bits say nothing of read-only mounts and network shares.
        tempfile.TemporaryFile(dir=folder, prefix=".").close()
        usage = shutil.disk_usage(folder)
        if usage.total and usage.free < size:
            raise FileError(
                f"Cannot write {path}: it needs {size / 1e6:,.1f} MB "
                f"and {usage.free / 1e6:,.1f} MB are free. {_NO_ROOM}"
            )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # NumPy reports a short write without an error number.
        other = f"{one_line(error.strerror or error)}. Check that the disk is writable and has room."
        raise FileError(f"Cannot write {path}: {_CAUSES.get(error.errno or 0, other)}") from error


def _is_stream(path: Path) -> bool:
    """Pipes and devices are written in place, since a rename would put a plain file in their stead."""
    if path.is_dir():
        raise OSError(errno.EISDIR, "")
    return path.exists() and not path.is_file()


def _partial_name(target: Path) -> Path:
    name = os.fsencode(target.name)
    return target.with_name(f".{target.name if len(name) < 200 else hashlib.sha256(name).hexdigest()}.part")


def _claim(partial: Path) -> BinaryIO:
    """Open the hidden file, waiting for any living process that is writing the same path."""

    def opener(name: str, flags: int) -> int:
        return os.open(name, flags & ~os.O_TRUNC | getattr(os, "O_NOFOLLOW", 0), 0o666)

    while True:
        file = open(partial, "w+b", opener=opener)  # noqa: SIM115
        if sys.platform == "win32":
            return file
        # Some network file systems have no locks.
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
        # The process we waited for has renamed or removed the file that we opened.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), partial.stat()):
                return file
        file.close()
