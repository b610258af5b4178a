import signal
import sys

import pytest


@pytest.fixture
def without_highspy(monkeypatch):
    """Make `import highspy` fail, so that every LP goes through `linprog`."""
    monkeypatch.setitem(sys.modules, "highspy", None)


@pytest.fixture(params=["highspy", "linprog"])
def lp_backend(request):
    """Run a test once with each LP solver."""
    if request.param == "highspy":
        pytest.importorskip("highspy")
    else:
        request.getfixturevalue("without_highspy")
    return request.param


@pytest.fixture
def watchdog():
    """Turn an endless loop, which no limit of the solver would end, into a failure."""
    if not hasattr(signal, "SIGALRM"):
        yield
        return
    before = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the run does not end"))
    signal.alarm(20)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, before)
