"""What the loop needs from a set, an objective, a correction and a step rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from .arrays import Array, Columns, Index, Matrix
from .point import Point, Segment


@dataclass(slots=True)
class Tolerances:
    """One stage's thresholds: a pair needs a slope of `delta` and a donor weight of `epsilon`."""

    delta: float
    epsilon: float


@dataclass(frozen=True, slots=True)
class Certificate:
    """An upper bound on the gap, with what is needed to compare it with noise."""

    gap: float
    #: The part of the gap within a move of each variable's own size.
    local_gap: float
    #: What is left of `local_gap` if each entry of the gradient may be off by the given error.
    unexplained: Callable[[Array], float]
    #: How much of `local_gap` the rounding of the gradient explains.
    rounding: float
    #: False while some variable without a bound slopes as steeply as it ever did.
    settled: bool = True
    #: How much the errors of differences and of x itself may add to the gap.
    doubt: float = 0.0

    @property
    def bound(self) -> float:
        """The gap that is reported."""
        return self.gap + self.doubt


@dataclass(frozen=True, slots=True)
class Units:
    """What a set suggests about the sizes of its coordinates."""

    scale: Array
    #: The factor by which a curvature model may enlarge a unit.
    doubt: float = 1e20
    #: The units in which the user's variables are all 1, where `scale` differs from them.
    plain: Array | None = None


class Tangent(Protocol):
    """The steps that keep some rows A and move only the variables of positive weight.

    Lengths are measured by ``sum(step**2 / weights)``.
    """

    @property
    def weights(self) -> Array: ...

    def reduce(self, gradient: Array) -> Array:
        """The gradient less its share along the rows."""

    def restore(self, step: Array) -> Array:
        """The nearest step that keeps the rows."""

    def across(self, steps: Array) -> tuple[Array, Array]:
        """``A @ steps``, and the multipliers of the shortest steps that change A's rows so."""

    def add_overlap(self, matrix: Array, steps: Array) -> Array:
        """Add the product of those two, for steps in rows; `matrix` may be overwritten."""


class Rows(Protocol):
    """The matrix A of a set's equalities, whose rows may be dependent."""

    def tangent(self, weights: Array) -> Tangent: ...

    def project(
        self,
        z: Array,
        weights: Array,
        lower: Array,
        upper: Array,
        slack: Array | float,
        target: Array | float = 0.0,
    ) -> tuple[Array | None, Array]:
        """The point nearest z with ``A v = target`` within the bounds, and its multipliers.

        Distance is ``sum((v - z)**2 / weights)``; a variable of weight 0 is held. A row may
        miss by rounding plus `slack`. The point is None if it was not found.
        """


@dataclass(slots=True)
class Face:
    """What the pair test has let in, as steps d with ``rows @ d = 0`` and ``lower <= d <= upper``.

    A step changes x by d itself in `members`, or by ``d @ atoms`` where atoms are given.
    """

    #: Which of the `total` coordinates or atoms the face holds.
    members: Columns
    total: int
    rows: Rows
    lower: Array
    upper: Array
    #: The gradient in the face's coordinates, less the multipliers' share.
    cost: Array
    #: Turns a step into a feasible segment; None if it cannot.
    segment: Callable[[Array], Segment | None]
    #: By how much a step may miss each row unnoticed: the rounding of x itself.
    slack: Callable[[], Array | float] = float
    atoms: Matrix | None = None


class Pair(Protocol):
    """A donor and a receiver that have passed the pair test."""

    @property
    def tolerances(self) -> Tolerances:
        """The test that they passed."""

    def segment(self) -> Segment | None:
        """The move of all the donor's weight to the receiver; None if it cannot be built."""

    def face(self) -> Face:
        """The weights in use, with the receivers that have passed."""


class Weights(Protocol):
    """A way of holding x as a convex combination of vertices."""

    @property
    def support(self) -> int:
        """How many weights are in use."""

    def find_pair(self, point: Point, tolerances: Tolerances) -> Pair | None:
        """Step 1 of the method: any passing pair, or None if there is none."""

    def steepest(self, point: Point) -> float:
        """The largest slope of a pair."""

    def gap_estimate(self, point: Point) -> float:
        """A cheap figure that is small whenever the gap is."""

    def gap_in_hand(self, point: Point) -> float:
        """The gap as far as it is known with no call of the user's code, for display."""

    def certify(self, point: Point, thorough: bool = False) -> Certificate:
        """Bound the gap; when `thorough`, as tightly as possible, whatever it costs."""

    def descent(self, point: Point) -> Segment | None:
        """The segment from the point to the vertex that attains the gap."""


class Objective(Protocol):
    """The function, in the set's own coordinates."""

    @property
    def span(self) -> float:
        """The range of the values seen, not counting trial points far above the start."""

    @property
    def relief(self) -> float:
        """The span, or the rise at the first trial point if that is more, as from an answer."""

    @property
    def contrast(self) -> float:
        """The span, or how much differences show f to change locally if that is more."""

    @property
    def differenced(self) -> bool:
        """Whether gradients come from finite differences."""

    def at(self, x: Array) -> Point:
        """Evaluate a feasible point."""

    def noise(self, point: Point) -> float:
        """The change of value near the point that means nothing."""

    def is_provisional(self, point: Point) -> bool:
        """Whether the gradient is too rough an estimate to back a success."""

    def sharpen(self, point: Point, segment: Segment | None) -> bool:
        """Measure the noise and improve the gradient; False if nothing was left to learn."""


class Correction(Protocol):
    def improve(self, point: Point, pair: Pair) -> Point | None:
        """A sufficiently better point in the pair's face, or None."""


class StepRule(Protocol):
    def move(self, point: Point, pair: Pair) -> Point | None:
        """Step 2 of the method: the next point along the pair, or None if none is better."""


class Oracle(Protocol):
    """A set, as explicit weights see it."""

    def lowest(self, gradient: Array, x: Array) -> Array | None:
        """A point of the set that minimizes ``gradient @ z``; None if it could not be found."""

    def check(self, shortfall: float, slack: float) -> None:
        """Object if a known point beat the last answer by `shortfall`, more than `slack`."""


class Frame(Protocol):
    """A basis of the directions of a set, at one point, for finite differences."""

    @property
    def pivots(self) -> Index:
        """For each direction, the one coordinate that it alone moves, at rate 1."""

    def rays(self, which: Index, steps: Array) -> tuple[Array, Array, Array]:
        """Feasible rays for those directions, as rows, with their room forwards and backwards.

        A ray has room for about `steps` in one sense, where the set is that wide.
        """

    @property
    def typical(self) -> Array:
        """How far each direction goes before it has moved some variable by its usual size."""

    @property
    def own(self) -> Array:
        """The same for the variables' present sizes, or their distances to a bound if less."""

    def lengths(self, sizes: Array) -> Array:
        """The same for any sizes."""

    def unmix(self, slopes: Array, errors: Array) -> tuple[Array, Array]:
        """Turn slopes along the latest rays, and their errors, into those along the basis."""


class Stencil(Protocol):
    """A set, as finite differences see it."""

    def frame(self, x: Array) -> Frame:
        """The directions in which x can move."""

    def clip(self, points: Array) -> Array:
        """Remove the rounding by which points, as rows, have crossed their bounds."""


class Embedding(Protocol):
    """The linear map from a set's own coordinates to the user's variables."""

    @property
    def size(self) -> int:
        """The number of the user's variables."""

    def outward(self, v: Array) -> Array:
        """The user's x for a point of the set, as a new array."""

    def inward(self, gradient: Array) -> Array:
        """The user's gradient in the set's coordinates."""

    def inward_part(self, indices: Index, partials: Callable[[Index], Array]) -> Array:
        """Some entries of that, asking `partials` only for the derivatives that they need."""

    def matrix(self, columns: Columns) -> Matrix:
        """Those columns of the map, as a sparse array."""
