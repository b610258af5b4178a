"""The method of pairwise variations with tolerances."""

from __future__ import annotations

from dataclasses import dataclass

from .monitor import Monitor
from .pace import Pace, Pacer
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
    pacer: Pacer
    stop: Stop
    monitor: Monitor

    def run(self, point: Point) -> None:
        """Iterate until the stop accepts `monitor.point`; every other end raises `Halt`."""
        weights, monitor, pace = self.weights, self.monitor, Pace.STEADY
        while not self.stop.accepts(point, pace):
            tolerances, pace = self.schedule.next_stage(weights.steepest(point)), Pace.STEADY
            while pace is Pace.STEADY and (pair := weights.find_pair(point, tolerances)):
                monitor.permit_step()
                moved = self.correction.improve(point, pair) or self.step_rule.move(point, pair)
                if moved:
                    point = moved
                    monitor.observe(point)
                    self.stop.observe(point)
                pace = self.pacer.judge(moved, tolerances)
            self.pacer.end_stage(pace)
