"""The terms of the Lagrangian's Hessian, from whichever forms the user gives."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._problem import Array, Compressed, Constraint, Problem
from ..linalg.matrix import compress_returned

#: A contiguous matrix, a sparse one, or the product with a vector.
Term = Array | Compressed | Callable[[Array], Any]

#: Up to this many variables the estimate is a matrix, which can be factored.
_MOST_DENSE = 300
#: Beyond that, it begins again after so many updates.
_MOST_UPDATES = 30
#: An update is skipped if the cosine between the step and the unexplained change is below this.
_LEAST_COSINE = 1e-3


class _Remainder:
    """The Hessians that were not given, by symmetric rank-one updates: they may be indefinite."""

    def __init__(self, size: int) -> None:
        self._matrix = np.zeros((size, size)) if size <= _MOST_DENSE else None
        self._updates: list[tuple[Array, float]] = []

    def term(self) -> Term:
        return self._times if self._matrix is None else self._matrix

    def learn(self, step: Array, unexplained: Array) -> None:
        along = float(step @ unexplained)
        if not _LEAST_COSINE * (abs(step) @ abs(unexplained)) < abs(along) < np.inf:
            return
        if self._matrix is not None:
            self._matrix += np.outer(unexplained, unexplained / along)
        elif len(self._updates) < _MOST_UPDATES:
            self._updates.append((unexplained, along))
        else:
            self._updates.clear()

    def _times(self, p: Array) -> Array:
        return sum((u * (u @ p / along) for u, along in self._updates), np.zeros(len(p)))


class Products:
    """`curved` holds each nonlinear constraint, with a mask of its rows that are not linear."""

    def __init__(self, problem: Problem, curved: list[tuple[Constraint, Any]]) -> None:
        self._problem, self._curved = problem, curved
        has_own = problem.hess is not None or problem.hessp is not None
        is_whole = has_own and all(constraint.hess is not None for constraint, _ in curved)
        self.remainder = None if is_whole else _Remainder(len(problem.x0))

    def at(self, x: Array, multipliers: Array) -> list[Term]:
        problem = self._problem
        terms: list[Term] = []
        if problem.hess is not None:
            terms.append(_term("hess", problem.hess(x.copy(), *problem.args), len(x)))
        elif (hessp := problem.hessp) is not None:
            terms.append(lambda p: hessp(x.copy(), p, *problem.args))
        for constraint, rows in self._curved:
            weights, count = np.zeros(len(rows)), np.count_nonzero(rows)
            weights[rows], multipliers = -multipliers[:count], multipliers[count:]
            if constraint.hess is not None:
                name = f"The hess of {constraint.name}"
                terms.append(_term(name, constraint.hess(x.copy(), weights), len(x)))
        if self.remainder is not None:
            terms.append(self.remainder.term())
        return terms


def _term(name: str, matrix: Any, size: int) -> Term:
    is_sparse, is_operator = sp.issparse(matrix), hasattr(matrix, "matvec")
    if not (is_sparse or is_operator):
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
    if matrix.shape != (size, size):
        raise ValueError(f"{name} returned shape {matrix.shape}; expected shape ({size}, {size}).")
    if is_operator:
        return partial(_times, matrix)
    if not is_sparse:
        # It is symmetric, so either order of its entries will do.
        rows: Array = np.require(
            matrix.T if matrix.flags.f_contiguous else matrix, None, ["C", "A"]
        )
        return rows
    return compress_returned(name, matrix)


def _times(operator: Any, p: Array) -> Any:
    with np.errstate(all="ignore"):
        return operator @ p
