"""SciPy's older interface to SLSQP."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._minimize import minimize_pvm
from .._scipy.observers import print_summary
from .mark import current_registration


class _DefaultInt(int):
    """Equal to SciPy's default, and yet told from the same number given by the caller."""


class _DefaultFloat(float):
    """The same for a float."""


_ITER, _IPRINT, _ACC = _DefaultInt(100), _DefaultInt(1), _DefaultFloat(1e-6)
#: SciPy's default step. Left at that, the steps follow each variable's scale instead.
_EPSILON = _DefaultFloat(np.sqrt(np.finfo(float).eps))


def fmin_slsqp(
    func: Callable[..., Any],
    x0: ArrayLike,
    eqcons: Iterable[Callable[..., Any]] = (),
    f_eqcons: Callable[..., Any] | None = None,
    ieqcons: Iterable[Callable[..., Any]] = (),
    f_ieqcons: Callable[..., Any] | None = None,
    bounds: Any = (),
    fprime: Callable[..., Any] | None = None,
    fprime_eqcons: Callable[..., Any] | None = None,
    fprime_ieqcons: Callable[..., Any] | None = None,
    args: Any = (),
    iter: float = _ITER,
    acc: float = _ACC,
    iprint: int = _IPRINT,
    disp: int | None = None,
    full_output: int = 0,
    epsilon: float = _EPSILON,
    callback: Callable[..., Any] | None = None,
) -> Any:
    """`scipy.optimize.fmin_slsqp`, with its signature and return values, solved by pvmin.

    Under ``register(replace_slsqp=True, options=...)`` it takes those options too. The arguments
    that are given here win over them.

    Parameters
    ----------
    func, fprime : callable
        The objective ``func(x, *args)``, and optionally its gradient.
    x0 : array_like
        The start, which is flattened.
    eqcons, ieqcons : sequence of callable, optional
        Functions that are to be 0, and at least 0.
    f_eqcons, f_ieqcons : callable, optional
        The same, as one function that returns a vector.
    bounds : sequence of pairs, optional
        One ``(min, max)`` for each variable.
    fprime_eqcons, fprime_ieqcons : callable, optional
        The Jacobians of `f_eqcons` and `f_ieqcons`.
    args : sequence, optional
        Extra arguments for every function.
    iter, acc, epsilon : float, optional
        The options `maxiter`, `tol` and `eps` of `minimize_pvm`.
    iprint, disp : int, optional
        0 prints nothing, 1 a summary, and 2 a table too. `disp` overrides `iprint`.
    full_output : bool, optional
        Whether to return more than x.
    callback : callable, optional
        As in `minimize_pvm`.

    Returns
    -------
    ndarray or tuple
        x, or with `full_output` the tuple ``(x, fun, nit, status, message)``.
    """
    level, args = iprint if disp is None else disp, tuple(args)
    constraints = [{"type": "eq", "fun": fun, "args": args} for fun in eqcons]
    constraints += [{"type": "ineq", "fun": fun, "args": args} for fun in ieqcons]
    for kind, fun, jac in (("eq", f_eqcons, fprime_eqcons), ("ineq", f_ieqcons, fprime_ieqcons)):
        if fun:
            constraints.append({"type": kind, "fun": fun, "jac": jac, "args": args})
    options: dict[str, Any] = {"maxiter": _ITER}
    if (registration := current_registration()) and registration.replaces_slsqp:
        options |= registration.options
    for name, value in (("tol", acc), ("maxiter", iter), ("eps", epsilon)):
        if not isinstance(value, (_DefaultInt, _DefaultFloat)):
            options[name] = value
    if level is not _IPRINT:
        options |= {"disp": level >= 2, "iprint": None, "verbose": None}
    result = minimize_pvm(
        func, np.ravel(x0), fprime, constraints,
        args=args, bounds=bounds, callback=callback, **options,
    )  # fmt: skip
    if level == 1 and not (options.get("disp") or options.get("verbose")):
        print_summary(result)
    if full_output:
        return result.x, result.fun, result.nit, result.status, result.message
    return result.x
