"""One problem, and checks on an answer that trust no solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

Array = NDArray[np.float64]
ValueAndGradient = Callable[[Array], tuple[float, Array]]

#: The largest violation, and the largest gap as a share of the fall in f, of an answer.
FEASIBLE, GAP = 1e-9, 1e-5


@dataclass(frozen=True)
class Nonlinear:
    """``lo <= fun(x) <= hi``, with terms of about 1. A sparse `jac` is CSR, of a fixed pattern."""

    fun: Callable[[Array], Array]
    jac: Callable[[Array], Any]
    lo: float
    hi: float

    def dense_jac(self, x: Array) -> Any:
        J = self.jac(x)
        return J.toarray() if sp.issparse(J) else J

    def pattern(self, x: Array) -> Any:
        """The rows and the columns of `entries`."""
        J = self.jac(x)
        return (J.tocoo().row, J.tocoo().col) if sp.issparse(J) else np.ones(J.shape).nonzero()

    def entries(self, x: Array) -> Any:
        J = self.jac(x)
        return J.data if sp.issparse(J) else J.ravel()


@dataclass
class Problem:
    """Minimize ``fg(x)[0]`` subject to ``lo <= A @ x <= hi`` and ``lb <= x <= ub``."""

    name: str
    fg: ValueAndGradient
    x0: Array
    A: Any
    lo: Any
    hi: Any
    lb: Any
    ub: Any
    #: The Hessian and the linear term, if the objective is quadratic. Only PIQP is handed them.
    quadratic: tuple[Any, Array] | None = None
    #: If set, solvers get this and no gradient, and `fg` only checks their answers.
    value_only: Callable[[Array], float] | None = None
    #: Whether solvers get SLSQP's dicts in place of the matrix.
    as_dicts: bool = False
    #: Whether the set is. On one that is not, a gap is taken within max(1, |x|) of x.
    bounded: bool = True
    #: Further constraints. Solvers get their Jacobian unless `value_only` is set.
    nonlinear: Nonlinear | None = None

    def __post_init__(self) -> None:
        self.A = sp.csr_array(self.A, dtype=float)
        m, n = self.A.shape
        self.lo, self.hi = (np.broadcast_to(v, m).astype(float) for v in (self.lo, self.hi))
        self.lb, self.ub = (np.broadcast_to(v, n).astype(float) for v in (self.lb, self.ub))
        # Kept, as `independent_rows` is, so that no solver's best time includes stating the rows.
        self._stated: dict[bool, list[Any]] = {}

    @property
    def objective(self) -> Callable[[Array], Any]:
        """The function that solvers call."""
        return self.value_only or self.fg

    def value(self, x: Array) -> float:
        return float(self.value_only(x) if self.value_only else self.fg(x)[0])

    @cached_property
    def independent_rows(self) -> tuple[Array, Array, Array]:
        """A dense `A`, `lo` and `hi`, without the redundant equalities that some peers refuse."""
        A, kept = self.A.toarray(), self.lo != self.hi
        if (equal := np.flatnonzero(~kept)).size:
            R, order = qr(A[equal].T, mode="r", pivoting=True)
            pivots = np.abs(R.diagonal())
            kept[equal[order[: np.count_nonzero(pivots > 1e-10 * pivots[0])]]] = True
        return A[kept], self.lo[kept], self.hi[kept]

    def scipy_arguments(self, dense: bool = False) -> dict[str, Any]:
        """The keywords of `scipy.optimize.minimize` that state this problem."""
        if dense not in self._stated:
            self._stated[dense] = self._dicts() if self.as_dicts else self._matrices(dense)
        constraints = list(self._stated[dense])
        if c := self.nonlinear:
            jac = "2-point" if self.value_only else c.dense_jac if dense else c.jac
            constraints.append(NonlinearConstraint(c.fun, c.lo, c.hi, jac))
        return {
            "jac": None if self.value_only else True,
            "bounds": Bounds(self.lb, self.ub),
            "constraints": constraints,
        }

    def _matrices(self, dense: bool) -> list[LinearConstraint]:
        A, equal = self.A.toarray() if dense else self.A, self.lo == self.hi
        parts = [np.flatnonzero(rows) for rows in (equal, ~equal) if rows.any()]
        return [LinearConstraint(A[r], self.lo[r], self.hi[r]) for r in parts]

    def _dicts(self) -> list[dict[str, Any]]:
        A, equal = self.A.toarray(), self.lo == self.hi
        floor, cap = ~equal & np.isfinite(self.lo), ~equal & np.isfinite(self.hi)
        parts = [
            ("eq", A[equal], self.lo[equal]),
            ("ineq", A[floor], self.lo[floor]),
            ("ineq", -A[cap], -self.hi[cap]),
        ]
        return [
            {"type": kind, "fun": lambda x, rows=rows, sides=sides: rows @ x - sides}
            for kind, rows, sides in parts
            if len(sides)
        ]

    def violation(self, x: Array) -> float:
        """The largest violation; a row's is relative to 1 + the size of its terms."""
        if not np.isfinite(x).all():
            return np.inf
        Ax = self.A @ x
        rows = np.maximum(self.lo - Ax, Ax - self.hi) / (1 + abs(self.A) @ np.abs(x))
        box = np.maximum(self.lb - x, x - self.ub) / (1 + np.abs(x))
        if c := self.nonlinear:
            values = c.fun(x)
            rows = np.r_[rows, np.maximum(c.lo - values, values - c.hi)]
        return float(max(rows.max(initial=0), box.max(initial=0)))

    def is_answer(self, x: Array, gap: float | None = None) -> bool:
        """Whether x is feasible, with a gap that is small beside the fall in f from x0."""
        if self.violation(x) > FEASIBLE:
            return False
        return (self.gap(x) if gap is None else gap) <= GAP * (self.value(self.x0) - self.value(x))

    def gap(self, x: Array) -> float:
        """The largest ``f'(x) @ (x - y)`` over the feasible y, by an LP.

        Nonlinear constraints count by their linearizations at x.
        """
        if c := self.nonlinear:
            J = sp.csr_array(c.jac(x))
            shift = J @ x - c.fun(x)
            lo, hi = np.r_[self.lo, c.lo + shift], np.r_[self.hi, c.hi + shift]
            return replace(self, A=sp.vstack([self.A, J]), lo=lo, hi=hi, nonlinear=None).gap(x)
        g = self.fg(x)[1]
        if not np.isfinite(g).all():
            return np.inf
        reach = np.inf if self.bounded else np.maximum(1, np.abs(x))
        up, down = np.flatnonzero(np.isfinite(self.hi)), np.flatnonzero(np.isfinite(self.lo))
        lp = linprog(
            g / (np.abs(g).max() or 1.0),
            A_ub=sp.vstack([self.A[up], -self.A[down]]),
            b_ub=np.r_[self.hi[up], -self.lo[down]],
            bounds=np.c_[np.maximum(self.lb, x - reach), np.minimum(self.ub, x + reach)],
            options={"dual_feasibility_tolerance": 1e-10},
        )
        return float(g @ (x - lp.x)) if lp.success else np.inf


def quadratic(P: Any, q: Array, constant: float = 0.0) -> ValueAndGradient:
    def fg(x: Array) -> tuple[float, Array]:
        Px = P @ x
        return 0.5 * x @ Px + q @ x + constant, Px + q

    return fg
