"""The result, as SciPy's users expect it."""

cimport numpy as cnp
from libc.math cimport NAN

from pvmin._core.linalg.vectors cimport idx, reals_of
from pvmin._core.linalg.workspace cimport contiguous, full, new_array, to_array
from pvmin._scipy.constraints cimport EQUAL, HIGH, LOW

import time

import numpy as np
from numpy import float64
from scipy.optimize import OptimizeResult

from pvmin._problem import Status
from pvmin._warn import warn

cnp.import_array()

# The private attribute of a result that holds what a warm start takes up; `step/stored.pyx` gives the layout.
cdef str CURVATURE = "_pvmin_curvature"
# The versions of its layout that can be read. The last is written.
cdef tuple FORMATS = (1, 2, 3)


def build_result(outcome, problem, settings, list stated, bint has_bounds, noracle):
    cdef long status = outcome.status
    multipliers, bounds = outcome.multipliers, outcome.bound_multipliers
    cdef dict fields = {
        "message": outcome.message,
        "success": status == Status.CONVERGED,
        "status": status,
        "fun": float64(outcome.fun),
        "x": outcome.x,
        "jac": outcome.jac,
        "gap": outcome.gap,
        "maxcv": outcome.maxcv,
        "multipliers": in_slsqp_order(multipliers, stated),
        "bound_multipliers": bounds,
        "nit": outcome.nit,
        "nfev": outcome.nfev,
        "njev": outcome.njev,
        "npartial": outcome.npartial,
        "noracle": noracle,
        "nstages": outcome.nstages,
    }
    add_trust_constr_fields(fields, outcome.values, multipliers, bounds if has_bounds else None)
    add_trust_constr_totals(fields, outcome, problem, has_bounds)
    fields["execution_time"] = time.perf_counter() - settings.started
    result = OptimizeResult(fields)
    if settings.residuals:
        result["residuals"] = outcome.residuals
    if settings.return_hess_inv:
        result["hess_inv"] = outcome.hess_inv
        if outcome.unresolved is not None:
            from pvmin._core.measure.inverse_hessian import determined
            result["hess_inv"] = determined(outcome.hess_inv, outcome.unresolved)
    if settings.return_weights and outcome.nfev and status != Status.INFEASIBLE:
        if outcome.weights is None:
            warn(
                "return_weights: x could not be split into vertices within the limit on work, "
                "so x itself is returned as the only atom."
            )
            result.update(vertices=np.array([outcome.x]), weights=np.ones(1))
        else:
            result.update(vertices=outcome.vertices, weights=outcome.weights)
    curvature = outcome.curvature
    if curvature is not None:
        curvature.setdefault("format", FORMATS[len(FORMATS) - 1])
        # Beside the fields, so that it is pickled but not printed.
        result.__dict__[CURVATURE] = curvature
    return result


def stored_curvature(result):
    stored = getattr(result, "__dict__", {}).get(CURVATURE, {})
    return stored if stored.get("format") in FORMATS else None


cpdef add_trust_constr_fields(result, list values, list multipliers, bounds):
    """trust-constr lists the bounds as a last constraint, and its multipliers have other signs."""
    cdef list opposite = [negated(own) for own in multipliers]
    if bounds is not None:
        x = contiguous(result["x"])
        values = values + [to_array(len(x), reals_of(x))]
        opposite.append(negated(bounds))
    result["grad"], result["niter"], result["optimality"] = result["jac"], result["nit"], result["gap"]
    result["constr_violation"], result["constr"], result["v"] = result["maxcv"], values, opposite


cdef int add_trust_constr_totals(dict fields, outcome, problem, bint has_bounds) except -1:
    """What only the end of a run knows. `problem` is as it was read, with its Hessians counted."""
    cdef list for_bounds = [0] * has_bounds, nhev = []
    for constraint in problem.constraints:
        nhev.append(0 if constraint.hess is None else constraint.hess.calls)
    hess, left = problem.hess or problem.hessp, outcome.lagrangian_grad
    fields["lagrangian_grad"] = full(len(outcome.x), NAN) if left is None else left
    fields["nhev"], fields["constr_nhev"] = 0 if hess is None else hess.calls, nhev + for_bounds
    fields["constr_nfev"] = [*outcome.constr_nfev, *for_bounds]
    fields["constr_njev"] = [*outcome.constr_njev, *for_bounds]
    return 0


cdef object negated(object values):
    cdef idx i, count = len(values)
    values, opposite = contiguous(values), new_array(count)
    cdef double* given = reals_of(values)
    cdef double* out = reals_of(opposite)
    for i in range(count):
        out[i] = 0.0 - given[i]
    return opposite


cdef object in_slsqp_order(list multipliers, list stated):
    """Equalities first; then each constraint's lower sides, and its upper sides.

    As in SciPy's conversion, the inequalities of a constraint that has equalities too come after
    those of all the others.
    """
    cdef idx k, is_mixed, side, count = 0
    for k in range(len(stated)):
        for side in (EQUAL, LOW, HIGH):
            count += select(multipliers[k], stated[k], side, NULL)
    ordered = new_array(count)
    cdef double* out = reals_of(ordered)
    for k in range(len(stated)):
        out += select(multipliers[k], stated[k], EQUAL, out)
    for is_mixed in range(2):
        for k in range(len(stated)):
            if (select(multipliers[k], stated[k], EQUAL, NULL) > 0) == is_mixed:
                out += select(multipliers[k], stated[k], LOW, out)
                out += select(multipliers[k], stated[k], HIGH, out)
    return ordered


cdef idx select(cnp.ndarray multipliers, bytes sides, int side, double* out) noexcept:
    """Count the rows that state that side, and unless `out` is NULL give their prices. One byte stands for all."""
    cdef idx i, count = 0, stride = len(sides) > 1
    cdef const char* stated = sides
    cdef double price
    for i in range(cnp.PyArray_SIZE(multipliers)):
        if stated[i * stride] & side:
            price = 0.0 - reals_of(multipliers)[i] if side == HIGH else reals_of(multipliers)[i]
            if out:
                out[count] = 0 if side != EQUAL and price <= 0 else price
            count += 1
    return count
