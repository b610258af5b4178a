"""A small solve leaves BLAS's threads asleep, and importing pvmin leaves the GIL off."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import pvmin

# It prints the solves during which another thread ran, by the kernel's count of context switches.
SMALL_SOLVES = """
import pathlib, re, threading, time
import numpy as np
from scipy.optimize import LinearConstraint
from pvmin import minimize_pvm

def switches_once_asleep():
    own, before = str(threading.get_native_id()), None
    while True:
        tasks = [task for task in pathlib.Path("/proc/self/task").iterdir() if task.name != own]
        text = "".join((task / "status").read_text() for task in tasks)
        counts = re.findall(r"ctxt_switches:\\s+(\\d+)", text)
        if counts == before and "(running)" not in text:
            return counts
        before = counts
        time.sleep(0.01)

class Corners:
    def vertex(self, cost):
        return np.eye(4)[cost.argmin()]

wish = np.array([0.1, 0.5, 0.3, 0.9])
curved = [{"type": "ineq", "fun": lambda x: 1 - x @ x},
          {"type": "eq", "fun": lambda x: x[0] ** 2 - x[1]}]
for name, given in {
    "curved": {"constraints": curved},
    "rows": {"constraints": LinearConstraint([[1, 1, 1, 0], [0, 1, 1, 1]], 1, 1)},
    "oracle": {"domain": Corners(), "jac": lambda x: np.sinh(x - wish)},
}.items():
    before = switches_once_asleep()
    assert minimize_pvm(lambda x: np.cosh(x - wish).sum(), np.full(4, 0.25), **given).success
    if switches_once_asleep() != before:
        print(name)
"""


def output_of(source: str) -> list[str]:
    settings = {name: value for name, value in os.environ.items() if name != "PYTHON_GIL"}
    done = subprocess.run(
        [sys.executable, "-c", source],
        cwd=Path(pvmin.__file__).parents[1],
        env=settings | {"OPENBLAS_NUM_THREADS": "2"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's /proc")
def test_a_small_solve_wakes_no_blas_thread():
    assert output_of(SMALL_SOLVES) == []


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs free threading")
def test_importing_leaves_the_gil_off():
    assert output_of("import sys, pvmin.domains; print(sys._is_gil_enabled())") == ["False"]
