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
