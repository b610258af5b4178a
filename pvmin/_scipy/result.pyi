from collections.abc import Mapping
from typing import Any

from scipy.optimize import OptimizeResult

from pvmin._problem import Array, Outcome, Problem, Settings

def build_result(
    outcome: Outcome,
    problem: Problem,
    settings: Settings,
    stated: list[bytes],
    has_bounds: bool,
    noracle: int,
) -> OptimizeResult: ...
def stored_curvature(result: Mapping[str, Any]) -> dict[str, Any] | None: ...
def add_trust_constr_fields(
    result: OptimizeResult, values: list[Array], multipliers: list[Array], bounds: Array | None
) -> None: ...
