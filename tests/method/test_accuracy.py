"""The option `accuracy`: an early stop that still rests on a gap."""

import numpy as np
import pytest
from scipy.optimize import rosen

from pvmin import minimize_pvm


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("start", [[-1.2, 1], [-1, -1], [0, 2], [-1.5, 2.5]], ids=str)
def test_a_slow_valley_is_not_taken_for_the_end(start, accuracy):
    result = minimize_pvm(rosen, start, accuracy=accuracy)
    assert result.success and result.fun <= 2 * accuracy * rosen(start)


def test_it_saves_calls_and_says_what_it_skipped():
    weights = np.arange(1, 7)
    given = {"fun": lambda x: weights @ np.cosh(x - 1), "x0": np.zeros(6), "bounds": [(-3, 3)] * 6}
    early, whole = minimize_pvm(**given, accuracy=1e-3), minimize_pvm(**given)
    assert early.success and early.fun - 21 <= 1e-3 * 21 * (np.cosh(1) - 1)
    assert early.nfev <= 0.7 * whole.nfev
    assert "accuracy=0.001" in early.message and "skipped" in early.message


def test_a_start_at_the_answer_is_confirmed_in_full():
    result = minimize_pvm(lambda x: 1 + x @ x, [0, 0], accuracy=1e-3)
    assert result.success and result.fun == 1 and "skipped" not in result.message


@pytest.mark.parametrize(
    "given", [{"accuracy": 0}, {"accuracy": 3}, {"accuracy": 0.1, "gap_tol": 1}]
)
def test_bad_values(given):
    with pytest.raises(ValueError, match="accuracy"):
        minimize_pvm(rosen, [0, 0], **given)
