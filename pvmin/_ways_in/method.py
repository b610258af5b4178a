"""The ways in from `scipy.optimize.minimize`. They only lead to `minimize_pvm`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from .._minimize import minimize_pvm


def pvm(fun: Callable[..., Any], x0: ArrayLike, args: Any = (), **keywords: Any) -> OptimizeResult:
    """The method for ``scipy.optimize.minimize(..., method=pvm)``.

    Parameters
    ----------
    fun : callable
        The objective.
    x0 : array_like
        The start.
    args : tuple, optional
        Extra arguments for `fun` and its derivatives.
    **keywords
        As SciPy passes them on: its own arguments, and the entries of ``options``.

    Returns
    -------
    OptimizeResult
        As from `minimize_pvm`.
    """
    return minimize_pvm(fun, x0, args=args, **keywords)


# `shgo` calls `lower` on its local method, and then looks for SciPy's name for a callable one.
vars(pvm)["lower"] = lambda: "_custom"


def names_pvm(method: Any) -> bool:
    return isinstance(method, str) and method.lower() == "pvm"


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    method: Any = None,
    *more: Any,
    **keywords: Any,
) -> OptimizeResult:
    """`scipy.optimize.minimize`, with ``method="pvm"`` added.

    The arguments are SciPy's. Any other method, and no method, go on to SciPy unchanged.

    Returns
    -------
    OptimizeResult
        The method's result.
    """
    method = pvm if names_pvm(method) else method
    return scipy.optimize.minimize(fun, x0, args, method, *more, **keywords)
