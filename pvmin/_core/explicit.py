"""Explicit weights on known atoms, as in section 5 of the paper."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import EPS, EVERY, Array, Columns, Index, Mask
from .atoms import Atoms
from .point import Point, Segment
from .protocols import Certificate, Face, Oracle, Rows, Tolerances, Weights
from .status import Halt, Status

#: Atoms without weight are kept, to be tried before the oracle, up to this many.
SPARE_ATOMS = 500
#: The most numbers that the atoms may take (800 MB).
MOST_STORED = 100_000_000
#: A correction re-weights at most this many atoms, since it factors a dense matrix of that order.
LARGEST_HULL = 600
#: The share of the atoms that a scan by parts adds to its batch after each failure. Batches
#: grow so that a long scan takes few calls.
BATCH_GROWTH = 0.5
#: An oracle is wrong when a known point beats its answer by this share of the terms' size.
ORACLE_SLACK = 1e-7


class ExplicitWeights:
    """x as ``weights @ atoms``, with the paper's pair search.

    Without an oracle, the atoms are all the set's vertices. `sum_row(k)` gives the row that
    sums k weights. Where the oracle is not to be trusted, `auditor` supplies the certificates.
    """

    #: The share of delta at which known pairs pass. The paper has 1.
    look_ahead = 1.0

    def __init__(
        self,
        atoms: Atoms,
        weights: Array,
        oracle: Oracle | None,
        sum_row: Callable[[int], Rows],
        auditor: Weights | None = None,
    ) -> None:
        self.atoms, self.weights = atoms, weights
        self._oracle, self._sum_row, self._auditor = oracle, sum_row, auditor
        #: ``gradient @ atom`` for each atom, as last computed.
        self._scores = np.zeros(len(atoms))
        self._fresh = np.zeros(len(atoms), dtype=bool)
        self._moved: Index = np.zeros(0, dtype=np.intp)
        self._stamp: object = None
        self._asked = self._answered = False

    @property
    def support(self) -> int:
        return int(np.count_nonzero(self.weights))

    def find_pair(self, point: Point, tolerances: Tolerances) -> AtomPair | None:
        donors, delta = self.weights >= tolerances.epsilon, tolerances.delta
        self._visit(point)
        if not self._asked:
            # Known atoms cost no call, so they are held to a later stage's test first.
            delta *= self.look_ahead
        while True:
            if (donors & self._fresh).any():
                donor = int(np.where(donors & self._fresh, self._scores, -np.inf).argmax())
                receiver = int(np.where(self._fresh, self._scores, np.inf).argmin())
                if self._scores[donor] - self._scores[receiver] >= delta:
                    return AtomPair(self, point, donor, receiver, tolerances)
            if not self._fresh.all():
                self._score(point, self._next_batch(donors))
            elif self._asked:
                return None
            else:
                self._ask(point)
                donors, delta = self.weights >= tolerances.epsilon, tolerances.delta

    def steepest(self, point: Point) -> float:
        scores = self.scores(point)
        return float(scores[self.weights > 0].max() - scores.min())

    def gap_estimate(self, point: Point) -> float:
        self._visit(point)
        self._score_all(point)
        return float(self.weights @ (self._scores - self._scores.min()))

    def gap_in_hand(self, point: Point) -> float:
        """The gap against the known atoms; nan while the gradient is known only in part."""
        return np.nan if point.known is None else self.gap_estimate(point)

    def certify(self, point: Point, thorough: bool = False) -> Certificate:
        if self._auditor:
            return self._auditor.certify(point, thorough=True)
        best = self.atoms.row(int(self.scores(point).argmin()))
        gap = max(0.0, float(point.gradient @ (point.x - best))) if self._answered else np.inf
        rounding = 8 * EPS * float(np.abs(point.gradient) @ (np.abs(point.x) + np.abs(best)))
        distance = np.abs(point.x - best)
        doubt = 0.0 if point.error is None else float(point.error.dot(distance))
        return Certificate(
            gap, gap, lambda error: gap - float(error.dot(distance)), rounding, doubt=doubt
        )

    def descent(self, point: Point) -> Segment | None:
        receiver = int(self.scores(point).argmin())
        change = -self.weights
        change[receiver] += 1
        return self.segment(point, change)

    def scores(self, point: Point) -> Array:
        """``gradient @ atom`` for every atom, the oracle's best among them."""
        self._visit(point)
        self._score_all(point)
        if not self._asked:
            self._ask(point)
        return self._scores

    def segment(self, point: Point, change: Array, weight: float = 1.0) -> Segment | None:
        """The segment along which the weights change by `change`, which sums to 0."""
        moving = change.nonzero()[0]
        if not len(moving):
            return None
        slope = float(change[moving] @ (self._scores[moving] - self._scores[moving].min()))
        if not slope < 0:
            return None
        before = self.weights
        after = np.maximum(before + change, 0)
        after /= after.sum()
        direction = change[moving] @ self.atoms.matrix[moving]
        columns: Columns = self.atoms.columns_of(moving) if point.source.by_parts else EVERY

        def commit(fraction: float) -> None:
            self.weights = after if fraction == 1 else before + fraction * (after - before)
            self._moved = moving

        end = point.x.copy()
        end[columns] = self.atoms.combine(after)[columns]
        return Segment(point, columns, direction[columns], end, slope, weight, commit)

    def hull(self, point: Point, donor: int, tolerances: Tolerances) -> Face:
        """The atoms in use, and those that pass the pair test against the donor."""
        scores, weights = self._scores, self.weights
        cost = scores - weights @ scores
        passing = (scores[donor] - scores >= self.look_ahead * tolerances.delta) & (cost < 0)
        chosen = ((weights > 0) | passing).nonzero()[0]
        if len(chosen) > LARGEST_HULL:
            ranked = chosen[np.argsort(cost[chosen])]
            chosen = np.r_[ranked[: LARGEST_HULL // 2], ranked[-LARGEST_HULL // 2 :]]

        def segment(step: Array) -> Segment | None:
            change = np.zeros(len(weights))
            change[chosen] = step
            return self.segment(point, change)

        size = len(chosen)
        lower, upper = -weights[chosen], np.full(size, np.inf)
        matrix = self.atoms.matrix[chosen]
        return Face(
            chosen,
            len(weights),
            self._sum_row(size),
            lower,
            upper,
            cost[chosen],
            segment,
            atoms=matrix,
        )

    def _visit(self, point: Point) -> None:
        if point.stamp is not self._stamp:
            self._stamp = point.stamp
            self._asked = self._answered = self._oracle is None
            self._fresh[:] = False
            if point.known is not None or not point.source.by_parts:
                self._score_all(point)
            elif len(self._moved):
                # The step has already paid for these atoms' derivatives.
                self._score(point, self._moved)

    def _score_all(self, point: Point) -> None:
        if not self._fresh.all():
            self._scores = self.atoms.matrix @ point.gradient
            self._fresh[:] = True

    def _score(self, point: Point, indices: Index) -> None:
        columns = self.atoms.columns_of(indices)
        gradient = np.zeros(len(point.x))
        gradient[columns] = point.derivatives(columns)
        self._scores[indices] = self.atoms.matrix[indices] @ gradient
        self._fresh[indices] = True

    def _next_batch(self, donors: Mask) -> Index:
        """The atoms not yet scored here whose last scores would make the steepest pair."""
        stale = (~self._fresh).nonzero()[0]
        scores, mean = self._scores[stale], float(self.weights @ self._scores)
        highest = self._scores[donors & self._fresh].max(initial=mean)
        lowest = self._scores[self._fresh].min(initial=mean)
        promise = np.maximum(highest - scores, np.where(donors[stale], scores - lowest, -np.inf))
        count = max(1, int(BATCH_GROWTH * (len(self._fresh) - len(stale))), len(stale) // 200)
        return stale[np.argsort(-promise)[:count]]

    def _ask(self, point: Point) -> None:
        assert self._oracle is not None
        gradient = point.gradient
        z = self._oracle.lowest(gradient, point.x)
        self._asked, self._answered = True, z is not None
        if z is None:
            return
        score, size = float(gradient @ z), float(np.abs(gradient) @ (np.abs(z) + np.abs(point.x)))
        self._oracle.check(score - self._scores.min(), ORACLE_SLACK * size)
        alike = (np.abs(self._scores - score) <= 1e3 * EPS * size).nonzero()[0]
        if self.atoms.find(z, alike) is None:
            self._make_room()
            self.atoms.add(z)
            self.weights, self._scores = (
                np.append(self.weights, 0.0),
                np.append(self._scores, score),
            )
            self._fresh = np.ones(len(self.atoms), dtype=bool)

    def _make_room(self) -> None:
        spare = (self.weights == 0).nonzero()[0]
        full = self.atoms.stored > MOST_STORED
        if full and not len(spare):
            raise Halt(
                Status.LIMIT,
                f"Memory limit reached: the vertices in use hold {MOST_STORED:.0e} numbers. "
                "Give the set as constraints, or accept a larger gap with gap_tol.",
            )
        if full or len(spare) > SPARE_ATOMS:
            best = spare[np.argsort(self._scores[spare])[: len(spare) // 2]]
            kept = np.sort(np.r_[self.weights.nonzero()[0], best])
            self.atoms.keep(kept)
            self.weights, self._scores = self.weights[kept], self._scores[kept]


class EagerWeights(ExplicitWeights):
    """For the correction, which makes steps among known atoms cheaper than an oracle call."""

    look_ahead = 1e-3


@dataclass(slots=True)
class AtomPair:
    """Two atoms; with no donor, every atom gives in proportion to its weight."""

    owner: ExplicitWeights
    point: Point
    donor: int | None
    receiver: int
    tolerances: Tolerances

    def segment(self) -> Segment | None:
        if self.donor is None:
            return self.owner.descent(self.point)
        weight = float(self.owner.weights[self.donor])
        change = np.zeros(len(self.owner.weights))
        change[self.donor], change[self.receiver] = -weight, weight
        return self.owner.segment(self.point, change, weight)

    def face(self) -> Face:
        assert self.donor is not None
        return self.owner.hull(self.point, self.donor, self.tolerances)
