"""The pytest plugin behind benchmarks.clients: it picks the tests and logs how each one ends.

It is loaded before any library under test, which is when `register` has to be called.
"""

from __future__ import annotations

import faulthandler
import json
import os
import time
import zlib
from collections import Counter
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
import pytest
from scipy.optimize import _minimize, _slsqp_py

#: Of a test function's parameter sets, at most this many are run.
CASES = 12

plan = json.loads(Path(os.environ["PVMIN_CLIENT_PLAN"]).read_text(encoding="utf-8"))
slsqp = _slsqp_py._minimize_slsqp
solves = 0
#: The fixtures that solved something, each with the class or module whose tests share it.
fitted: set[tuple[str, str]] = set()
reports: list[pytest.TestReport] = []


def counted(*args: Any, **kwargs: Any) -> Any:
    global solves
    solves += 1
    return slsqp(*args, **kwargs)


# Every public way to SLSQP ends in this private function.
_minimize._minimize_slsqp = _slsqp_py._minimize_slsqp = counted
if plan["replace"]:
    import pvmin

    pvmin.register(replace_slsqp=True)


def log(test: str, **fields: object) -> None:
    with open(plan["log"], "a", encoding="utf-8") as file:
        print(json.dumps([test, fields]), file=file)


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    seen: Counter[str] = Counter()
    chosen = set()
    for item in sorted(items, key=lambda item: zlib.crc32(item.nodeid.encode())):
        seen[function := item.nodeid.partition("[")[0]] += 1
        if seen[function] <= CASES:
            chosen.add(item.nodeid)
    chosen = set(plan["tests"] or chosen) - set(plan["done"])
    items[:] = [item for item in items if item.nodeid in chosen]


@pytest.hookimpl(wrapper=True)
def pytest_fixture_setup(fixturedef: Any, request: Any) -> Generator[None, Any, Any]:
    before = solves
    value = yield
    if solves > before:
        fitted.add((fixturedef.argname, request.node.nodeid))
    return value


def pytest_runtest_logreport(report: pytest.TestReport) -> None:
    reports.append(report)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item: pytest.Function) -> Generator[None, Any, Any]:
    # This entry stands unless a later one replaces it.
    log(item.nodeid, passed=False, reached=False, seconds=0.0, why="the process crashed or hung")
    faulthandler.dump_traceback_later(2 * plan["limit"], exit=True, file=2)
    np.random.seed(0)
    reports.clear()
    before, start = solves, time.perf_counter()
    value = yield
    faulthandler.cancel_dump_traceback_later()
    shared = any(
        (name, node.nodeid) in fitted for name in item.fixturenames for node in item.listchain()
    )
    faults = [report for report in reports if not report.passed]
    lines = [line[1:] for r in faults for line in r.longreprtext.splitlines() if line[:2] == "E "]
    log(
        item.nodeid,
        passed=not faults,
        reached=shared or solves > before,
        seconds=time.perf_counter() - start,
        loss=dict(item.user_properties).get("loss"),
        why=" ".join(" ".join(lines).split())[:200],
    )
    return value
