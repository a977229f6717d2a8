"""Numba compile options and thread control, in one place.

A cached kernel goes stale when a kernel that it calls changes in another file, so a kernel only
calls kernels of its own module. Fast math drops NaN checks: callers pass finite arrays only.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.extending import intrinsic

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


def kernel(function: Callable[..., Any], parallel: bool = False, fastmath: bool = True) -> Any:
    """Compile on first use, and cache the code where some folder is writable."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "parallel": parallel,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def ordered_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose arithmetic is done in the order written, so that it rounds alike in every caller."""
    return kernel(function, fastmath=False)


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
        # Numba names cache files after the function, so the threaded twin needs its own name.
        twin = FunctionType(function.__code__, function.__globals__, function.__name__ + "_threaded")
        twin.__qualname__ = twin.__name__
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
    """Listener ``progress`` whenever Numba compiles instead of loading cached code."""
    with event.install_listener("numba:compile", _CompileNotice(progress)):
        yield
