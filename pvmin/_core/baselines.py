"""The paper's two baselines. They ask for the best pair, so stages only time the stop's checks."""

from __future__ import annotations

import numpy as np

from .explicit import AtomPair, ExplicitWeights
from .point import Point
from .protocols import Tolerances


class MarginalSwap(ExplicitWeights):
    """MDM: weight moves from the worst atom in use to the best vertex."""

    def find_pair(self, point: Point, tolerances: Tolerances) -> AtomPair | None:
        scores = self.scores(point)
        donor = int(np.where(self.weights > 0, scores, -np.inf).argmax())
        receiver = int(scores.argmin())
        if scores[donor] - scores[receiver] < tolerances.delta:
            return None
        return AtomPair(self, point, donor, receiver, tolerances)


class ConditionalGradient(ExplicitWeights):
    """CGM: x moves towards the best vertex."""

    def find_pair(self, point: Point, tolerances: Tolerances) -> AtomPair | None:
        if self.steepest(point) < tolerances.delta:
            return None
        return AtomPair(self, point, None, int(self.scores(point).argmin()), tolerances)

    def steepest(self, point: Point) -> float:
        self.scores(point)
        return self.gap_estimate(point)
