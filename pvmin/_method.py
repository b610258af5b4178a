"""The ways in from `scipy.optimize.minimize`. They only lead to `minimize_pvm`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import scipy.optimize
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._minimize import minimize_pvm

#: The attribute of a registered `minimize` that holds the function it replaced.
_ORIGINAL = "_pvmin_original"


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


def _resolve(method: Any) -> Any:
    return pvm if isinstance(method, str) and method.lower() == "pvm" else method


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
    return scipy.optimize.minimize(fun, x0, args, _resolve(method), *more, **keywords)


def register() -> None:
    """Make ``scipy.optimize.minimize(..., method="pvm")`` work, until `unregister` is called.

    It replaces the attribute ``scipy.optimize.minimize``; calling it again does nothing. A name
    bound earlier by ``from scipy.optimize import minimize`` keeps SciPy's own function, and so
    does ``dual_annealing``. Give those ``method=pvm``.
    """
    original = scipy.optimize.minimize
    if hasattr(original, _ORIGINAL):
        return

    @functools.wraps(original)
    def registered(
        fun: Any, x0: Any, args: Any = (), method: Any = None, *more: Any, **keywords: Any
    ) -> Any:
        return original(fun, x0, args, _resolve(method), *more, **keywords)

    setattr(registered, _ORIGINAL, original)
    scipy.optimize.minimize = registered


def unregister() -> None:
    """Undo `register`. Without one, it does nothing."""
    current = scipy.optimize.minimize
    scipy.optimize.minimize = getattr(current, _ORIGINAL, current)
