"""Spreading finite differences over processes and machines."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from helpers import LEAST_VARIANCE, Recorded, assert_solved, portfolio, risk, risk_gradient, untimed
from numpy.testing import assert_equal

#: Other processes can unpickle this objective without importing the tests.
PORTABLE = {"fun": np.linalg.norm, "x0": [0.7, 0.1, 0.1, 0.1], "args": (3,)}


def assert_same_as_serial(workers):
    result = portfolio(**PORTABLE, options={"workers": workers})
    assert_solved(result, np.full(4, 0.25))
    assert_equal(untimed(result), untimed(portfolio(**PORTABLE)))


@pytest.mark.parametrize("workers", [1, 2, map])
def test_an_int_or_a_map(workers):
    before = set(multiprocessing.active_children())
    assert_same_as_serial(workers)
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.parametrize("executor", [ThreadPoolExecutor, ProcessPoolExecutor])
def test_a_pool_of_the_users(executor):
    with executor(2) as pool:
        assert_same_as_serial(pool.map)
        assert pool.submit(abs, -1).result() == 1


def test_a_local_dask_cluster():
    distributed = pytest.importorskip("dask.distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=False,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same_as_serial(client.map)
        assert_same_as_serial(lambda fun, points: client.gather(client.map(fun, points)))


def test_a_whole_gradient_goes_out_in_one_batch_and_is_counted():
    fun, batches = Recorded(risk), []

    def mapper(function, points):
        batches.append(len(points))
        return map(function, points)

    result = portfolio(fun, options={"workers": mapper})
    assert_solved(result, LEAST_VARIANCE)
    assert batches[0] == 3 and result.nfev / 3 < sum(batches) < result.nfev == fun.calls


def test_maxfev_holds_for_batches():
    fun = Recorded(risk)
    result = portfolio(fun, options={"workers": map, "maxfev": 6})
    assert result.status == 9 and result.nfev == fun.calls <= 6


def test_workers_are_not_used_with_a_jac():
    result = portfolio(jac=risk_gradient, options={"workers": lambda *_: pytest.fail("called")})
    assert_solved(result, LEAST_VARIANCE)


def test_an_exception_in_a_worker_passes_through():
    def fun(w):
        return risk(w) if (w == 0.25).all() else {}["mine"]

    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyError, match="mine"):
        portfolio(fun, options={"workers": pool.map})
