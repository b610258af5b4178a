"""The method of pairwise variations with tolerances (Konnov, section 3), on the engine's calls."""

from __future__ import annotations

import numpy as np

from .._core.method.loop import Loop
from .._core.method.manual import Manual
from .._polyhedron.feasible_set import FeasibleSet
from .._problem import Halt, Outcome, Settings, Status
from .._solve import solve
from .baselines import ConditionalGradient, MarginalSwap
from .pace import Pace
from .pairs import PairwiseVariations
from .point import Objective, Point
from .schedule import TINY, Schedule
from .sources import first_atoms
from .steps import STEP_RULES

VARIANTS = {"pvm": PairwiseVariations, "mdm": MarginalSwap, "cgm": ConditionalGradient}


def solve_as_printed(feasible: FeasibleSet, settings: Settings) -> Outcome:
    """`solve`, with the paper's loop in place of the engine's."""
    methods: list[_Method] = []

    def drive(engine: Loop) -> None:
        objective = Objective(Manual(engine), feasible.problem)
        with np.errstate(all="ignore"):
            methods.append(_Method(objective, feasible, settings))
            methods[0].run()

    outcome = solve(feasible.problem, settings, drive)
    for method in methods:
        outcome.nstages = method.schedule.stages
        if feasible.problem.oracle is not None:
            outcome.vertices, outcome.weights = method.pairs.atoms.matrix, method.pairs.weights
    return outcome


class _Method:
    def __init__(self, objective: Objective, feasible: FeasibleSet, settings: Settings) -> None:
        self._objective, self._engine = objective, objective.engine
        deadline = settings.started + settings.maxtime
        atoms = first_atoms(feasible, self._engine.system, self._engine.x, deadline)
        self.pairs = VARIANTS[settings.variant](*atoms)
        self.schedule = Schedule(settings, objective.by_parts)
        self._rule, self._pace = STEP_RULES[settings.step](settings), Pace(objective)

    def run(self) -> None:
        """Iterate until `Halt`, which is how success ends the run too."""
        pairs, point = self.pairs, Point(self._objective, self._engine.x, self._engine.value)
        while True:
            # Step 0: a stage begins, with smaller tolerances, unless x is the answer.
            point = self._judge(point)
            tolerances = self.schedule.next_stage(pairs.steepest(point))
            # Step 1: a donor of weight epsilon, and a receiver that is lower by delta.
            while pair := pairs.find_pair(point, tolerances):
                self._engine.permit_step()
                # Step 2: move some of the donor's weight to the receiver.
                segment = pairs.segment(point, *pair)
                moved = self._rule.move(segment, tolerances) if segment else None
                if moved:
                    point = self._advance(moved)
                if not self._pace.keeps_up(moved):
                    break
            else:
                self._pace.reset()

    def _advance(self, point: Point) -> Point:
        support = int(np.count_nonzero(self.pairs.weights))
        self._objective.call(
            self._engine.advance, point.x, point.value, point.known, support, self.schedule.stages
        )
        return point

    def _judge(self, point: Point) -> Point:
        """Apply the engine's stop. If that sharpens the gradient, the stages begin again."""
        while True:
            if not self.pairs.steepest(point) > TINY:
                self._pace.stall()
            gap, stalled = self.pairs.gap(point), self._pace.stalled
            if not self._objective.call(self._engine.judge, point.gradient, stalled, gap):
                break
            point = Point(self._objective, point.x, point.value)
            self.schedule.restart()
            self._pace.reset()
        if stalled:
            raise Halt(
                Status.NO_DESCENT,
                f"No pair gives descent, and the gap ({gap:.3g}) is too large to certify x. Leave "
                "out accelerate=False, or accept a larger gap with gap_tol.",
            )
        return point
