"""Batches of `workers` obey maxtime, inherit no lock, and lose no exception and no process."""

import importlib
import multiprocessing
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import pvmin
from pvmin import minimize_pvm
from pvmin._scipy import workers

OBJECTIVES = """
import multiprocessing, os, threading

lock = threading.Lock()

def stuck(x, sign):
    if multiprocessing.parent_process():
        sign.touch()
        threading.Event().wait()
    return x @ x

def locking(x):
    assert not (multiprocessing.parent_process() and lock.locked())
    return (x - 1) @ (x - 1)

def crashing(x):
    return os._exit(3) if multiprocessing.parent_process() else x @ x
"""


@pytest.fixture
def objectives(tmp_path, monkeypatch, watchdog):
    """A module that other processes can import, as they cannot import this one."""
    (tmp_path / "objectives.py").write_text(OBJECTIVES)
    monkeypatch.syspath_prepend(tmp_path)
    before = set(multiprocessing.active_children())
    yield importlib.import_module("objectives")
    del sys.modules["objectives"]
    assert set(multiprocessing.active_children()) <= before


def test_a_pool_is_stopped_in_mid_batch(objectives, tmp_path, monkeypatch):
    sign = tmp_path / "busy"
    clock = SimpleNamespace(perf_counter=lambda: np.inf if sign.exists() else time.perf_counter())
    monkeypatch.setattr(workers, "time", clock)
    result = minimize_pvm(objectives.stuck, np.ones(4), args=(sign,), workers=2, maxtime=1000)
    assert result.status == 9 and "maxtime" in result.message


def test_a_lock_that_another_thread_holds_is_free_in_a_worker(objectives):
    holder = threading.Thread(target=objectives.lock.acquire)
    holder.start()
    holder.join()
    assert minimize_pvm(objectives.locking, np.zeros(2), workers=2).x == pytest.approx(1, abs=1e-5)


def test_a_worker_that_dies_is_reported(objectives):
    with pytest.raises(RuntimeError, match="workers ended with exit code 3"):
        minimize_pvm(objectives.crashing, np.ones(2), workers=2)


@pytest.mark.parametrize("is_file", [True, False], ids=["no main guard", "as in a notebook"])
def test_a_fun_that_workers_cannot_import_is_reported_with_the_cure(is_file, tmp_path):
    source = "import pvmin\ndef f(x): return x @ x\npvmin.minimize_pvm(f, [1, 2], workers=2)"
    (script := tmp_path / "script.py").write_text(source)
    done = subprocess.run(
        [sys.executable, *([script] if is_file else ["-c", source])],
        env=os.environ | {"PYTHONPATH": str(Path(pvmin.__file__).parents[1])},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 1 and "define fun at the top level of a file" in done.stderr


def test_stop_iteration_is_not_taken_for_the_end_of_a_batch():
    budget = iter(range(2))
    with pytest.raises(StopIteration):
        minimize_pvm(lambda x: 0 * next(budget) + x @ x, np.ones(4), workers=map)
