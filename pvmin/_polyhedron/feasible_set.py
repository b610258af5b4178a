"""The set of one run: posing it to the engine, and completing what the engine says of it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._problem import Constraint, Outcome, Problem, Progress, Settings, Status
from .gap import complete_gap

if TYPE_CHECKING:
    from .._core.problem.oracle import Oracle
    from .described import DescribedSet
    from .mapped import Mapped


class FeasibleSet:
    """Given as constraints or as `domain`. It adapts the settings to `problem`'s coordinates."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self._settings = problem, settings
        #: The set's own `vertex` method, if it works in the problem's coordinates.
        self.oracle: Oracle | None = None
        #: How many vertices have been computed from the constraints.
        self.searches = 0
        self._mapped: Mapped | None = None
        if settings.domain is not None:
            self._pose(settings.domain)
        elif settings.return_weights:
            from .weights import require_bounded

            require_bounded(problem, settings)

    @property
    def noracle(self) -> int:
        return self.searches + (self.oracle.calls if self.oracle else 0)

    def complete(self, outcome: Outcome) -> None:
        """Add what takes an LP or vertices, and go back to the user's variables."""
        settings = self._settings
        deadline = settings.started + settings.maxtime
        if not outcome.message:
            from .conflict import explain_empty

            outcome.message = explain_empty(outcome, self.problem.constraints, deadline)
        elif self.problem.oracle is None and outcome.status != Status.INFEASIBLE:
            self.searches += complete_gap(outcome, settings, deadline)
            if settings.return_weights:
                from .weights import split_outcome

                self.searches += split_outcome(outcome, deadline)
        if settings.domain is not None:
            outcome.values, outcome.multipliers = [], []
            outcome.constr_nfev = outcome.constr_njev = outcome.curved = ()
            outcome.lagrangian_grad = None
        if self._mapped:
            self._mapped.restore(outcome)
        if settings.return_weights and outcome.weights is not None:
            from .weights import thin

            outcome.vertices, outcome.weights = thin(outcome.vertices, outcome.weights, outcome.x)

    def _pose(self, domain: object) -> None:
        from .._core.problem.oracle import Oracle
        from .described import DescribedSet, is_described

        problem, settings = self.problem, self._settings
        if isinstance(domain, DescribedSet) and domain.size != len(problem.x0):
            raise ValueError(
                f"domain has {domain.size} variables; expected {len(problem.x0)}, as in x0."
            )
        if is_described(domain):
            self._pose_described(domain)
            return
        if problem.jac is False and problem.partial is None:
            raise ValueError(
                "jac is needed with your own domain: its vertex method is handed whole gradients, "
                "which differences inside the set cannot give. Pass jac or partial."
            )
        self.oracle = Oracle(domain)
        x0 = domain._admit(problem.x0) if isinstance(domain, DescribedSet) else problem.x0
        self.problem = problem._replace(x0=x0, oracle=self.oracle)
        # Nothing shows that an earlier answer lies in this set.
        settings.warm_x = None

    def _pose_described(self, domain: DescribedSet) -> None:
        problem, settings, description = self.problem, self._settings, domain._describe()
        rows, low, high, lower, upper = description.system
        if description.matrix is None:
            from .._core.problem.oracle import Oracle

            self.oracle = Oracle(domain)
        else:
            from .mapped import Mapped

            self._mapped = Mapped(problem, description)
            problem = self._mapped.pose(problem)
            # The coordinates are weights, to which steps in x do not apply.
            settings.eps = settings.finite_diff_rel_step = None
        with np.errstate(all="ignore"):
            x0 = domain._coordinates(problem.x0)
            if settings.warm_x is not None:
                settings.warm_x = domain._coordinates(settings.warm_x)
        constraints = (Constraint("domain", low, high, rows),) if len(low) else ()
        self.problem = problem._replace(x0=x0, lower=lower, upper=upper, constraints=constraints)
        if settings.observer:
            settings.observer = self._in_user_terms(settings.observer)

    def _in_user_terms(self, observer: Callable[[Progress], None]) -> Callable[[Progress], None]:
        def observe(now: Progress) -> None:
            now = now._replace(values=[], multipliers=[])
            observer(self._mapped.progress(now) if self._mapped else now)

        return observe
