"""The terms of the Lagrangian's Hessian, from whichever forms the user gives."""

from __future__ import annotations

from collections import deque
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
#: It rests on so many steps. Older ones were taken at other multipliers.
_MEMORY = 5
#: An update is skipped if the cosine between the step and the unexplained change is below this.
_LEAST_COSINE = 1e-3


class _Remainder:
    """The Hessians that were not given: a diagonal that fits the last step, with symmetric rank-one
    updates from the last few. Unlike BFGS, these may be indefinite."""

    def __init__(self, size: int) -> None:
        self._diagonal = np.zeros(size)
        self._secants: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._updates: list[tuple[Array, float]] = []

    def term(self) -> Term:
        if len(self._diagonal) > _MOST_DENSE:
            return self._times
        return sum((np.outer(u, u / along) for u, along in self._updates), np.diag(self._diagonal))

    def learn(self, step: Array, unexplained: Array, shape: Array) -> None:
        """`unexplained` is the change of gradient that all the terms together did not foretell."""
        change = unexplained + self._times(step)
        length = step @ (shape * step)
        if not (length > 0 and np.isfinite(change).all()):
            return
        self._secants.append((step, change))
        self._diagonal, self._updates = shape * (step @ change / length), []
        for s, y in self._secants:
            u = y - self._times(s)
            if abs(along := float(s @ u)) > _LEAST_COSINE * (abs(s) @ abs(u)):
                self._updates.append((u, along))

    def _times(self, p: Array) -> Array:
        return sum((u * (u @ p / along) for u, along in self._updates), self._diagonal * p)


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
            terms.append(read_term("hess", problem.hess(x.copy(), *problem.args), len(x)))
        elif (hessp := problem.hessp) is not None:
            terms.append(lambda p: hessp(x.copy(), p, *problem.args))
        for constraint, rows in self._curved:
            weights, count = np.zeros(len(rows)), np.count_nonzero(rows)
            weights[rows], multipliers = -multipliers[:count], multipliers[count:]
            if constraint.hess is not None:
                name = f"The hess of {constraint.name}"
                terms.append(read_term(name, constraint.hess(x.copy(), weights), len(x)))
        if self.remainder is not None:
            terms.append(self.remainder.term())
        return terms


def read_term(name: str, matrix: Any, size: int) -> Term:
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
