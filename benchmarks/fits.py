"""Nonlinear regressions in the style of NIST's reference set, on generated data, without Jacobians.

pvmin gets the residuals, and then only their sum of squares, as SLSQP does; `least_squares` gets
the residuals. All run at their defaults. The reference is Levenberg-Marquardt at its tightest, from
the true parameters, with complex-step derivatives. A fit is solved if it claims success within a
hundredth of a standard error of that in each parameter. Standard errors from `hess_inv` are
compared with the reference's; from the sum alone they are Newton's, and differ by the residuals'
own curvature. Exits with 1 if pvmin misses with the residuals, or its errors are then 1% off.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import exp
from scipy.optimize import least_squares, minimize

from pvmin import minimize_pvm

from .cli import add_workload_arguments, parser_for
from .problem import Array
from .report import progress, table, versions_line

#: In standard errors, the miss of a solved fit; and as a share, that of a right standard error.
SOLVED, RIGHT = 0.01, 0.01
POINTS = 60


class Fit(NamedTuple):
    model: Callable[[Any, Array], Any]
    span: tuple[float, float]
    true: list[float]
    start: list[float]
    noise: float


FITS = {
    "saturation": Fit(
        lambda b, t: b[0] * (1 - exp(-b[1] * t)), (50, 800), [250, 6e-4], [500, 1e-4], 0.1
    ),
    "logistic": Fit(
        lambda b, t: b[0] / (1 + exp(b[1] - b[2] * t)), (5, 80), [70, 2.5, 0.07], [100, 1, 0.1], 1
    ),
    "peak": Fit(
        lambda b, t: b[0] * exp(-b[1] * t) + b[2] * exp(-(((t - b[3]) / b[4]) ** 2)),
        (1, 250),
        [100, 0.01, 80, 110, 25],
        [90, 0.013, 60, 100, 18],
        2.5,
    ),
    "rational": Fit(
        lambda b, t: (b[0] + b[1] * t + b[2] * t**2) / (1 + b[3] * t + b[4] * t**2),
        (10, 370),
        [2, -0.15, 3e-3, -2e-3, 2e-5],
        [1.5, -0.1, 2e-3, -1e-3, 1e-5],
        0.2,
    ),
    "two_decays": Fit(
        lambda b, t: b[0] * exp(-b[1] * t) + b[2] * exp(-b[3] * t),
        (0, 2),
        [0.8, 2, 1.5, 5],
        [0.5, 0.7, 3, 7],
        1e-4,
    ),
    "arrhenius": Fit(
        lambda b, t: b[0] * exp(b[1] / (t + b[2])),
        (50, 125),
        [6e-3, 6000, 340],
        [0.02, 4000, 250],
        3,
    ),
    "power_law": Fit(
        lambda b, t: b[0] * (b[1] + t) ** -b[2], (7, 12), [2000, 40, 1.1], [1500, 45, 1], 1e-3
    ),
}


def compete(fit: Fit, rng: np.random.Generator) -> tuple[list[str], bool]:
    """The table's cells, and whether pvmin has passed."""
    t = np.linspace(*fit.span, POINTS)
    data, calls = fit.model(fit.true, t) + fit.noise * rng.standard_normal(POINTS), 0

    def residuals(b: Any) -> Any:
        nonlocal calls
        calls += 1
        return (fit.model(b, t) - data) / fit.noise

    def squares(b: Array) -> float:
        return float(np.sum(residuals(b) ** 2) / 2)

    best = least_squares(
        residuals, fit.true, "cs", method="lm", x_scale="jac", xtol=1e-15, ftol=1e-15
    )
    errors = np.linalg.norm(np.linalg.pinv(best.jac * best.x), axis=1) * abs(best.x)
    cells, solved = [], []
    for solve in (
        lambda: minimize_pvm(residuals, fit.start, residuals=True),
        lambda: least_squares(residuals, fit.start),
        lambda: minimize_pvm(squares, fit.start),
        lambda: minimize(squares, fit.start, method="SLSQP"),
    ):
        calls = 0
        result = solve()
        solved.append(result.success and (abs(result.x - best.x) <= SOLVED * errors).all())
        note = "" if solved[-1] else ", elsewhere" if result.success else ", gave up"
        cells.append(f"{calls:,}{note}")
    misses = []
    for fun in (residuals, squares):
        result = minimize_pvm(fun, fit.start, residuals=fun is residuals, return_hess_inv=True)
        misses.append(np.max(abs(np.sqrt(result.hess_inv.diagonal()) / errors - 1)))
    return [*cells, *(f"{miss:.0e}" for miss in misses)], bool(solved[0] and misses[0] <= RIGHT)


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("fits", __doc__)
    add_workload_arguments(parser, FITS)
    args = parser.parse_args(arguments)
    rows, missed = [], False
    for name in args.workloads:
        cells, has_passed = compete(FITS[name], np.random.default_rng(args.seed))
        rows.append([name, str(len(FITS[name].true)), *cells])
        progress(", ".join(rows[-1]))
        missed |= not has_passed
    print("Calls, differences included; then the largest relative miss of a standard error.\n")
    solvers = ["pvmin, residuals", "least_squares", "pvmin, sum", "SLSQP"]
    print(table(["fit", "parameters", *solvers, "errors, residuals", "errors, sum"], rows))
    print(versions_line())
    return int(missed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    raise SystemExit(main())
