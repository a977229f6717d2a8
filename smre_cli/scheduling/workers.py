"""Running tasks in worker processes, so that one that dies takes no other with it."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# How long a worker may take to clean up after itself before it is killed.
_GRACE_SECONDS = 1.0


def run_in_workers(
    work: Callable[[Task, Callable[[Any], None]], Outcome],
    tasks: Iterable[Task],
    count: int,
    on_event: Callable[[Task, Any], None],
    on_death: Callable[[Task, int | None], Outcome],
) -> Iterator[Outcome]:
    """Yield ``work(task, send)`` for each task as it ends, from ``count`` processes.

    What a worker passes to ``send`` reaches ``on_event`` here. ``on_death`` gives the outcome of a task
    whose process ended with the given exit code; a new process takes the tasks that remain.
    """
    waiting = deque(tasks)
    processes: dict[Any, BaseProcess] = {}
    running: dict[Any, Task] = {}

    def assign(pipe: Any) -> None:
        running[pipe] = waiting.popleft()
        # A worker that has just died shows as the end of its pipe below.
        with suppress(OSError):
            pipe.send(running[pipe])

    try:
        while waiting or running:
            while waiting and len(running) < count:
                pipe, process = _start(work)
                processes[pipe] = process
                assign(pipe)
            ready: list[Any] = wait(list(running))
            for pipe in ready:
                try:
                    finished, message = pipe.recv()
                except (EOFError, OSError):
                    processes[pipe].join()
                    yield on_death(running.pop(pipe), processes[pipe].exitcode)
                    continue
                if not finished:
                    on_event(running[pipe], message)
                    continue
                del running[pipe]
                if waiting:
                    assign(pipe)
                else:
                    pipe.close()
                yield message
    finally:
        for pipe, process in processes.items():
            pipe.close()
            if pipe in running:
                process.terminate()
        for process in processes.values():
            process.join(_GRACE_SECONDS)
            process.kill()
            process.join()


def _start(work: Callable[..., Any]) -> tuple[Any, BaseProcess]:
    # A fork would inherit Numba's thread pool in a state that kills the child.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    # Ctrl-C reaches every process of the terminal. A worker inherits "ignore", and waits to be told.
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_main_thread else None
    try:
        process.start()
    finally:
        if previous is not None:
            signal.signal(signal.SIGINT, previous)
    theirs.close()
    with suppress(OSError):
        ours.send(work)
    return ours, process


def _serve(pipe: Connection) -> None:
    # Unwinding, unlike the default, removes a half-written file.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        work = pipe.recv()
        while True:
            pipe.send((True, work(pipe.recv(), lambda event: pipe.send((False, event)))))


def _end_with_parent() -> None:
    """An orphan would go on writing results under the feet of the run that resumes the batch."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
