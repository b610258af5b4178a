"""The method of pairwise variations with tolerances."""

from __future__ import annotations

from dataclasses import dataclass

from .monitor import Monitor
from .point import Point
from .protocols import Correction, Pair, StepRule, Weights
from .schedule import Schedule
from .stop import Stop


class NoCorrection:
    """Leaves every step to the step rule, as in the paper."""

    def improve(self, point: Point, pair: Pair) -> Point | None:
        return None


@dataclass
class Method:
    """The parts of one run."""

    weights: Weights
    schedule: Schedule
    correction: Correction
    step_rule: StepRule
    stop: Stop
    monitor: Monitor

    def run(self, point: Point) -> None:
        """Iterate until the stop accepts `monitor.point`; every other end raises `Halt`."""
        weights, stop, monitor = self.weights, self.stop, self.monitor
        while not stop.accepts(point):
            tolerances = self.schedule.next_stage(weights.steepest(point))
            while pair := weights.find_pair(point, tolerances):
                monitor.permit_step()
                moved = self.correction.improve(point, pair) or self.step_rule.move(point, pair)
                if moved:
                    point = moved
                    monitor.observe(point)
                if not stop.sees_progress(moved, tolerances):
                    break
