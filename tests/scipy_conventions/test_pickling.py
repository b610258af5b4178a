"""The public functions pickle, as they must to reach another process or a saved model."""

import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import pvmin


@pytest.mark.parametrize("name", [name for name in pvmin.__all__ if name != "domains"])
def test_a_public_function_pickles(name):
    assert pickle.loads(pickle.dumps(getattr(pvmin, name))) is getattr(pvmin, name)


def test_those_that_the_first_release_pickled_open_in_a_new_process():
    script = r"""
import pickle
for module, name in [("method", "pvm"), ("fmin", "fmin_slsqp"), ("registration", "register")]:
    opened = pickle.loads(f"cpvmin._scipy.{module}\n{name}\n.".encode())
    assert opened is getattr(__import__("pvmin"), name)
"""
    root = Path(pvmin.__file__).parents[1]
    assert subprocess.run([sys.executable, "-c", script], cwd=root, timeout=120).returncode == 0
