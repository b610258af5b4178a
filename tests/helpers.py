"""Sets, objectives and independent references that the tests share."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy
import scipy.sparse as sp
from numpy.testing import assert_allclose
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, minimize

from pvmin import pvm

SCIPY = tuple(int(part) for part in scipy.__version__.split(".")[:2])
#: A row holds "to rounding" when it misses by at most this share of its terms.
ROUNDING = 1e-11
#: Runs a test with derivatives, and without.
EXACT = pytest.mark.parametrize("exact", [True, False], ids=["jac", "differences"])

VARIANCE = np.array([1.0, 2.0, 4.0, 8.0])
LEAST_VARIANCE = (1 / VARIANCE) / (1 / VARIANCE).sum()
EVEN = np.full(4, 0.25)
BUDGET = {"type": "eq", "fun": lambda w: sum(w) - 1}
LONG_ONLY = [(0, 1)] * 4


def risk(w):
    return VARIANCE @ w**2


def risk_gradient(w):
    return 2 * VARIANCE * w


def portfolio(fun=risk, x0=EVEN, **given):
    """The least variance of four assets, written as for SLSQP but for `method`."""
    return minimize(fun, x0, method=pvm, **{"bounds": LONG_ONLY, "constraints": BUDGET} | given)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def assert_solved(result, expected, atol=1e-5):
    assert isinstance(result, OptimizeResult)
    assert result.success and result.status == 0, result.message
    assert_allclose(result.x, expected, rtol=0, atol=atol)


def assert_reaches(result, least, rtol=1e-5, atol=1e-8):
    assert result.fun == pytest.approx(least, rel=rtol, abs=atol), result.message
    assert result.success, result.message


def assert_right_if_not_certified(result, least, rtol=1e-5):
    """For a case at the limit of the arithmetic, where the rounding decides on success."""
    assert result.fun == pytest.approx(least, rel=rtol), result.message
    assert result.status in (0, 8), result.message


def constraint(kind, fun, jac=None):
    """SLSQP's dict. A false `jac` is left out."""
    return {"type": kind, "fun": fun} | ({"jac": jac} if jac else {})


class Recorded:
    """A function that keeps a copy of each point it is called at."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.fun(x, *args)

    @property
    def calls(self):
        return len(self.points)


@dataclass
class Polyhedron:
    """``low <= matrix @ x <= high`` and ``lower <= x <= upper``. Scalars are broadcast."""

    matrix: np.ndarray
    low: np.ndarray
    high: np.ndarray
    lower: np.ndarray = -np.inf
    upper: np.ndarray = np.inf

    def __post_init__(self):
        self.matrix = np.atleast_2d(np.array(self.matrix, dtype=float))
        rows, self.size = self.matrix.shape
        self.low, self.high = np.full(rows, self.low, float), np.full(rows, self.high, float)
        self.lower = np.full(self.size, self.lower, float)
        self.upper = np.full(self.size, self.upper, float)

    @classmethod
    def box(cls, size, lower, upper):
        return cls(np.zeros((0, size)), 0, 0, lower, upper)

    def keywords(self, form=np.array):
        """`constraints` and `bounds`, for pvmin or SciPy."""
        equal = self.low == self.high
        constraints = [
            LinearConstraint(form(self.matrix[rows]), self.low[rows], self.high[rows])
            for rows in (equal, ~equal)
            if rows.any()
        ]
        return {"constraints": constraints, "bounds": Bounds(self.lower, self.upper)}

    def misses(self, points):
        values = points @ self.matrix.T
        return np.maximum(np.maximum(self.low - values, values - self.high), 0)

    def assert_contains(self, points, unit=1.0, rounding=ROUNDING):
        """Bounds hold exactly, and rows to the rounding of terms no smaller than `unit`."""
        points = np.atleast_2d(points)
        assert (points >= self.lower).all() and (points <= self.upper).all(), "a bound is violated"
        terms = np.maximum(np.abs(points), unit) @ np.abs(self.matrix.T)
        worst = (self.misses(points) / (terms + 1e-300)).max(initial=0)
        assert worst <= rounding, f"a row is violated by {worst:.2g} of its terms"

    def _linprog(self, cost):
        above, below = self.high < np.inf, self.low > -np.inf
        tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}
        for options in (tight | {"presolve": False}, tight, {}):
            answer = linprog(
                cost,
                A_ub=np.vstack([self.matrix[above], -self.matrix[below]]),
                b_ub=np.append(self.high[above], -self.low[below]),
                bounds=np.column_stack([self.lower, self.upper]),
                method="highs-ds",
                options=options,
            )
            if answer.status == 0:
                return answer
        raise AssertionError(f"the reference LP failed: {answer.message}")

    def lowest(self, cost):
        """A vertex that minimizes ``cost @ x``."""
        return self._linprog(cost / (np.abs(cost).max() or 1.0)).x

    def is_bounded(self):
        """Whether the set holds no line and no ray."""
        rows = np.vstack([self.matrix, np.eye(self.size)])
        above = np.append(self.high, self.upper) < np.inf
        below = np.append(self.low, self.lower) > -np.inf
        if (above | below).sum() < self.size:
            return False
        if np.linalg.matrix_rank(rows[above | below], tol=1e-4) < self.size:
            return False
        cone = Polyhedron(rows, np.where(below, 0, -np.inf), np.where(above, 0, np.inf), -1, 1)
        inwards = (below.astype(float) - above) @ rows
        return inwards @ cone.lowest(-inwards) < 1e-7

    def gap(self, gradient, x, reach=None):
        """A lower bound on the gap at x that is exact but for the LP's own error.

        On an unbounded set it is taken within `reach` of x, by default ``max(1, abs(x))``.
        """
        near = self
        if not self.is_bounded():
            reach = np.maximum(1, np.abs(x)) if reach is None else reach
            sides = np.maximum(self.lower, x - reach), np.minimum(self.upper, x + reach)
            near = Polyhedron(self.matrix, self.low, self.high, *sides)
        size = np.abs(gradient).max() or 1.0
        answer = near._linprog(gradient / size)
        y = np.clip(answer.x, near.lower, near.upper)
        both = np.abs(x) + np.abs(y)
        if (self.misses(y) > 1e-13 * np.abs(self.matrix) @ np.maximum(both, 1)).any():
            # The LP has used its tolerance to leave the set, so y proves nothing.
            return 0.0
        doubt = self.misses(y) + self.misses(x) + 1e-14 * np.abs(self.matrix) @ both
        doubt += 2 * np.abs(self.matrix) @ np.abs(y - answer.x)
        doubt = np.append(doubt[self.high < np.inf], doubt[self.low > -np.inf])
        error = size * np.abs(answer.ineqlin.marginals) @ doubt + 1e-13 * np.abs(gradient) @ both
        return gradient @ (x - y) - error

    def slsqp(self, fun, x0, jac):
        """SLSQP's answer. It needs independent equalities, and f of about unit size."""
        kept, equal = self.low != self.high, self.low == self.high
        for row in equal.nonzero()[0]:
            kept[row] = True
            kept[row] = np.linalg.matrix_rank(self.matrix[kept & equal]) == (kept & equal).sum()
        region = replace(self, matrix=self.matrix[kept], low=self.low[kept], high=self.high[kept])
        unit = np.abs(jac(x0)).max()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = minimize(
                lambda x: fun(x) / unit,
                x0,
                jac=lambda x: jac(x) / unit,
                method="SLSQP",
                options={"ftol": 1e-15, "maxiter": 1000},
                **region.keywords(),
            )
        assert self.misses(result.x).max(initial=0) < 1e-8, "the reference is infeasible"
        assert self.gap(jac(result.x), result.x) < 1e-5 * unit, "the reference is not optimal"
        return OptimizeResult(x=result.x, fun=fun(result.x))


@dataclass
class Quadratic:
    """``(x - centre) @ hessian @ (x - centre) / 2``."""

    hessian: np.ndarray
    centre: np.ndarray

    @classmethod
    def distance(cls, centre):
        return cls(np.eye(len(centre)), np.array(centre, dtype=float))

    @classmethod
    def random(cls, size, seed=0, condition=10.0):
        rng = np.random.default_rng(seed)
        axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
        return cls((axes * np.geomspace(1, condition, size)) @ axes.T, rng.normal(size=size))

    def __call__(self, x):
        return (x - self.centre) @ self.jac(x) / 2

    def jac(self, x):
        return self.hessian @ (x - self.centre)


def project_on_row(point, row, total, lower=0.0, upper=np.inf):
    """The nearest x with ``row @ x == total`` within the bounds, by bisection on the multiplier."""
    low, high = -1e6, 1e6
    for _ in range(100):
        middle = (low + high) / 2
        x = np.clip(point - middle * np.asarray(row), lower, upper)
        low, high = (middle, high) if np.sum(row * x) > total else (low, middle)
    return x


def simplex(size, total=1.0):
    return Polyhedron(np.ones(size), total, total, 0)


def birkhoff(order):
    eye, ones = np.eye(order), np.ones(order)
    return Polyhedron(np.vstack([np.kron(eye, ones), np.kron(ones, eye)]), 1, 1, 0)


def polytope(size, rows, seed=0):
    """Dense rows of every kind that cut the unit box and leave its centre inside."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, size))
    centre, kind = matrix @ np.full(size, 0.5), np.arange(rows) % 4
    low = np.where(kind == 1, -np.inf, centre - rng.uniform(0.1, 0.5, rows))
    high = np.where(kind == 2, np.inf, centre + rng.uniform(0.1, 0.5, rows))
    low[0] = high[0] = centre[0]
    return Polyhedron(matrix, low, high, 0, 1)


#: Sets of six variables, with closed-form vertices.
STRUCTURED = {
    "box": Polyhedron.box(6, -0.5, np.linspace(0.25, 1.5, 6)),
    "simplex": simplex(6),
    "weighted simplex": Polyhedron(np.arange(1, 7), 2, 2, 0),
    "capped simplex": Polyhedron(np.ones(6), 1, 1, 0, 0.3),
    "signed row": Polyhedron([1, -1, 1, -1, 2, -1], 0, 0, 0, 1),
    "sum at most": Polyhedron(np.ones(6), -np.inf, 1, 0),
    "sum in a range": Polyhedron(np.ones(6), 0.5, 0.8, 0, 0.5),
    "product": Polyhedron([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 2, 0]], [1, -np.inf], 1, 0, 0.9),
}
GENERAL = {
    "few vertices": Polyhedron([[1, 1, 1, 1], [1, 2, 3, 4]], [1, 2], [1, 2], 0),
    "polytope": polytope(12, 6),
    "transport": birkhoff(3),
    "pyramid": Polyhedron(
        [[1, 0, 1], [-1, 0, 1], [0, 1, 1], [0, -1, 1]], -np.inf, 1, [-np.inf, -np.inf, 0]
    ),
}
UNBOUNDED = {
    "whole space": Polyhedron.box(5, -np.inf, np.inf),
    "orthant": Polyhedron.box(5, 0, np.inf),
    "hyperplane": Polyhedron(np.ones(5), 1, 1),
    "monotone cone": Polyhedron(np.diff(np.eye(5), axis=0), 0, np.inf),
    "free and bounded": Polyhedron(
        [[1, 1, 1, 0], [0, 1, -1, 1]], [1, -np.inf], [1, 0.5], [0, -np.inf, 0, -np.inf]
    ),
}
BOUNDED = STRUCTURED | GENERAL
SETS = BOUNDED | UNBOUNDED


def diagonal(values: ArrayLike) -> sp.csr_array:
    """A sparse array with these values on its diagonal. SciPy 1.11 has no `diags_array`."""
    values = np.asarray(values, float)
    return sp.csr_array(sp.dia_array((values, 0), shape=(len(values), len(values))))


def banded(values: ArrayLike, offsets: ArrayLike, shape: tuple[int, int]) -> sp.csr_array:
    """A sparse array with one value along each of these diagonals."""
    return sp.csr_array(sp.dia_array((np.outer(values, np.ones(shape[1])), offsets), shape=shape))


def untimed(result):
    """The fields that are the same in every run."""
    return {name: value for name, value in result.items() if name != "execution_time"}
