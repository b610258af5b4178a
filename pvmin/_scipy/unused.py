"""Telling the user of the arguments that a run could not use."""

from __future__ import annotations

from collections.abc import Iterator

from .._problem import Constraint, Outcome, Problem, Settings
from .._warn import UnusedArgumentWarning, warn

_STEP_RULE = ("step", "lipschitz", "beta", "theta")
_DIFFERENCES = ("eps", "finite_diff_rel_step")


def warn_of_unused(problem: Problem, settings: Settings, outcome: Outcome) -> None:
    """After the run, since only that shows which constraints are nonlinear."""
    for name, reason in _unused(problem, settings, outcome):
        warn(f"{name} is not used {reason}.", UnusedArgumentWarning)


def _unused(problem: Problem, settings: Settings, outcome: Outcome) -> Iterator[tuple[str, str]]:
    given = vars(settings)
    if len(given) == 1 and not (problem.hess or problem.hessp or any(outcome.curved)):
        return  # no option but the time of the start
    curved = [c for c, rows in zip(problem.constraints, outcome.curved, strict=True) if rows]
    hessians = [name for name in ("hess", "hessp") if getattr(problem, name) is not None]
    reason = _against_hessians(problem, settings)
    if reason:
        for name in hessians + [f"The hess of {c.name}" for c in curved if c.hess is not None]:
            yield name, reason
    elif len(hessians) == 2:
        yield "hessp", "beside hess: leave one of them out"

    is_differenced = problem.jac is False and problem.partial is None
    if "workers" in given and not is_differenced:
        yield "workers", "with a gradient, since it serves finite differences: leave it out"
    elif "workers" in given and (kept := [c.name for c in curved if _is_kept(c)]):
        yield "workers", f"while {kept[0]} guards each call by keep_feasible: leave one of them out"
    steps = [name for name in _DIFFERENCES if given.get(name) is not None]
    without_jac = [c for c in curved if c.jac is None]
    if not is_differenced and not without_jac:
        for name in steps:
            yield name, "where nothing needs finite differences: leave it out"
    elif not is_differenced and all(
        c.sparsity is not None or c.relative_step is not None for c in without_jac
    ):
        for name in steps:
            yield name, f"for {without_jac[0].name}, which takes its own finite_diff_rel_step"
    elif len(steps) == 2:
        yield "finite_diff_rel_step", "beside eps: leave one of them out"

    if settings.accelerate:
        for name in _STEP_RULE:
            if name in given:
                yield name, "by the accelerated method: leave it out, or pass accelerate=False"


def _is_kept(constraint: Constraint) -> bool:
    return constraint.keep_feasible is not None and bool(constraint.keep_feasible.any())


def _against_hessians(problem: Problem, settings: Settings) -> str:
    """Why no Hessian can be used, if none can."""
    if not settings.accelerate:
        return "with accelerate=False: leave one of them out"
    if problem.oracle is not None:
        return "over a domain that is known only by its vertices: leave it out"
    return ""
