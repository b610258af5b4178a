"""Batches of `workers` obey maxtime, and lose no exception."""

import multiprocessing
import time

import numpy as np
import pytest

from pvmin import minimize_pvm


def slow_in_a_worker(x):
    time.sleep(30 if multiprocessing.parent_process() and (x != 1).any() else 0)
    return x @ x


def test_a_pool_is_stopped_in_mid_batch():
    if multiprocessing.get_start_method() != "fork":
        pytest.skip("other processes cannot import this module")
    started = time.perf_counter()
    result = minimize_pvm(slow_in_a_worker, np.ones(4), workers=2, maxtime=0.3)
    assert result.status == 9 and "maxtime" in result.message
    assert time.perf_counter() - started < 10


def test_stop_iteration_is_not_taken_for_the_end_of_a_batch():
    budget = iter(range(2))
    with pytest.raises(StopIteration):
        minimize_pvm(lambda x: 0 * next(budget) + x @ x, np.ones(4), workers=map)
