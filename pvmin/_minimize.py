"""The one entry point: read, solve, report."""

from __future__ import annotations

import copy
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from ._polyhedron.feasible_set import FeasibleSet
from ._problem import OUTCOME_SO_FAR, Outcome, Settings, Status
from ._scipy.arguments import read_problem
from ._scipy.options import Options, read_options
from ._scipy.result import build_result
from ._scipy.unused import warn_of_unused
from ._solve import solve

if sys.version_info >= (3, 11):
    from typing import Unpack
elif TYPE_CHECKING:
    from typing_extensions import Unpack
else:
    Unpack = {Options: Any}  # for `typing.get_type_hints`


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
    """Minimize a function under constraints, by pairwise variations.

    Bounds and linear constraints hold at every call of `fun`, and nonlinear ones at the answer.
    Success is backed by what was measured there. The last call of `fun` is at ``result.x``.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a real number. It may return ``inf`` or ``nan`` on the boundary,
        and it may have kinks, as from ``abs``, ``max`` or ``sort``. With ``residuals=True`` it
        returns a vector.
    x0 : array_like
        The start. If it is infeasible, a feasible point near it is used.
    jac : callable, bool or str, optional
        ``jac(x, *args)`` returns the gradient; ``True`` means that `fun` returns the value and
        the gradient. ``None``, ``False`` and SciPy's strings mean finite differences.
    constraints : constraint or sequence of constraints, optional
        ``LinearConstraint``, SLSQP's dicts and ``NonlinearConstraint``, in any mix. A function
        may be linear, curved or kinked, with a dense, sparse or no Jacobian.
    args : tuple, optional
        Extra arguments for `fun`, `jac`, `hess`, `hessp` and `partial`.
    bounds : Bounds or sequence of pairs, optional
        ``None``, ``nan`` and ``inf`` mean no limit, here and in a constraint's sides, where
        ``nan`` gives a warning. A side of 1e20 or more costs nothing until x comes near it.
    hess : callable, optional
        ``hess(x, *args)`` returns an array, a sparse array or a ``LinearOperator``. SciPy's
        strings and update strategies are accepted, and mean pvmin's own quasi-Newton model.
    hessp : callable, optional
        ``hessp(x, p, *args)`` returns the Hessian times p. Unused if `hess` is a callable.
    callback : callable, optional
        ``callback(xk)``, ``callback(intermediate_result)`` or trust-constr's
        ``callback(xk, state)``, once for each iteration. ``StopIteration`` ends the run.
    tol : float, optional
        The relative gap wished for. Below the default, 1e-6, it tightens the stop; a wish
        below the gradient's noise still ends in success, at that floor.
    **options
        See below. An unknown option gives an ``OptimizeWarning``, and so does an argument that
        the run cannot use.

    Other Parameters
    ----------------
    ftol, gtol : float
        Other names for `tol`; the smallest counts.
    gap_tol : float
        Strict and absolute: success then means ``gap <= gap_tol``, and nothing else.
    accuracy : float
        An early stop, for expensive functions: once f can lose no more than this share of its
        fall since the feasible start. It skips the dear confirmations, and the message says so.
    residuals : bool
        ``True`` means least squares: `fun` returns a vector r, `jac` its dense or sparse Jacobian,
        and f is ``r @ r / 2``. The result gains ``residuals``.
    maxiter, maxfev, maxtime : float
        Limits on iterations, calls of `fun` and seconds. The best feasible point comes back,
        if one was met.
        There are none by default, except on iterations with ``accelerate=False``.
    disp : bool
        Print a live table and a summary.
    iprint, verbose : int
        With ``iprint=0``, `disp` prints nothing. A positive `verbose` turns `disp` on.
    eps, finite_diff_rel_step : float or array_like
        The absolute or relative step of forward differences. Central ones fit their own.
    workers : int or map-like callable
        Spreads the calls of finite differences and of the stop's measurements over processes or
        machines. An int starts fresh processes, which must be able to import `fun`.
    domain : Domain
        A set given by its vertices, in place of `constraints` and `bounds`.
    partial : callable
        ``partial(x, indices, *args)`` returns those partial derivatives. With
        ``accelerate=False`` the pair search asks only for the ones it needs.
    accelerate : bool
        Default ``True``. ``False`` runs the paper's method as printed, one pair an iteration,
        under linear constraints only.
    variant : {"pvm", "mdm", "cgm"}
        The method, or one of the paper's baselines, which are never accelerated.
    step : {"armijo", "exact", "lipschitz", "fixed", "divergent"}
        The rule for pair steps with ``accelerate=False``.
    lipschitz : float
        The gradient's Lipschitz constant, for ``step="lipschitz"``.
    delta0, epsilon0, nu : float
        The first stage's least slope and least donor weight, and the factor by which both
        shrink. By default `delta0` follows the first gradient. With ``accelerate=False``,
        `nu` is 0.5, or 0.3 given `partial`. Otherwise 0 is allowed for `delta0` and
        `epsilon0`, and switches that tolerance off.
    beta, theta : float
        Armijo's constant and backtracking factor with ``accelerate=False``. Both default to
        the paper's 0.5.
    return_weights : bool
        Add ``weights`` and ``vertices``, with ``weights @ vertices == x``. Bounded sets
        under linear constraints only.
    return_history : bool
        Add ``history``: arrays ``value``, ``gap``, ``support``, ``stage`` and ``time``.
        Over an oracle, the gaps before the last are taken against the vertices known by then.
    return_hess_inv : bool
        Add ``hess_inv``: the inverse Hessian of the Lagrangian on the final face, measured at
        the answer. For a negative log-likelihood, it is the covariance of the constrained fit.
        With `residuals` it is Gauss-Newton's, as in ``curve_fit`` with ``absolute_sigma=True``.
        A variable that is not determined has ``nan`` in its row and column.
    warm_start : OptimizeResult
        An earlier result. Its curvature is reused, and its x if that is better than x0. A run
        that was stopped goes on from its last iterate, with its multipliers and noise.

    Returns
    -------
    OptimizeResult
        With ``x``, ``fun``, ``jac``, ``success``, ``status``, ``message``, ``nit``, ``nfev``,
        ``njev``, ``maxcv``, ``multipliers`` (in SLSQP's order and signs), ``bound_multipliers``
        (positive at a lower bound, negative at an upper one), ``gap``, ``nstages``, ``npartial``
        and ``noracle``. ``gap`` bounds ``jac @ (x - y)`` over the feasible y; on an
        unbounded set, over those within ``max(1, abs(x))`` of x. ``status`` is 0 (converged),
        4 (infeasible), 8 (no descent), 9 (a limit), 10 (unbounded), 11 (not finite) or
        99 (stopped by the callback or an exception). For code written for trust-constr there are
        also ``grad``, ``niter``, ``constr``, ``constr_violation``, ``v``, ``optimality`` (the gap),
        ``lagrangian_grad``, ``nhev``, ``constr_nfev``, ``constr_njev``, ``constr_nhev`` and
        ``execution_time``.

    Raises
    ------
    ValueError
        For bad input.

    Notes
    -----
    An exception that leaves a run after its first value, Ctrl-C included, passes through with the
    attribute ``pvmin_result``: a result at the best point so far, fit for `warm_start`.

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
    started, partial, has_bounds = time.perf_counter(), options.get("partial"), bounds is not None
    problem, stated = read_problem(fun, x0, args, jac, partial, hess, hessp, bounds, constraints)
    settings = read_options(options if tol is None else {"tol": tol, **options}, problem, started)
    if settings.domain is not None and (has_bounds or problem.constraints):
        raise ValueError(
            "domain cannot be combined with constraints or bounds; give the set in one way only."
        )
    observers = None
    if callback is not None or settings.disp or settings.return_history:
        from ._scipy.observers import Observers

        settings.observer = observers = Observers(callback, settings, has_bounds)

    feasible, solved = FeasibleSet(problem, settings), None
    try:
        if settings.workers is None or problem.jac is not False or partial is not None:
            outcome = _run(feasible, settings)
        else:
            from ._scipy.workers import open_workers

            with open_workers(settings):
                outcome = _run(feasible, settings)
        # Completing it changes a domain's coordinates, which must not be done twice.
        solved = outcome if settings.domain is None else copy.copy(outcome)
        warn_of_unused(feasible.problem, settings, outcome)
        feasible.complete(outcome)
    except BaseException as error:
        # One that comes from a solve inside `fun` is about another problem.
        vars(error).pop("pvmin_result", None)
        so_far = vars(error).pop(OUTCOME_SO_FAR, solved)
        if so_far is not None and np.isfinite(so_far.fun):
            _complete_without_calls(so_far, feasible, settings, error)
            result = build_result(so_far, problem, settings, stated, has_bounds, feasible.noracle)
            if observers:
                observers.add_history(result)
            vars(error)["pvmin_result"] = result
        raise

    result = build_result(outcome, problem, settings, stated, has_bounds, feasible.noracle)
    if observers:
        observers.finish(result)
    return result


def _complete_without_calls(
    outcome: Outcome, feasible: FeasibleSet, settings: Settings, error: BaseException
) -> None:
    """With no gradient, gap or weights, nothing is asked of the user's code or of an LP."""
    outcome.status = Status.CALLBACK
    outcome.message = f"Interrupted by {type(error).__name__}. {outcome.message.lstrip()}"
    outcome.jac, outcome.gap = np.full(len(outcome.x), np.nan), np.inf
    settings.return_weights, outcome.vertices, outcome.weights = False, None, None
    feasible.complete(outcome)


def _run(feasible: FeasibleSet, settings: Settings) -> Outcome:
    if settings.accelerate:
        return solve(feasible.problem, settings)
    from ._paper.method import solve_as_printed

    return solve_as_printed(feasible, settings)
