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


class Products:
    """`curved` holds each nonlinear constraint, with a mask of its rows that are not linear."""

    def __init__(self, problem: Problem, curved: list[tuple[Constraint, Any]]) -> None:
        self._problem, self._curved = problem, curved

    def at(self, x: Array, multipliers: Array) -> list[Term]:
        problem = self._problem
        terms: list[Term] = []
        if problem.hess is not None:
            terms.append(_term("hess", problem.hess(x.copy(), *problem.args), len(x)))
        elif (hessp := problem.hessp) is not None:
            terms.append(lambda p: hessp(x.copy(), p, *problem.args))
        for constraint, rows in self._curved:
            assert constraint.hess is not None
            weights, count = np.zeros(len(rows)), np.count_nonzero(rows)
            weights[rows], multipliers = -multipliers[:count], multipliers[count:]
            name = f"The hess of {constraint.name}"
            terms.append(_term(name, constraint.hess(x.copy(), weights), len(x)))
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
