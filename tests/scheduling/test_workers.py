import multiprocessing
import os
import time
from pathlib import Path

import pytest

from smre_cli.scheduling.workers import run_in_workers

WORK = """
import multiprocessing.util, os, time

def work(task, send):
    send(os.getpid())
    if task == "die":
        os._exit(9)
    if task == "chatter":
        multiprocessing.util.Finalize(None, time.sleep, (0.6,), exitpriority=0)
        while True:
            send(None)
    time.sleep(60 * (task == "hang"))
    return task.upper()
"""


@pytest.fixture
def work(tmp_path, monkeypatch):
    """A function that a spawned process can import, which a test module is not."""
    Path(tmp_path, "sample_work.py").write_text(WORK)
    monkeypatch.syspath_prepend(tmp_path)
    return __import__("sample_work").work


def test_a_dead_worker_costs_only_its_own_task(work):
    workers = {}
    tasks = ["die", "a", "die", "b", "c", "d"]
    outcomes = run_in_workers(work, tasks, 2, workers.__setitem__, lambda task, code: f"{task} {code}")
    assert sorted(outcomes) == ["A", "B", "C", "D", "die 9", "die 9"]
    assert os.getpid() not in workers.values() and len({workers[task] for task in "abcd"}) <= 3


def test_stopping_early_ends_the_workers(work):
    def interrupt(task, process_id):
        raise KeyboardInterrupt(process_id)

    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        list(run_in_workers(work, ["hang", "hang"], 2, interrupt, lambda task, code: None))
    assert time.monotonic() - started < 30 and not multiprocessing.active_children()


def test_a_worker_is_stopped_quietly_however_slow_its_parent(work, monkeypatch, capfd):
    terminate = multiprocessing.process.BaseProcess.terminate

    def terminate_late(process):
        time.sleep(0.2)
        terminate(process)

    def interrupt(task, event):
        if event is None:
            raise KeyboardInterrupt

    monkeypatch.setattr(multiprocessing.process.BaseProcess, "terminate", terminate_late)
    with pytest.raises(KeyboardInterrupt):
        list(run_in_workers(work, ["chatter"], 1, interrupt, lambda task, code: None))
    assert capfd.readouterr().err == ""
