"""Seeded quadratic programs for the kernels, and their optimality conditions."""

import numpy as np

from pvmin._core.linalg.matrix import compress
from pvmin._problem import System


def system_around(rng, matrix, inside):
    """Sides of every kind, all of which hold at that point."""

    def sides(value):
        low, high = value - rng.uniform(0.05, 1, (2, len(value))) * [[1], [-1]]
        kind = rng.integers(4, size=len(value))
        return np.where(kind == 1, -np.inf, low), np.where(kind == 2, np.inf, high)

    value = matrix @ inside
    low, high = sides(value / 4)
    is_equality = (rng.random(len(value)) < 0.5) & (np.arange(len(value)) < len(inside) // 2)
    low, high = (np.where(is_equality, value, side + 0.75 * value) for side in (low, high))
    return System(compress(matrix), low, high, *sides(inside))


def disjoint_rows(rng, m, n):
    """Some variables are in no row."""
    owner = rng.permutation(n) % (m + 1)
    return (owner == np.arange(m)[:, None]) * rng.uniform(0.5, 2, n) * rng.choice([-1, 1], n)


def overlapping_rows(rng, m, n, density):
    is_entry = rng.random((m, n)) < density
    for shift in range(3):
        is_entry[np.arange(m), (np.arange(m) + shift) % n] = True
    return is_entry * rng.normal(size=(m, n))


def assert_feasible(system, matrix, d, tol):
    assert (system.lower - tol <= d).all() and (d <= system.upper + tol).all()
    assert (system.low - tol <= matrix @ d).all() and (matrix @ d <= system.high + tol).all()


def assert_optimal(system, matrix, d, gradient, multipliers, tol):
    """Karush, Kuhn and Tucker's conditions: a step against either gradient is projected back."""
    assert_feasible(system, matrix, d, tol)
    value, reduced = matrix @ d, gradient - multipliers @ matrix
    assert np.abs(np.clip(d - reduced, system.lower, system.upper) - d).max() <= tol
    moved = np.clip(value - multipliers, system.low, system.high) - value
    assert np.abs(moved).max(initial=0) <= tol
