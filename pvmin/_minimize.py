"""The one entry point: read the problem, pick the set, run the core, report."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._assemble import build_model, build_objective
from ._core.arrays import Array, clip
from ._core.guard import Guard
from ._core.monitor import Limits
from ._core.status import Status
from ._objective.functions import Functions
from ._run import Run
from ._scipy.bounds import read_x0
from ._scipy.constraints import Constraints, as_list
from ._scipy.derivatives import read_hessians, read_jac
from ._scipy.observers import Callback, History, print_summary
from ._scipy.options import Options, Settings, read_options
from ._scipy.result import build_result, store_curvature, stored_curvature
from ._scipy.workers import open_workers
from .domains._conflict import find_conflict
from .domains._domain import Description
from .domains._polyhedral_space import PolyhedralSpace
from .domains._select import space_of
from .domains._space import Space
from .domains._system import EmptySet

if TYPE_CHECKING:
    from typing_extensions import Unpack

#: Without the correction, some variants and step rules converge too slowly ever to meet the
#: default stop. They get this many iterations, and as many again for each thousand variables.
PLAIN_ITERATIONS = 100_000


def minimize_pvm(
    fun: Callable[..., Any],
    x0: ArrayLike,
    jac: Callable[..., Any] | bool | str | None = None,
    constraints: Any = (),
    *,
    args: Any = (),
    bounds: Any = None,
    hess: Any = None,
    hessp: Callable[..., Any] | None = None,
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    **options: Unpack[Options],
) -> OptimizeResult:
    """Minimize a smooth function under linear constraints, by pairwise variations.

    `fun` is called only at feasible points, and success is backed by a measured gap.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a real number. It may return ``inf`` or ``nan`` on the boundary.
    x0 : array_like
        The start. If it is infeasible, a feasible point near it is used.
    jac : callable, bool or str, optional
        ``jac(x, *args)`` returns the gradient; ``True`` means that `fun` returns the value and
        the gradient. ``None``, ``False`` and SciPy's strings mean finite differences.
    constraints : constraint or sequence of constraints, optional
        ``LinearConstraint``, SLSQP's dicts and ``NonlinearConstraint``, in any mix. The
        functions must be linear.
    args : tuple, optional
        Extra arguments for `fun`, `jac`, `hess`, `hessp` and `partial`.
    bounds : Bounds or sequence of pairs, optional
        ``None``, ``inf`` and 1e20 mean no limit.
    hess : callable, optional
        ``hess(x, *args)`` returns an array, a sparse array or a ``LinearOperator``. SciPy's
        strings and update strategies are accepted, and mean pvmin's own quasi-Newton model.
    hessp : callable, optional
        ``hessp(x, p, *args)`` returns the Hessian times p. Ignored if `hess` is a callable.
    callback : callable, optional
        ``callback(xk)``, ``callback(intermediate_result)`` or trust-constr's
        ``callback(xk, state)``, once for each iteration. ``StopIteration`` ends the run.
    tol : float, optional
        The relative gap wished for. Below the default, 1e-6, it tightens the stop; a wish
        below the gradient's noise still ends in success, at that floor.
    **options
        See below. An unknown option gives an ``OptimizeWarning``.

    Other Parameters
    ----------------
    ftol, gtol : float
        Other names for `tol`; the smallest counts.
    gap_tol : float
        Strict and absolute: success then means ``gap <= gap_tol``, and nothing else.
    maxiter, maxfev, maxtime : float
        Limits on iterations, calls of `fun` and seconds. The best feasible point comes back.
        There are none by default, except on iterations with ``accelerate=False``.
    disp : bool
        Print a live table and a summary.
    iprint, verbose : int
        With ``iprint=0``, `disp` prints nothing. A positive `verbose` turns `disp` on.
    eps, finite_diff_rel_step : float or array_like
        The absolute or relative step of forward differences. Central ones fit their own.
    workers : int or map-like callable
        Spreads the calls of finite differences over processes or machines.
    domain : Domain
        A set given by its vertices, in place of `constraints` and `bounds`.
    partial : callable
        ``partial(x, indices, *args)`` returns those partial derivatives. With
        ``accelerate=False`` the pair search asks only for the ones it needs.
    accelerate : bool
        Default ``True``. ``False`` runs the paper's method as printed, one pair an iteration.
    variant : {"pvm", "mdm", "cgm"}
        The method, or one of the paper's baselines, which are never accelerated.
    step : {"armijo", "exact", "lipschitz", "fixed", "divergent"}
        The rule for pair steps. When accelerating, it is used only where a correction fails.
    lipschitz : float
        The gradient's Lipschitz constant, for ``step="lipschitz"``.
    delta0, epsilon0, nu : float
        The first stage's least slope and least donor weight, and the factor by which both
        shrink. By default `delta0` follows the first gradient, and `nu` is 0.5, or 0.3
        where the search asks for single partial derivatives.
    beta, theta : float
        Armijo's constant and backtracking factor for pair steps. Both default to the
        paper's 0.5, except that `theta` is 0.1 when accelerating.
    return_weights : bool
        Add ``weights`` and ``vertices``, with ``weights @ vertices == x``. Bounded sets only.
    return_history : bool
        Add ``history``: arrays ``value``, ``gap``, ``support``, ``stage`` and ``time``.
        Over an oracle, the gaps before the last are taken against the vertices known by then.
    warm_start : OptimizeResult
        An earlier result. Its curvature is reused, and its x if that is better than x0.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``jac``, ``success``, ``status``, ``message``, ``nit``, ``nfev``,
        ``njev``, ``maxcv``, ``multipliers`` (in SLSQP's order and signs), ``gap``, ``nstages``,
        ``npartial`` and ``noracle``. ``gap`` bounds ``jac @ (x - y)`` over the feasible y; on an
        unbounded set, over those within ``max(1, abs(x))`` of x. ``status`` is 0 (converged),
        4 (infeasible), 8 (no descent), 9 (a limit), 10 (unbounded), 11 (not finite) or
        99 (stopped by the callback).

    Raises
    ------
    ValueError
        For bad input, and for a constraint that is not linear.

    Examples
    --------
    >>> import numpy as np
    >>> from pvmin import minimize_pvm
    >>> variance = np.array([1.0, 3.0])
    >>> budget = {"type": "eq", "fun": lambda w: w.sum() - 1}
    >>> result = minimize_pvm(lambda w: variance @ w**2, [1, 0], constraints=budget)
    >>> result.x.round(4)
    array([0.75, 0.25])
    """
    started, guard = time.perf_counter(), Guard()
    settings, x = read_options({"tol": tol, **options}), read_x0(x0)
    limits = Limits(_maxiter(settings, len(x)), settings.maxtime, started)
    arguments = args if isinstance(args, tuple) else (args,)
    functions = Functions(
        fun, read_jac(fun, jac), settings.partial, arguments, guard, limits, settings.maxfev
    )
    second = read_hessians(hess, hessp)
    observer = None if callback is None else Callback(callback, guard)
    if settings.domain is not None and (bounds is not None or as_list(constraints)):
        raise ValueError(
            "domain cannot be combined with constraints or bounds; give the set in one way only."
        )
    with np.errstate(all="ignore"):
        given = Constraints(constraints, bounds, x) if settings.domain is None else None
        try:
            space = _space(given, settings, x, limits, guard)
        except EmptySet:
            assert given is not None
            result = _without_a_point(given, x, limits)
            if settings.return_history:
                result.history = History().arrays()
        else:
            if settings.return_weights:
                space.require_bounded()
            model = build_model(space, functions, *second)
            model.restore(stored_curvature(settings.warm_start))
            with open_workers(None if functions.has_gradient else settings.workers) as mapper:
                objective = build_objective(functions, space, settings, mapper)
                fields = Run(functions, objective, space, model, settings, observer, limits).solve()
            if given:
                given.check(fields["x"])
            result = build_result(fields, given)
            store_curvature(result, model.saved())
    if settings.disp and settings.iprint >= 1:
        print_summary(result)
    return result


def _maxiter(settings: Settings, size: int) -> float:
    if settings.maxiter is not None:
        return settings.maxiter
    return np.inf if settings.accelerate else PLAIN_ITERATIONS * (1 + size // 1000)


def _space(
    given: Constraints | None, settings: Settings, x0: Array, limits: Limits, guard: Guard
) -> Space:
    if given is not None:
        return PolyhedralSpace(Description(given.system), x0, limits.time_left)
    assert settings.domain is not None
    return space_of(settings.domain, x0, limits.time_left, guard)


def _without_a_point(given: Constraints, x0: Array, limits: Limits) -> OptimizeResult:
    if limits.time_left() <= 0:
        status = Status.LIMIT
        message = "Time limit reached before a feasible point was found: raise maxtime."
    else:
        status, message = Status.INFEASIBLE, given.explain(find_conflict(given.system, x0))
    x = clip(x0, given.system.lower, given.system.upper)
    return build_result({"x": x, "status": status, "message": message}, given)
