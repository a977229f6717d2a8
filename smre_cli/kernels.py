"""Numba compile options and thread control, in one place.

Fast math drops NaN checks: callers pass finite arrays only.
"""

import functools
import hashlib
import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

from smre_cli._version import __version__
from smre_cli.progress import Progress

# Numba's own annotations for these do not describe their use inside kernels.
float32: Any = numba.float32
uint64: Any = numba.uint64
prange: Any = numba.prange

# Below this many pixels, waking the other threads costs more than they save.
_THREADED_FROM = 30_000

_state = threading.local()
# Numba's fallback thread pool aborts when two Python threads enter it, so one of them owns it.
_pool = threading.Lock()


# Nothing calls a kernel from C, and a wrapper takes as long to compile as a small kernel.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_PACKAGE = Path(__file__).parent


def kernel(function: Any, parallel: bool = False, fastmath: bool = True) -> Any:
    """Compile on first use, and cache the code where some folder is writable."""
    options: Any = _OPTIONS | {"fastmath": fastmath, "parallel": parallel}
    # Numba names cache files after the function, and notices changes to its own file only.
    function.__qualname__ = f"{function.__name__}_{_digest(Path(function.__code__.co_filename))}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def inner_kernel(function: Callable[..., Any], fastmath: bool = True) -> Any:
    """A kernel that only kernels call, and that allocates nothing. It compiles far sooner."""
    options: Any = _OPTIONS | {"fastmath": fastmath, "no_cpython_wrapper": True, "_nrt": False}
    return numba.njit(**options)(function)


@functools.cache
def _digest(source: Path) -> str:
    """Of a module and of those that it imports from this package, whose constants and kernels it freezes."""
    digest = hashlib.sha256(__version__.encode())
    # An application bundle may have no sources, and then changes only with its version.
    with suppress(OSError):
        text = source.read_bytes()
        digest.update(text)
        for name in re.findall(rb"^from smre_cli\.([\w.]+) import", text, re.MULTILINE):
            if (imported := _PACKAGE.joinpath(*name.decode().split(".")).with_suffix(".py")).is_file():
                digest.update(imported.read_bytes())
    return digest.hexdigest()[:8]


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose arithmetic is done in the order written, so that it rounds alike in every caller."""
    return kernel(function, fastmath=False)


def ordered_inner_kernel(function: Callable[..., Any]) -> Any:
    return inner_kernel(function, fastmath=False)


def _larger(_: Any, first: Any, second: Any) -> Any:
    """``max`` for kernels. A running maximum vectorises with this and not with the built-in."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real = arguments[0].type
        maximum = builder.module.declare_intrinsic("llvm.maxnum", [real], ir.FunctionType(real, [real, real]))
        return builder.call(maximum, arguments, fastmath=("fast",))

    return first(first, first), emit


larger: Any = intrinsic(_larger)


class ThreadedKernel:
    """A kernel whose ``prange`` loop runs on the threads that ``use_threads`` granted, if any."""

    def __init__(self, function: Any) -> None:
        self.serial = kernel(function)
        # The threaded twin needs cache files of its own.
        twin = FunctionType(function.__code__, function.__globals__, function.__name__ + "_threaded")
        self._threaded = kernel(twin, parallel=True)

    def __call__(self, *arguments: Any) -> Any:
        return (self._threaded if granted_threads() > 1 else self.serial)(*arguments)


def available_threads(wanted: int | None) -> int:
    """How many threads to use: all cores unless fewer are wanted."""
    cores = int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    return min(wanted or cores, cores)


def granted_threads() -> int:
    """How many threads the calling thread's kernels run on."""
    return getattr(_state, "threads", 1)


@contextmanager
def use_threads(wanted: int | None, pixels: int) -> Iterator[None]:
    """Let threaded kernels use several cores, where that is safe and pays."""
    count = available_threads(wanted)
    if count == 1 or pixels < _THREADED_FROM or not _pool.acquire(blocking=False):
        yield
        return
    # OpenMP's default spin at each barrier starves the other jobs of a `make -j`. This one outlasts
    # the gap between two kernels of an iteration, which is where sleeping costs most.
    os.environ.setdefault("GOMP_SPINCOUNT", "20000")
    previous = numba.get_num_threads()
    try:
        numba.set_num_threads(count)
        _state.threads = count
        yield
    finally:
        _state.threads = 1
        numba.set_num_threads(previous)
        _pool.release()


def _give_up_pool() -> None:
    # A forked child that enters its parent's OpenMP pool is killed, so it keeps to one thread.
    try:
        numba.threading_layer()
    except ValueError:
        return
    _pool.acquire(blocking=False)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_give_up_pool)


class _CompileNotice(event.Listener):
    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    def on_start(self, _: event.Event) -> None:
        self._progress("compiling", 0, None)

    def on_end(self, _: event.Event) -> None:
        """The next stage's own report ends the notice."""


@contextmanager
def report_compiling(progress: Progress) -> Iterator[None]:
    """Tell ``progress`` whenever Numba compiles instead of loading cached code."""
    with event.install_listener("numba:compile", _CompileNotice(progress)):
        yield
