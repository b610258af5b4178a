"""Convex problems built around a known optimum, with numerical troubles mixed in.

`planted(seed)` makes one; its `check()` solves it and asserts every promise. To try many seeds:
``python tests/planted.py FIRST LAST``.
"""

import sys
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from helpers import ROUNDING, Polyhedron, Recorded

from pvmin import minimize_pvm

#: Each trouble, and the share of the problems that have it.
TROUBLES = {
    "degenerate": 0.3,
    "zero multipliers": 0.3,
    "dependent rows": 0.25,
    "nearly dependent rows": 0.15,
    "implied equalities": 0.2,
    "one point": 0.04,
    "sliver": 0.15,
    "many rows": 0.12,
    "disjoint rows": 0.15,
    "fixed variables": 0.15,
    "free variables": 0.4,
    "row scales": 0.3,
    "column scales": 0.3,
    "units of f": 0.3,
    "ill conditioned": 0.15,
    "singular": 0.2,
    "linear": 0.1,
    "not quadratic": 0.4,
    "distant start": 0.15,
    "sparse": 0.3,
}
#: Without these, the optimum is unique and well determined, so x itself is checked.
FLAT = {"ill conditioned", "singular", "linear"}
#: Multipliers of 1e7 can hide the last digits of the gap. Differences cannot see across a sliver,
#: nor tell a linear objective that is constant on the set from noise.
UNCERTAIN = {"nearly dependent rows"}
UNCERTAIN_BY_DIFFERENCES = UNCERTAIN | {"sliver", "linear"}


@dataclass
class Planted:
    """A problem in well-scaled coordinates u, which the solver sees as ``x = scale * u``."""

    troubles: frozenset
    region: Polyhedron
    optimum: np.ndarray
    start: np.ndarray
    #: The gradient at the optimum: a combination of the normals that are active there.
    slope: np.ndarray
    #: f adds a convex function of ``factor @ (u - optimum)``, whose value and slope are 0 at 0.
    factor: np.ndarray
    scale: np.ndarray
    row_scale: np.ndarray
    unit: float

    @property
    def x0(self):
        return self.scale * self.start

    @property
    def answer(self):
        """An optimal x. The optimal value is 0."""
        return self.scale * self.optimum

    @property
    def polyhedron(self):
        region, rows, scale = self.region, self.row_scale, self.scale
        matrix = rows[:, None] * region.matrix / scale
        sides = rows * region.low, rows * region.high, scale * region.lower, scale * region.upper
        return Polyhedron(matrix, *sides)

    def keywords(self):
        return self.polyhedron.keywords(sp.csr_array if "sparse" in self.troubles else np.array)

    def _terms(self, x):
        move = x / self.scale - self.optimum
        t = self.factor @ move
        values, slopes = t * t / 2, t.copy()
        if "not quadratic" in self.troubles:
            root, quartic = np.sqrt(1 + t[::2] ** 2), t[1::2]
            values[::2], slopes[::2] = t[::2] ** 2 / (1 + root), t[::2] / root
            values[1::2] += quartic**4 / 4
            slopes[1::2] += quartic**3
        return move, values, slopes

    def fun(self, x):
        move, values, _ = self._terms(x)
        return self.unit * (self.slope @ move + values.sum())

    def jac(self, x):
        return self.unit * (self.slope + self._terms(x)[2] @ self.factor) / self.scale

    def check(self, differences=False, may_fail=False, **options):
        """Solve it; assert the answer, the feasibility of every call, and the gap."""
        fun, jac = Recorded(self.fun), Recorded(self.jac)
        # A run that crawls should fail, not hang.
        options = {"maxfev": 50_000 if differences else 3000} | self.keywords() | options
        result = minimize_pvm(fun, self.x0, None if differences else jac, **options)
        label = f"[{', '.join(sorted(self.troubles))}]"
        # The documented limits: the point must be right, but a certificate may be out of reach.
        excused = self.troubles & (UNCERTAIN_BY_DIFFERENCES if differences else UNCERTAIN)
        allowed = (0, 8) if excused or may_fail else (0,)
        assert result.status in allowed, f"status {result.status}: {result.message} {label}"
        # Rounding the sides of such rows can leave no point at all; then they are widened.
        rounding = 1e-9 if self.troubles & UNCERTAIN else ROUNDING
        self.polyhedron.assert_contains([*fun.points, *jac.points, result.x], self.scale, rounding)

        u, size = result.x / self.scale, 1 + np.abs(self.slope).sum()
        assert np.abs(u).max() <= 1e9, f"x has run off along a flat direction {label}"
        excess = self.fun(result.x) / self.unit
        assert excess <= 1e-6 * size, f"f is {excess:.2g} above the optimum {label}"
        if not self.troubles & FLAT:
            distance = np.abs(u - self.optimum).max()
            assert distance <= 1e-3, f"x is {distance:.2g} from the optimum {label}"
        if not differences:
            reach = np.maximum(1, np.abs(result.x)) / self.scale
            gap = self.region.gap(self.jac(result.x) * self.scale, u, reach)
            if self.troubles & UNCERTAIN:
                # Rounding the data moves such a set by 1e-9 or more, and the LP's gap with it.
                gap -= 1e-7 * size * self.unit
            # Around an optimum at 0, x may miss a row by 1e-30, which the LP counts as a gap.
            assert result.gap >= gap * (1 - 1e-6) - 1e-25 * size * self.unit, (
                f"the gap is {result.gap:.3g}, but an LP finds {gap:.3g} {label}"
            )
        return result


def planted(seed):
    """The problem with this seed."""
    rng = np.random.default_rng(seed)
    troubles = frozenset(name for name, share in TROUBLES.items() if rng.random() < share)
    n = int(rng.integers(2, 13 if rng.random() < 0.85 else 40))
    optimum = rng.normal(size=n) * (rng.random(n) < 0.8)

    lower, upper, prices = _sides(
        rng, optimum, troubles, 0.4, 0.15 * ("fixed variables" in troubles)
    )
    if "free variables" in troubles:
        lower[(lower < optimum) & (rng.random(n) < 0.7)] = -np.inf
        upper[(upper > optimum) & (rng.random(n) < 0.7)] = np.inf
    matrix, low, high, multipliers = _rows(rng, optimum, troubles)

    def scales(trouble, size, decades):
        return 10 ** (rng.uniform(-decades, decades, size) * (trouble in troubles))

    return Planted(
        troubles,
        Polyhedron(matrix, low, high, lower, upper),
        optimum,
        start=optimum + rng.normal(size=n) * (100 if "distant start" in troubles else 1),
        slope=prices + multipliers @ matrix,
        factor=_factor(rng, n, troubles),
        scale=scales("column scales", n, 4),
        row_scale=scales("row scales", len(matrix), 4),
        unit=float(scales("units of f", 1, 8)[0]),
    )


def _sides(rng, values, troubles, active_share, equal_share):
    """Limits around the values, and multipliers that suit those which are met."""
    count = len(values)
    low, high = values - rng.uniform(0.1, 2, count), values + rng.uniform(0.1, 2, count)
    side = rng.choice([-1, 1], count) * (rng.random(count) < active_share)
    equal = rng.random(count) < equal_share
    low, high = (
        np.where(equal | (side > 0), values, low),
        np.where(equal | (side < 0), values, high),
    )
    multipliers = side * rng.uniform(0.1, 2, count)
    if "zero multipliers" in troubles:
        multipliers *= rng.random(count) < 0.5
    return low, high, multipliers


def _rows(rng, optimum, troubles):
    n = len(optimum)
    count = int(rng.integers(0, n))
    if "disjoint rows" in troubles:
        count = count // 2 + 1
        matrix = (rng.integers(count, size=n) == np.arange(count)[:, None]) * rng.normal(size=n)
    else:
        matrix = rng.normal(size=(count, n)) * (rng.random((count, n)) < rng.uniform(0.3, 1.2))
    low, high, multipliers = _sides(rng, matrix @ optimum, troubles, 0.5, 0.25)
    low[(low < matrix @ optimum) & (rng.random(count) < 0.6)] = -np.inf
    high[(high > matrix @ optimum) & (rng.random(count) < 0.6)] = np.inf
    parts = [(matrix, low, high, multipliers)]

    def add(rows, below, above, multiplier=0.0):
        values = rows @ optimum
        parts.append((rows, values - below, values + above, np.full(len(rows), multiplier)))

    if "degenerate" in troubles:
        rows = rng.normal(size=(n + 2, n))
        add(rows * np.sign(rows @ rng.normal(size=n))[:, None], 0, np.inf, rng.choice([0, 0.3]))
    if "dependent rows" in troubles:
        rows = rng.normal(size=(min(2, n - 1), n))
        add(np.vstack([rows, rows[0], 3 * rows[-1], rows.sum(axis=0)]), 0, 0, 0.2)
    if "nearly dependent rows" in troubles:
        rows = rng.normal(size=n) + 10 ** rng.uniform(-7, -3) * rng.normal(size=(2, n))
        add(rows, 0, rng.choice([0, np.inf]), 0.5)
    if "implied equalities" in troubles:
        rows = rng.normal(size=(int(rng.integers(1, 3)), n))
        add(np.vstack([rows, -rows.sum(axis=0)]), 0, np.inf, rng.random(len(rows) + 1))
    if "one point" in troubles:
        rows = rng.normal(size=(n, n))
        add(np.vstack([rows, -rows.sum(axis=0)]), 0, np.inf, rng.random(n + 1))
    if "sliver" in troubles:
        row = rng.normal(size=(1, n))
        add(row, 0, np.inf, rng.choice([0, 1.0]))
        add(row, np.inf, 10 ** rng.uniform(-9, -4))
    if "many rows" in troubles:
        add(rng.normal(size=(10 * n, n)), np.inf, rng.uniform(0.01, 3, 10 * n))
    whole = [np.concatenate(field) for field in zip(*parts, strict=True)]
    order = rng.permutation(len(whole[0]))
    return [field[order] for field in whole]


def _factor(rng, n, troubles):
    axes = np.linalg.qr(rng.normal(size=(n, n)))[0]
    factor = np.geomspace(1, 1e-5 if "ill conditioned" in troubles else 0.3, n)[:, None] * axes
    if "linear" in troubles:
        return factor[:0]
    return factor[: rng.integers(1, n)] if "singular" in troubles else factor


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            planted(seed).check()
        except Exception as error:
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
