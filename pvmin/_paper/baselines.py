"""The paper's two baselines. They ask for the best pair, so stages only time the stop's checks."""

from __future__ import annotations

import numpy as np

from .pairs import PairwiseVariations
from .point import Point
from .schedule import Tolerances


class MarginalSwap(PairwiseVariations):
    """MDM: weight moves from the worst atom in use to the best vertex."""

    def find_pair(self, point: Point, tolerances: Tolerances) -> tuple[int | None, int] | None:
        if not self.steepest(point) >= tolerances.delta:
            return None
        scores = self.scores(point)
        return int(np.where(self.weights > 0, scores, -np.inf).argmax()), int(scores.argmin())


class ConditionalGradient(PairwiseVariations):
    """CGM: x moves towards the best vertex."""

    def find_pair(self, point: Point, tolerances: Tolerances) -> tuple[int | None, int] | None:
        if not self.steepest(point) >= tolerances.delta:
            return None
        return None, int(self.scores(point).argmin())

    def steepest(self, point: Point) -> float:
        scores = self.scores(point)
        return float(self.weights @ (scores - scores.min()))
