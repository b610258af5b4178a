"""Sparse rows in the patterns that are factored in different ways."""

import numpy as np
import pytest
from helpers import assert_solved, banded
from scipy.optimize import LinearConstraint

from pvmin import minimize_pvm


def chain(size):
    return banded([-1.0, 1.0], [0, 1], (size - 1, size))


@pytest.mark.parametrize("total", [False, True], ids=["band", "arrow"])
def test_isotonic_regression(total):
    """Each fitted value is the max-min of the data's means, and the fit keeps the data's sum."""
    size = 400
    data = np.linspace(0, 1, size) ** 2 + 0.1 * np.random.default_rng(0).normal(size=size)
    sums, (first, last) = np.append(0, data.cumsum()), np.ogrid[:size, :size]
    means = np.where(
        last >= first, (sums[last + 1] - sums[first]) / (abs(last - first) + 1), np.inf
    )
    least = np.minimum.accumulate(means[:, ::-1], axis=1)[:, ::-1]
    rows = [LinearConstraint(chain(size), 0, np.inf)]
    rows += total * [LinearConstraint(np.ones((1, size)), sums[-1], sums[-1])]
    result = minimize_pvm(
        lambda x: (x - data) @ (x - data), np.zeros(size), lambda x: 2 * (x - data), rows
    )
    assert_solved(result, np.where(last >= first, least, -np.inf).max(axis=0))
