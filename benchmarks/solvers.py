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

from .problem import FEASIBLE, Array, Problem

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


class Callbacks:
    """The problem as a compiled solver takes it: separate functions, and one sparse Jacobian.

    The value and the gradient at one point cost one call. An exception cannot cross such a
    solver's C++, so a time-out waits in `raised` until the solver has stopped. Uno also passes
    a context, which is not needed.
    """

    def __init__(self, p: Problem, objective: Objective, A: Any, lo: Array, hi: Array) -> None:
        self.objective, self.curved, self.A = objective, p.nonlinear, A
        if sp.issparse(A):
            listed = A.tocoo()
            rows, columns, self.entries = listed.row, listed.col, listed.data
        else:
            (rows, columns), self.entries = A.nonzero(), A[A != 0]
        if c := self.curved:
            m, (below, across) = len(c.fun(p.x0)), c.pattern(p.x0)
            rows, columns = np.r_[rows, len(lo) + below], np.r_[columns, across]
            lo, hi = np.r_[lo, np.full(m, c.lo)], np.r_[hi, np.full(m, c.hi)]
        self.lo, self.hi, self.pattern = lo, hi, (rows.tolist(), columns.tolist())
        self.at, self.last = b"", (np.nan, np.zeros(len(p.x0)))
        self.raised: TimeoutError | None = None

    def value(self, x: Array, _context: object = None) -> float:
        if not self.raised and x.tobytes() != self.at:
            try:
                self.at, self.last = x.tobytes(), self.objective(x.copy())
            except TimeoutError as error:
                self.raised = error
        return float(self.last[0])

    def gradient(self, x: Array, out: Array, _context: object = None) -> None:
        self.value(x)
        out[:] = self.last[1]

    def constraints(self, x: Array, out: Array, _context: object = None) -> None:
        out[:] = np.concatenate([self.A @ x, self.curved.fun(x)]) if self.curved else self.A @ x

    def jacobian(self, x: Array, out: Array, _context: object = None) -> None:
        fixed = self.entries
        out[:] = np.concatenate([fixed, self.curved.entries(x)]) if self.curved else fixed


def ipopt(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    """With its limited-memory Hessian: it gets the same gradients as everyone else."""
    import ipyopt

    c = Callbacks(p, objective, p.A, p.lo, p.hi)
    options = {
        "print_level": 0,
        "sb": "yes",
        "hessian_approximation": "limited-memory",
        "bound_relax_factor": 0.0,
        "mu_min": 1e-16,
        "tol": 1e-12 if tight else 1e-8,
    }
    nlp = ipyopt.Problem(
        len(p.x0), p.lb, p.ub, len(c.lo), c.lo, c.hi, c.pattern, ([], []),
        c.value, c.gradient, c.constraints, c.jacobian,
        intermediate_callback=lambda *_: not c.raised, ipopt_options=options,
    )  # fmt: skip
    x, _, status = nlp.solve(p.x0.copy())
    if c.raised:
        raise c.raised
    return x, status in (0, 1)


def uno(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    """Uno's filter SQP, with a limited-memory Hessian of 20 secants."""
    import unopy

    c, n = Callbacks(p, objective, *p.independent_rows), len(p.x0)
    model = unopy.Model(unopy.PROBLEM_NONLINEAR, n, p.lb, p.ub)
    model.set_objective(unopy.MINIMIZE, c.value, c.gradient)
    if len(c.lo):
        entries = len(c.pattern[0])
        model.set_constraints(len(c.lo), c.constraints, c.lo, c.hi, entries, *c.pattern, c.jacobian)
    model.set_initial_primal_iterate(p.x0)
    solver = unopy.UnoSolver()
    solver.set_preset("filtersqp")
    solver.set_option("logger", "SILENT")
    solver.set_option("hessian_model", "LBFGS")
    solver.set_option("quasi_newton_memory_size", 20)
    solver.set_option("primal_tolerance", FEASIBLE)
    solver.set_option("dual_tolerance", 1e-12 if tight else 1e-8)
    solver.set_termination_callback(lambda *_: bool(c.raised))
    result = solver.optimize(model)
    if c.raised:
        raise c.raised
    solved = result.solution_status == unopy.SolutionStatus.FEASIBLE_KKT_POINT
    return np.array(result.primal_solution)[:n], solved


def nlopt(p: Problem, objective: Objective, tight: bool = False) -> Answer:
    """NLopt's SLSQP, whose whole loop is compiled."""
    import nlopt

    def value(x: Array, gradient: Array) -> float:
        f, g = objective(x)
        if gradient.size:
            gradient[:] = g
        return float(f)

    def add(to: Callable[..., None], rows: Array, sides: Array) -> None:
        def excess(out: Array, x: Array, jacobian: Array) -> None:
            out[:] = rows @ x - sides
            if jacobian.size:
                jacobian[:] = rows

        if len(sides):
            to(excess, np.full(len(sides), FEASIBLE / 10))

    A, lo, hi = p.independent_rows
    equal = lo == hi
    cap, floor = ~equal & np.isfinite(hi), ~equal & np.isfinite(lo)
    solver = nlopt.opt(nlopt.LD_SLSQP, len(p.x0))
    solver.set_min_objective(value)
    solver.set_lower_bounds(p.lb)
    solver.set_upper_bounds(p.ub)
    add(solver.add_equality_mconstraint, A[equal], lo[equal])
    sides = np.concatenate([hi[cap], -lo[floor]])
    add(solver.add_inequality_mconstraint, np.vstack([A[cap], -A[floor]]), sides)
    solver.set_ftol_rel(1e-16 if tight else 1e-8)
    solver.set_maxeval(PEER_ITERATIONS)
    try:
        x = solver.optimize(np.clip(p.x0, p.lb, p.ub))
    except (nlopt.RoundoffLimited, nlopt.runtime_error):
        return p.x0, False
    return x, solver.last_optimize_result() != nlopt.MAXEVAL_REACHED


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


SOLVERS = {
    solver.__name__: solver for solver in (pvmin, slsqp, trust_constr, nlopt, uno, ipopt, piqp)
}
LABELS = dict(
    zip(SOLVERS, ("pvmin", "SLSQP", "trust-constr", "NLopt", "Uno", "IPOPT", "PIQP"), strict=True)
)
#: The packages that the peers outside SciPy need.
PACKAGES = {"nlopt": "nlopt", "uno": "unopy", "ipopt": "ipyopt", "piqp": "piqp"}


def is_installed(solver: str) -> bool:
    return solver not in PACKAGES or find_spec(PACKAGES[solver]) is not None


def applies(solver: str, p: Problem) -> bool:
    """Outside SciPy, a peer needs a gradient. PIQP and NLopt are handed linear rows only."""
    if solver in ("piqp", "nlopt") and p.nonlinear:
        return False
    if solver == "piqp":
        return p.quadratic is not None
    return solver not in PACKAGES or p.value_only is None
