"""The result, as SciPy's users expect it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._problem import Array, Outcome, Settings, Status
from .passes import in_slsqp_order
from .warn import warn

#: The private attribute of a result that holds its curvature.
_CURVATURE = "_pvmin_curvature"
#: The versions of its layout that can be read. The last is written.
_FORMATS = (1, 2)


def build_result(
    outcome: Outcome, settings: Settings, stated: list[bytes], has_bounds: bool, noracle: int
) -> OptimizeResult:
    result = OptimizeResult(
        message=outcome.message,
        success=outcome.status == Status.CONVERGED,
        status=int(outcome.status),
        fun=np.float64(outcome.fun),
        x=outcome.x,
        jac=outcome.jac,
        gap=outcome.gap,
        maxcv=outcome.maxcv,
        multipliers=in_slsqp_order(outcome.multipliers, stated),
        bound_multipliers=outcome.bound_multipliers,
        nit=outcome.nit,
        nfev=outcome.nfev,
        njev=outcome.njev,
        npartial=outcome.npartial,
        noracle=noracle,
        nstages=outcome.nstages,
    )
    bounds = outcome.bound_multipliers if has_bounds else None
    add_trust_constr_fields(result, outcome.values, outcome.multipliers, bounds)
    if settings.return_hess_inv:
        result["hess_inv"] = outcome.hess_inv
    if settings.return_weights and outcome.nfev and outcome.status != Status.INFEASIBLE:
        if outcome.weights is None:
            warn(
                "return_weights: x could not be split into vertices within the limit on work, "
                "so x itself is returned as the only atom."
            )
            result.update(vertices=np.array([outcome.x]), weights=np.ones(1))
        else:
            result.update(vertices=outcome.vertices, weights=outcome.weights)
    if outcome.curvature is not None:
        # Beside the fields, so that it is pickled but not printed.
        vars(result)[_CURVATURE] = {"format": _FORMATS[-1]} | outcome.curvature
    return result


def stored_curvature(result: Mapping[str, Any]) -> dict[str, Any] | None:
    stored: dict[str, Any] = getattr(result, "__dict__", {}).get(_CURVATURE, {})
    return stored if stored.get("format") in _FORMATS else None


def add_trust_constr_fields(
    result: OptimizeResult, values: list[Array], multipliers: list[Array], bounds: Array | None
) -> None:
    """trust-constr lists the bounds as a last constraint, and its multipliers have other signs."""
    if bounds is not None:
        values, multipliers = [*values, result["x"].copy()], [*multipliers, bounds]
    result.update(
        grad=result["jac"],
        niter=result["nit"],
        optimality=result["gap"],
        constr_violation=result["maxcv"],
        constr=values,
        v=[0.0 - own for own in multipliers],
    )
