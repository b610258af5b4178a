"""The result, as SciPy's users expect it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._core.status import Status
from .constraints import Constraints

#: The private attribute of a result that holds its curvature, and the layout's version.
_CURVATURE, _FORMAT = "_pvmin_curvature", 1


def build_result(fields: dict[str, Any], constraints: Constraints | None) -> OptimizeResult:
    """Fill in what a run that ended early could not say."""
    x, status = fields["x"], fields["status"]
    result = OptimizeResult(
        message=fields["message"], success=status is Status.CONVERGED, fun=np.nan, x=x, gap=np.inf,
        maxcv=0.0, nit=0, nfev=0, njev=0, npartial=0, noracle=0, nstages=0,
    )  # fmt: skip
    result.update(fields, status=int(status))
    if "jac" not in fields:
        result.jac = np.full(len(x), np.nan)
    result.multipliers = np.zeros(0)
    if constraints:
        unknown = np.full(len(constraints.system.low), np.nan)
        result.multipliers = constraints.in_slsqp_order(fields.get("multipliers", unknown))
        result.maxcv = constraints.system.violation(x)
    return result


def store_curvature(result: OptimizeResult, curvature: dict[str, Any]) -> None:
    """Keep it beside the fields, so that it is pickled but not printed."""
    vars(result)[_CURVATURE] = {"format": _FORMAT} | curvature


def stored_curvature(result: Mapping[str, Any] | None) -> dict[str, Any] | None:
    stored: dict[str, Any] = getattr(result, "__dict__", {}).get(_CURVATURE, {})
    return stored if stored.get("format") == _FORMAT else None
