"""Products with the Lagrangian's Hessian, in whichever form the user gives it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._problem import Array, Constraint, Index, Problem

#: Takes a vector, and the indices outside which it is 0.
Product = Callable[[Array, Index], Any]
#: Below this share of nonzeros in the vector, it pays to pick a dense matrix's rows.
FEW = 0.2


class Products:
    """`curved` holds each nonlinear constraint, with a mask of its rows that are not linear."""

    def __init__(self, problem: Problem, curved: list[tuple[Constraint, Any]]) -> None:
        self._problem, self._curved = problem, curved

    def at(self, x: Array, multipliers: Array) -> Product:
        problem, terms = self._problem, []
        if problem.hess is not None:
            terms.append(_product("hess", problem.hess(x.copy(), *problem.args), len(x)))
        elif (hessp := problem.hessp) is not None:
            terms.append(lambda p, _: hessp(x.copy(), p.copy(), *problem.args))
        for constraint, rows in self._curved:
            assert constraint.hess is not None
            weights, count = np.zeros(len(rows)), np.count_nonzero(rows)
            weights[rows], multipliers = -multipliers[:count], multipliers[count:]
            name = f"The hess of {constraint.name}"
            terms.append(_product(name, constraint.hess(x.copy(), weights), len(x)))
        if len(terms) == 1:
            return terms[0]
        return lambda p, indices: sum(np.ravel(term(p, indices)) for term in terms)


def _product(name: str, matrix: Any, size: int) -> Product:
    is_array = not (sp.issparse(matrix) or hasattr(matrix, "matvec"))
    if is_array:
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
    if matrix.shape != (size, size):
        raise ValueError(f"{name} returned shape {matrix.shape}; expected shape ({size}, {size}).")

    is_picked, picked, block = np.zeros(size, dtype=bool), np.zeros(0, np.intp), np.zeros((0, size))

    def times(p: Array, indices: Index) -> Any:
        nonlocal picked, block
        with np.errstate(all="ignore"):
            if not (is_array and len(indices) < FEW * size):
                return matrix @ p
            # Picking costs more than the product, and the working set mostly shrinks or stays.
            if 2 * len(indices) < len(picked) or not is_picked[indices].all():
                is_picked[picked], is_picked[indices] = False, True
                picked, block = indices, matrix[indices]
            return p[picked] @ block

    return times
