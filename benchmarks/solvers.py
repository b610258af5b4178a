"""pvmin and its peers behind one call: ``solver(problem, objective, tight)``.

`objective` stands in for the problem's own, so that the caller can watch it. `tight` asks a peer
for all the accuracy that it has. Each solver returns its x, and whether it claims success.
"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import OptimizeResult, minimize

from pvmin import pvm

from .problem import Array, Problem

Objective = Callable[[Array], Any]
Answer = tuple[Array, bool]

#: High enough that only the time limit stops a peer that is still working.
PEER_ITERATIONS = 5000
#: The options under which every descending pair passes, so that no derivative is skipped.
TOLERANCES_OFF = {"delta0": 0.0, "epsilon0": 0.0}


@contextmanager
def alarm(seconds: float) -> Iterator[None]:
    """Interrupt a solver that is stuck somewhere other than the objective; not on Windows."""
    if not hasattr(signal, "SIGALRM"):
        yield
        return

    def ring(*_: object) -> None:
        raise TimeoutError

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def solve_by_pvm(p: Problem, objective: Objective, **options: Any) -> OptimizeResult:
    """Through SciPy, as a user who changed `method=` has it."""
    own = {key: options.pop(key) for key in ("x0", "hess", "hessp") if key in options}
    arguments = {"x0": p.x0, **p.scipy_arguments(), **own}
    return minimize(objective, method=pvm, options=options, **arguments)


def pvmin(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    """Always at its defaults."""
    result = solve_by_pvm(p, objective)
    return result.x, bool(result.success)


def slsqp(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    options = {"maxiter": PEER_ITERATIONS} | ({"ftol": 1e-16} if tight else {})
    arguments = p.scipy_arguments(dense=True)
    result = minimize(objective, p.x0, method="SLSQP", options=options, **arguments)
    return result.x, bool(result.success)


def trust_constr(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    options: dict[str, float] = {"maxiter": PEER_ITERATIONS}
    if tight:
        options |= {"gtol": 1e-14, "xtol": 1e-14, "barrier_tol": 1e-14}
    arguments = p.scipy_arguments()
    result = minimize(objective, p.x0, method="trust-constr", options=options, **arguments)
    return result.x, bool(result.success)


def ipopt(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    """With its limited-memory Hessian: it gets the same gradients as everyone else."""
    import ipyopt

    A, curved = p.A.tocoo(), p.nonlinear
    lo, hi, rows, columns = p.lo, p.hi, A.row, A.col
    if curved:
        m, (below, across) = len(curved.fun(p.x0)), curved.pattern(p.x0)
        lo, hi = np.r_[lo, np.full(m, curved.lo)], np.r_[hi, np.full(m, curved.hi)]
        rows, columns = np.r_[rows, len(p.lo) + below], np.r_[columns, across]
    last: list[Any] = [None, (np.nan, np.zeros(len(p.x0)))]
    # An exception cannot cross IPOPT's C++, so a time-out waits here until it has stopped.
    raised: list[TimeoutError] = []

    def both(x: Array) -> Any:
        if not raised and not np.array_equal(x, last[0]):
            try:
                last[:] = x.copy(), objective(x.copy())
            except TimeoutError as error:
                raised.append(error)
        return last[1]

    def into(values: Objective) -> Callable[[Array, Array], None]:
        return lambda x, out: np.copyto(out, values(x))

    options = {
        "print_level": 0,
        "sb": "yes",
        "hessian_approximation": "limited-memory",
        "bound_relax_factor": 0.0,
        "mu_min": 1e-16,
        "tol": 1e-12 if tight else 1e-8,
    }
    nlp = ipyopt.Problem(
        len(p.x0), p.lb, p.ub, len(lo), lo, hi, (rows.tolist(), columns.tolist()), ([], []),
        lambda x: float(both(x)[0]), into(lambda x: both(x)[1]),
        into(lambda x: np.concatenate([p.A @ x, curved.fun(x)]) if curved else p.A @ x),
        into(lambda x: np.concatenate([A.data, curved.entries(x)]) if curved else A.data),
        intermediate_callback=lambda *_: not raised, ipopt_options=options,
    )  # fmt: skip
    x, _, status = nlp.solve(p.x0.copy())
    if raised:
        raise raised[0]
    return x, status in (0, 1)


def piqp(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    """A QP solver. Unlike the others it is handed the Hessian."""
    import piqp

    assert p.quadratic is not None
    (P, q), equal = p.quadratic, p.lo == p.hi
    rows = [p.A[np.flatnonzero(mask)] for mask in (equal, ~equal)]
    if sp.issparse(P):
        solver, (P, A, G) = piqp.SparseSolver(), map(sp.csc_matrix, (P, *rows))
    else:
        solver = piqp.DenseSolver()
        P, A, G = map(np.asfortranarray, (P, *(part.toarray() for part in rows)))
    size = abs(P).max() or 1.0
    solver.setup(P / size, q / size, A, p.lo[equal], G, p.lo[~equal], p.hi[~equal], p.lb, p.ub)
    solved = solver.solve() == piqp.PIQP_SOLVED
    objective(solver.result.x)
    return solver.result.x, solved


SOLVERS = {solver.__name__: solver for solver in (pvmin, slsqp, trust_constr, ipopt, piqp)}
LABELS = dict(zip(SOLVERS, ("pvmin", "SLSQP", "trust-constr", "IPOPT", "PIQP"), strict=True))
#: The packages that the peers outside SciPy need.
PACKAGES = {"ipopt": "ipyopt", "piqp": "piqp"}


def is_installed(solver: str) -> bool:
    return solver not in PACKAGES or find_spec(PACKAGES[solver]) is not None


def applies(solver: str, p: Problem) -> bool:
    """PIQP needs a quadratic and linear rows, and IPOPT a gradient."""
    if solver == "piqp":
        return p.quadratic is not None and p.nonlinear is None
    return solver != "ipopt" or p.value_only is None
