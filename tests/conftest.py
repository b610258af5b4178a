import signal

import pytest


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
