"""Running tasks in worker processes, so that one that dies takes no other with it."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from smre_cli.errors import FileError
from smre_cli.scheduling import flows
from smre_cli.scheduling.events import Listener

Task = TypeVar("Task")
Value = TypeVar("Value")

# How long a worker may take to clean up after itself before it is killed.
_GRACE_SECONDS = 1.0
_STANDARD_ERROR = 2


def run_in_workers(
    work: Callable[[Task, Callable[[Any], None]], Value],
    tasks: Iterable[Task],
    count: int,
    on_event: Callable[[Task, Any], None],
    on_death: Callable[[Task, int | None], Value],
) -> Iterator[Value]:
    """Yield ``work(task, send)`` for each task as it ends, from ``count`` processes.

    What a worker passes to ``send`` reaches ``on_event`` here. ``on_death`` gives the outcome of a task
    whose process ended with the given exit code; a new process takes the tasks that remain.
    """
    waiting = deque(tasks)
    with closing(_Pool(work)) as pool:
        while waiting or pool.running:
            while waiting and len(pool.running) < count:
                pool.assign(waiting.popleft())
            if not waiting:
                pool.dismiss_idle()
            task, outcome = pool.wait(on_event)
            yield on_death(task, outcome.exit_code) if isinstance(outcome, _Death) else outcome


class InWorkers:
    """The runner that spreads one file's planes and tiles over ``capacity`` processes."""

    def __init__(self, capacity: int, name: str, tell: Listener) -> None:
        self.capacity, self._name, self._tell = capacity, name, tell
        self._pool = _Pool(_attempt_ticket)

    def submit(self, ticket: int, task: flows.Task) -> None:
        self._pool.assign((ticket, task))

    def collect(self) -> tuple[int, Any]:
        (ticket, _), outcome = self._pool.wait(lambda _, event: self._tell(event))
        if isinstance(outcome, _Death):
            raise FileError(
                f"{self._name}: A worker ended with status {outcome.exit_code}, most likely out of memory. "
                "Repeat the command with a lower --jobs or --max-memory; finished work is kept."
            )
        value, error = outcome
        if error is not None:
            raise error
        return ticket, value

    def close(self) -> None:
        self._pool.close()


def _attempt_ticket(order: tuple[int, flows.Task], tell: Listener) -> Any:
    return flows.attempt(order[1], tell)


@dataclass(frozen=True)
class _Death:
    exit_code: int | None


class _Pool:
    """Processes that call ``work``. One starts whenever a task finds none idle."""

    def __init__(self, work: Callable[..., Any]) -> None:
        self._work = work
        self._processes: dict[Any, BaseProcess] = {}
        self._idle: list[Any] = []
        # The task at the other end of each pipe.
        self.running: dict[Any, Any] = {}

    def assign(self, task: Any) -> None:
        if self._idle:
            pipe = self._idle.pop()
        else:
            pipe, process = _start(self._work)
            self._processes[pipe] = process
        self.running[pipe] = task
        # A worker that has just died shows as the end of its pipe in ``wait``.
        with suppress(OSError):
            pipe.send(task)

    def wait(self, on_event: Callable[[Any, Any], None]) -> tuple[Any, Any]:
        """The next task to end, with its value or a ``_Death``."""
        while True:
            ready: list[Any] = wait(list(self.running))
            for pipe in ready:
                try:
                    finished, message = pipe.recv()
                except (EOFError, OSError):
                    self._processes[pipe].join()
                    return self.running.pop(pipe), _Death(self._processes[pipe].exitcode)
                if finished:
                    self._idle.append(pipe)
                    return self.running.pop(pipe), message
                on_event(self.running[pipe], message)

    def dismiss_idle(self) -> None:
        while self._idle:
            self._idle.pop().close()

    def close(self) -> None:
        for pipe, process in self._processes.items():
            pipe.close()
            if pipe in self.running:
                process.terminate()
        for process in self._processes.values():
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
    signal.signal(signal.SIGTERM, _unwind_silently)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        work = pipe.recv()
        while True:
            pipe.send((True, work(pipe.recv(), lambda event: pipe.send((False, event)))))


def _unwind_silently(*_: object) -> None:
    """Unwinding, unlike the signal's default, removes a half-written file."""
    # The interrupt may land where nothing can catch it, such as a callback of LLVM or the exit itself.
    os.dup2(os.open(os.devnull, os.O_WRONLY), _STANDARD_ERROR)
    raise KeyboardInterrupt


def _end_with_parent() -> None:
    """An orphan would go on writing results under the feet of the run that resumes the batch."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
