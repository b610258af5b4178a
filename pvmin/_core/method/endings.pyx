"""How a run ends, in words. A failure names the check that objected, and blames only what was measured."""

from libc.math cimport fabs

from pvmin._core.linalg.vectors cimport idx, larger, smaller
from pvmin._core.method.run cimport (
    ABOVE_GAP_TOL, JUMPS, KEEPS_FALLING, MAY_FALL, NOT_FEASIBLE, STAGNATES, TOO_NOISY, WRONG_JAC, Run, Verdict,
)
from pvmin._core.problem.constraints cimport Constraints
from pvmin._core.problem.evaluator cimport is_at_bound, violation_of

from pvmin._problem import Halt, Status

# A row takes part in a conflict if it has this share of the largest weight; so many are named.
cdef const double TAKES_PART = 1e-6
cdef const idx MOST_NAMED = 8


cdef object success(Run run, bint is_by_gap):
    reason = "the gap is within the tolerance" if is_by_gap else (
        "by the measured slopes and curvatures, f can fall no further"
    )
    if run.bundle is not None:
        reason = "at a kink, a convex combination of nearby gradients has a small gap"
    return Halt(Status.CONVERGED, f"Optimization terminated successfully: {reason}.")


cdef object early_success(Run run):
    return Halt(
        Status.CONVERGED,
        f"Optimization terminated successfully: the gap near x is within accuracy={run.accuracy_share:g} of the fall "
        "so far. The checks for saddles, kinks and noise were skipped.",
    )


cdef object failure(Run run, Verdict objection):
    cause, cure = diagnose(run, objection)
    return Halt(Status.NO_DESCENT, f"No descent was found, and x is not certified: {cause}. {cure}")


cdef tuple diagnose(Run run, Verdict objection):
    cdef idx i
    if objection == WRONG_JAC:
        names = ["fun"] + run.evaluator.constraints.curved_names()
        name = [names[i] for i in range(len(names)) if run.smoothness().is_culprit[i]][0]
        return (
            ("jac does not match fun" if name == "fun" else f"the jac of {name} does not match its values")
            + f": the measured slope is {run.smoothness().ratio:.3g} times what jac gives",
            "Check jac, or leave it out.",
        )
    if run.has_kink and run.bundle is None:
        return (
            f"there is a kink, and cuts cannot be afforded in {run.evaluator.n} variables",
            "Use the smooth form: put a new variable t in place of abs(u), with t >= u and t >= -u; "
            "or in place of a max, with t above each of its terms.",
        )
    if objection == STAGNATES and run.bundle is None:
        return (
            "the steps have stagnated, and f may only level off as x moves on",
            "Add bounds or a penalty, or accept x as it is.",
        )
    if run.search.met_singularity or run.made_curvature is not None and run.curvature().is_walled:
        return "fun is not finite just beyond x", "State where it is defined as bounds or constraints."
    if (objection == NOT_FEASIBLE or run.linearization.is_restoring) and not run.evaluator.best:
        return (
            "the steps cannot meet the nonlinear constraints, though nothing shows that they conflict",
            "Start from another x0, or state them more simply.",
        )
    if objection == ABOVE_GAP_TOL:
        return (
            f"the precision of the gradient does not allow gap_tol={run.gap_tol:g}", "Raise gap_tol, or leave it out."
        )
    if run.bundle is not None:
        return (
            "there is a kink that cuts could not resolve, or a jump",
            "Smooth it, take any large offset out of x, or start from another x0.",
        )
    cdef bint has_jumped = run.smoothness().has_jumped or run.noise.jump[0] > 0
    if objection == JUMPS or objection in (MAY_FALL, TOO_NOISY) and has_jumped:
        return "fun jumps next to x, or is noisy there", "State the jump as a constraint, or smooth it."
    if objection == TOO_NOISY:
        return (
            f"the noise in fun, about {run.noise.level:.1g}, hides any further descent",
            "Compute it more precisely, take any large offset out of x and fun, or give jac.",
        )
    if objection == KEEPS_FALLING:
        return "lower points keep turning up that the steps do not find", "Solve again from x."
    return (
        "the measured slopes and curvatures leave room for f to fall",
        "Take any large offset out of x and fun, give jac, or start from another x0.",
    )


cdef object unboundedness(Run run):
    lowest = smaller(run.iterate.f, run.evaluator.best_value)
    return Halt(
        Status.UNBOUNDED,
        f"The objective appears unbounded below: it fell to {lowest:.3g} as x grew "
        f"to {run.journey.reach:.3g}, without levelling off. Check its sign, or add bounds or constraints.",
    )


cdef object infeasibility(Run run):
    cdef Constraints constraints = run.evaluator.constraints
    cdef idx i, worst = 0, p = run.evaluator.p
    cdef double* weight = run.linearization.weight
    cdef double* c = run.iterate.c
    cdef double top = 0
    for i in range(p):
        top = larger(top, fabs(run.lagrangian.multiplier[i]) / weight[i] if weight[i] else 0)
        if violation_of(constraints, c, i) * weight[i] > violation_of(constraints, c, worst) * weight[worst]:
            worst = i
    names = constraints.curved_names()
    listed = [
        names[i] for i in range(p) if i == worst or fabs(run.lagrangian.multiplier[i]) > TAKES_PART * top * weight[i]
    ]
    more = f" and {len(listed) - MOST_NAMED} more" if len(listed) > MOST_NAMED else ""
    linear = " with the bounds and linear constraints" * any(
        [run.step.multiplier[i] != 0 for i in range(run.evaluator.m)]
        + [is_at_bound(run.polyhedron, run.iterate.x, i) for i in range(run.evaluator.n)]
    )
    return Halt(
        Status.INFEASIBLE,
        f"The constraints appear infeasible. No point near x meets {', '.join(listed[:MOST_NAMED])}"
        f"{more}{linear}: at x, {names[worst]} misses by {violation_of(constraints, c, worst):.3g}. The verdict is "
        "local, and x is the least infeasible point found. Loosen one of them, or try another x0.",
    )
