"""x as explicit weights on known atoms, and the search for a pair of them."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._core.problem.atoms import MOST_STORED, Atoms, memory_limit
from .._polyhedron.standard import EPS
from .._problem import Array, Index, Mask
from .point import Point, Segment
from .schedule import Tolerances

#: Atoms without weight are kept, to be tried before the oracle, up to this many.
SPARE_ATOMS = 500
#: The share of the atoms that a scan by parts adds to its batch after each failure. Batches
#: grow so that a long scan takes few calls.
BATCH_GROWTH = 0.5

#: Takes a point and the least score known there. Returns a best vertex, if it can, and the gap.
Search = Callable[[Point, float], tuple[Array | None, float]]


class PairwiseVariations:
    """PVM: any pair that passes will do. Without `search`, the atoms are all the vertices."""

    def __init__(self, atoms: Atoms, weights: Array, search: Search | None) -> None:
        self.atoms, self.weights, self._search = atoms, weights, search
        #: ``gradient @ atom`` for each atom as last computed, and whether that was at `_point`.
        self._scores, self._fresh = np.zeros(len(atoms)), np.zeros(len(atoms), dtype=bool)
        self._point: Point | None = None
        self._moved: Index = np.zeros(0, dtype=np.intp)
        self._asked, self._gap = False, np.inf

    def find_pair(self, point: Point, tolerances: Tolerances) -> tuple[int | None, int] | None:
        """A donor and a receiver that pass the test, from as few derivatives as can be."""
        self._visit(point)
        while True:
            donors = self.weights >= tolerances.epsilon
            if (donors & self._fresh).any():
                donor = int(np.where(donors & self._fresh, self._scores, -np.inf).argmax())
                receiver = int(np.where(self._fresh, self._scores, np.inf).argmin())
                if self._scores[donor] - self._scores[receiver] >= tolerances.delta:
                    return donor, receiver
            if not self._fresh.all():
                self._score(point, self._next_batch(donors))
            elif self._asked:
                return None
            else:
                self._ask(point)

    def steepest(self, point: Point) -> float:
        scores = self.scores(point)
        return float(scores[self.weights > 0].max() - scores.min())

    def gap(self, point: Point) -> float:
        scores = self.scores(point)
        return self._gap if self._search else float(self.weights @ (scores - scores.min()))

    def scores(self, point: Point) -> Array:
        """``gradient @ atom`` for every atom, a best vertex among them."""
        self._visit(point)
        self._score_all(point)
        if not self._asked:
            self._ask(point)
        return self._scores

    def segment(self, point: Point, donor: int | None, receiver: int) -> Segment | None:
        """From x to where the receiver has the donor's weight; with no donor, all the weight."""
        before = self.weights
        gamma = 1.0 if donor is None else float(before[donor])
        change = -before if donor is None else -gamma * (np.arange(len(before)) == donor)
        change[receiver] += gamma
        moving = change.nonzero()[0]
        slope = float(change[moving] @ (self._scores[moving] - self._scores[receiver]))
        if not slope < 0:
            return None
        after = np.maximum(before + change, 0)
        after /= after.sum()

        def commit(fraction: float) -> None:
            self.weights = after if fraction == 1 else before + fraction * (after - before)
            self._moved = moving

        by_parts, end = point.objective.by_parts, point.x.copy()
        columns = self.atoms.columns_of(moving) if by_parts else np.arange(len(end))
        end[columns] = self.atoms.combine(after)[columns]
        direction = change[moving] @ self.atoms.matrix[moving]
        return Segment(point, columns, direction[columns], end, slope, gamma, commit)

    def _visit(self, point: Point) -> None:
        if point is not self._point:
            self._point, self._asked = point, self._search is None
            self._fresh[:] = False
            if point.known is not None or not point.objective.by_parts:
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
        assert self._search is not None
        self._asked = True
        z, self._gap = self._search(point, float(self._scores.min()))
        if z is None:
            return
        gradient = point.gradient
        score, size = float(gradient @ z), float(np.abs(gradient) @ (np.abs(z) + np.abs(point.x)))
        alike = (np.abs(self._scores - score) <= 1e3 * EPS * size).nonzero()[0]
        if self.atoms.find(z, alike) is None:
            self._make_room()
            self.atoms.add(z)
            self.weights = np.append(self.weights, 0.0)
            self._scores = np.append(self._scores, score)
            self._fresh = np.ones(len(self.atoms), dtype=bool)

    def _make_room(self) -> None:
        spare = (self.weights == 0).nonzero()[0]
        full = self.atoms.stored > MOST_STORED
        if full and not len(spare):
            raise memory_limit()
        if full or len(spare) > SPARE_ATOMS:
            best = spare[np.argsort(self._scores[spare])[: len(spare) // 2]]
            kept = np.sort(np.r_[self.weights.nonzero()[0], best])
            self.atoms.keep(kept)
            self.weights, self._scores = self.weights[kept], self._scores[kept]
            self._moved = self._moved[:0]
