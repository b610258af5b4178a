"""Building a run's parts from the settings."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ._core import steps
from ._core.accuracy import Accuracy
from ._core.arrays import Array
from ._core.baselines import ConditionalGradient, MarginalSwap
from ._core.explicit import ExplicitWeights
from ._core.loop import Method, NoCorrection
from ._core.monitor import Monitor
from ._core.pace import Pacer
from ._core.point import Point
from ._core.protocols import StepRule
from ._core.schedule import Schedule
from ._core.status import Halt, Status
from ._core.stop import Stop
from ._correction.correction import QuasiNewton
from ._correction.hessian import ExactHessian
from ._correction.lbfgs import LimitedMemory
from ._correction.metric import Metric
from ._objective.differences import Differenced, Steps
from ._objective.functions import Functions, Mapper
from ._objective.objective import Objective
from ._scipy.options import Settings
from .domains._space import Space

VARIANTS = {"pvm": ExplicitWeights, "mdm": MarginalSwap, "cgm": ConditionalGradient}
#: The paper's factor between stages, and a first donor weight that a spread-out start can meet.
NU, EPSILON0 = 0.5, 0.01
#: A stage ends with a scan of every partial derivative, so counting those calls for fewer stages.
NU_BY_PARTS = 0.3
#: The paper's backtracking factor. After a failed correction the step is usually far shorter.
THETA, FALLBACK_THETA = 0.5, 0.1
#: The first donor weight for the rules whose steps are proportional to epsilon.
LONG_EPSILON0 = 0.9


def build_objective(
    functions: Functions, space: Space, settings: Settings, mapper: Mapper | None
) -> Objective:
    if functions.has_gradient:
        return Objective(
            functions, space.embedding, functions.has_partial and not settings.accelerate
        )
    wishes = []
    for name in ("eps", "finite_diff_rel_step"):
        wish, size = getattr(settings, name), space.embedding.size
        if wish is not None and np.size(wish) not in (1, size):
            raise ValueError(f"{name} has {np.size(wish)} entries; expected one, or {size}.")
        # A hull's coordinates are weights, to which steps in x do not apply.
        wishes.append(
            None if wish is None or settings.domain else np.broadcast_to(np.ravel(wish), size)
        )
    return Differenced(functions, space.embedding, space.stencil(), Steps(*wishes), mapper)


def find_start(objective: Objective, space: Space) -> Point:
    """The first point at which f and its gradient are finite."""
    first, starts = None, space.starts()
    for x in starts:
        point = objective.at(x)
        first = first or point
        if point.is_finite():
            break
    else:
        assert first is not None
        culprit = (
            "The gradient is nan or inf"
            if math.isfinite(first.value)
            else f"fun returned {first.value}"
        )
        raise Halt(
            Status.NOT_FINITE,
            f"{culprit} at the start, and no feasible point was found where fun and jac are "
            "finite. Check them for nan and overflow, or give an x0 where both are finite.",
        )
    if not np.count_nonzero(point.gradient):
        # A corner such as the origin of a product of variables is flat along every edge.
        others = (objective.at(x) for x in itertools.islice(starts, 1))
        point = next((p for p in others if p.value < point.value and p.is_finite()), point)
    return point


def resume(
    objective: Objective, space: Space, point: Point, earlier: Mapping[str, Any] | None
) -> Point:
    """An earlier answer, moved into this set, if it is lower than the point."""
    previous = np.asarray((earlier or {}).get("x", ()), dtype=float)
    if previous.shape == (space.embedding.size,) and np.isfinite(previous).all():
        admitted = space.admit(previous)
        if admitted is not None and (admitted != point.x).any():
            other = objective.at(admitted)
            if other.value < point.value and other.is_finite():
                return other
    return point


def build_model(
    space: Space,
    functions: Functions,
    hess: Callable[..., Any] | None,
    hessp: Callable[..., Any] | None,
) -> LimitedMemory:
    metric = Metric(space.units)
    if hess is None and hessp is None:
        return LimitedMemory(metric)
    embedding, at = space.embedding, functools.partial(functions.hessian, hess, hessp)

    def hessian(v: Array) -> Any:
        return at(embedding.outward(v))

    return ExactHessian(metric, hessian, embedding)


def build_method(
    objective: Objective,
    space: Space,
    model: LimitedMemory,
    first: Point,
    monitor: Monitor,
    settings: Settings,
) -> Method:
    """`first` is where x0 led, from which progress counts; a warm start may begin elsewhere."""
    start = monitor.point
    weights = space.weights(start.x, None if settings.accelerate else VARIANTS[settings.variant])
    epsilon0 = LONG_EPSILON0 if settings.step in ("fixed", "divergent") else EPSILON0
    schedule = Schedule(
        settings.delta0,
        settings.epsilon0 or epsilon0,
        settings.nu or (NU_BY_PARTS if objective.by_parts else NU),
    )
    accuracy = Accuracy(first, settings.tol, space.width)
    if start is not first:
        accuracy.observe(start)
    stop = Stop(objective, weights, schedule, accuracy, settings.gap_tol)
    pacer = Pacer(objective, start, plain=not settings.accelerate)
    correction = (
        QuasiNewton(objective, model, monitor.limits.check_time)
        if settings.accelerate
        else NoCorrection()
    )
    return Method(
        weights, schedule, correction, _step_rule(objective, settings), pacer, stop, monitor
    )


def _step_rule(objective: Objective, settings: Settings) -> StepRule:
    theta = settings.theta or (FALLBACK_THETA if settings.accelerate else THETA)
    rules: dict[str, Callable[[], StepRule]] = {
        "armijo": lambda: steps.Armijo(objective, settings.beta, theta, settings.accelerate),
        "exact": lambda: steps.Exact(objective),
        "lipschitz": lambda: steps.Lipschitz(
            objective, settings.beta, settings.lipschitz or np.inf
        ),
        "fixed": lambda: steps.Fixed(objective),
        "divergent": lambda: steps.Divergent(objective),
    }
    return rules[settings.step]()
