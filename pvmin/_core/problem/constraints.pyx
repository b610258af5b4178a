"""All the constraints, sorted into one linear system and the nonlinear rows."""

cimport numpy as cnp
from libc.math cimport INFINITY, fabs, log10, rint

from pvmin._core.limits cimport Limits
from pvmin._core.linalg.matrix cimport LINEAR, Rows
from pvmin._core.linalg.vectors cimport are_finite, clip, idx, indices_of, larger, reals_of, smaller
from pvmin._core.linalg.workspace cimport Workspace, contiguous, new_array, new_indices, record, to_array, to_indices
from pvmin._core.problem.part cimport Part
from pvmin._core.problem.probing cimport Room, holds_at_extremes, probe, revise

import numpy as np

from pvmin._core.problem.part import Misread
from pvmin._problem import HUGE_SIDE, System
from pvmin._warn import UnusedArgumentWarning, warn

cnp.import_array()


cdef class Constraints:
    def __init__(self, problem, Limits limits):
        self.problem, self.limits, self.n = problem, limits, len(problem.x0)
        self.parts = []

    def read(self):
        """Probe each function at x0, moved within the bounds."""
        cdef Part part
        cdef Room room = None
        problem = self.problem
        for constraint in problem.constraints:
            part = None
            if constraint.rows is None:
                room = room or Room(problem)
                part = Part(constraint, self.n, room.x, self.limits)
                probe(part, reals_of(room.x), room.lower, room.upper)
                room.keep_within(part)
                choose_differences(part, room.x, problem)
            self.parts.append(part)
        self.assemble()

    def reread(self, Part part, x):
        if part is None:
            self.reached = max(self.reached, np.abs(x).max())
        else:
            lower, upper = contiguous(self.problem.lower), contiguous(self.problem.upper)
            revise(part, reals_of(x), reals_of(lower), reals_of(upper))
        self.assemble()

    def excuse_near_misses(self):
        """Before an empty set is reported: move the sides that the bounds all but meet. Return how far."""
        from pvmin._core.problem.near_miss import within_reach
        self.system, moved = within_reach(self.system, self.problem.x0)
        return moved

    def tally(self, outcome):
        """Add to the outcome each constraint's calls, and its number of nonlinear rows."""
        cdef Part part
        cdef list nfev = [], njev = [], curved = []
        for part in self.parts + [None] * (len(self.problem.constraints) - len(self.parts)):
            nfev.append(0 if part is None else part.nfev)
            njev.append(0 if part is None else part.njev)
            curved.append(0 if part is None else part.curved)
        outcome.constr_nfev, outcome.constr_njev, outcome.curved = nfev, njev, curved
        return outcome

    def are_confirmed(self, x):
        """Before an empty set is reported: whether the functions are the rows they were read as."""
        cdef Part part
        cdef bint confirmed = True
        lower, upper = contiguous(self.problem.lower), contiguous(self.problem.upper)
        x = np.clip(x, lower, upper)
        for part in self.parts:
            if part is not None:
                confirmed &= holds_at_extremes(part, reals_of(x), reals_of(lower), reals_of(upper))
        self.assemble()
        return confirmed

    def with_masks(self):
        """Each nonlinear constraint, and which of its rows are so."""
        cdef Part part
        return [
            (part.constraint, [not part.is_linear[i] for i in range(part.size)])
            for part in self.curved
        ]

    def has_own_differences(self):
        """Whether some nonlinear constraint is differenced alone."""
        cdef Part part
        return any([part.differences is not None for part in self.curved])

    def curved_names(self):
        cdef Part part
        return [
            part.name + (f" row {i}" if part.size > 1 else "")
            for part in self.curved for i in range(part.size) if not part.is_linear[i]
        ]

    def not_finite(self):
        """The name of a constraint whose last values were not all finite."""
        cdef Part part
        for part in self.curved:
            if not are_finite(part.size, part.value):
                return part.name
        return "A constraint"

    cdef int assemble(self) except -1:
        cdef Part part
        cdef Rows rows
        cdef idx i, first, number = 0, count = 0, total = 0
        cdef idx* starts
        problem = self.problem
        self.straight, self.curved = [], []
        for part, constraint in zip(self.parts, problem.constraints):
            total += len(constraint.low) if part is None else part.size
            if part is not None:
                (self.curved if part.curved else self.straight).append(part)
                count += part.curved
        space = self.space = Workspace()
        self.low, self.high = space.reals(count), space.reals(count)
        self.number, self.without_jac = space.indices(count), space.indices(count)
        self.keep_feasible, self.block, self.total = space.flags(count), Rows(self.n) if count else None, total
        self.count = self.differenced = self.reads_state = self.keeps_any = 0
        if len(self.parts) == 1 and self.parts[0] is None:
            only = problem.constraints[0]
            stated = record(System, (only.rows, only.low, only.high, problem.lower, problem.upper))
            self.system = without_far_sides(stated, problem.x0, self.reached, &self.horizon)
            self.linear = new_indices(total)
            for i in range(total):
                indices_of(self.linear)[i] = i
            return 0
        rows, low, high = Rows(self.n), new_array(total - count), new_array(total - count)
        cdef idx* linear = space.indices(total - count)
        for part, constraint in zip(self.parts, problem.constraints):
            if part is None:
                held = (
                    contiguous(constraint.rows.starts, True),
                    contiguous(constraint.rows.column, True), contiguous(constraint.rows.value),
                    contiguous(constraint.low), contiguous(constraint.high),
                )
                starts = indices_of(held[0])
                for i in range(len(held[3])):
                    reals_of(low)[rows.m] = reals_of(held[3])[i]
                    reals_of(high)[rows.m], linear[rows.m] = reals_of(held[4])[i], number
                    first = starts[i]
                    rows.add(starts[i + 1] - first, indices_of(held[1]) + first,
                             reals_of(held[2]) + first, LINEAR)
                    number += 1
                continue
            part.first, part.horizon, keep = self.count, INFINITY, constraint.keep_feasible
            self.reads_state |= part.unmoved > 0
            for i in range(part.size):
                if part.is_linear[i]:
                    reals_of(low)[rows.m] = part.low[i] - part.constant[i]
                    reals_of(high)[rows.m], linear[rows.m] = part.high[i] - part.constant[i], number
                    rows.add_from(part.matrix, i, LINEAR)
                else:
                    self.low[self.count] = -in_force(part, -part.low[i])
                    self.high[self.count] = in_force(part, part.high[i])
                    self.number[self.count] = number
                    if keep is not None and keep[i if len(keep) > 1 else 0]:
                        self.keep_feasible[self.count] = self.keeps_any = True
                    if not part.has_jacobian():
                        self.without_jac[self.differenced] = self.count
                        self.differenced += 1
                    self.count += 1
                number += 1
        stated = record(System, (rows.compressed(), low, high, problem.lower, problem.upper))
        self.system = without_far_sides(stated, problem.x0, self.reached, &self.horizon)
        self.linear = to_indices(rows.m, linear)
        return 0

    cdef int verify(self, const double* x) except -1:
        """Raise `Misread` if a function that was read as linear is not so at x, or if x nears a far side."""
        cdef Part part
        cdef idx j
        if self.horizon < INFINITY:
            for j in range(self.n):
                if self.horizon <= fabs(x[j]) < INFINITY:
                    raise Misread(None, to_array(self.n, x))
        for part in self.straight:
            part.evaluate(x, part.value)
            part.verify(x)
        return 0

    cdef int evaluate(self, const double* x, double* out, bint everything) except -1:
        """The nonlinear rows' values: all of them, checked, or only those that have no jac."""
        cdef Part part
        cdef idx i, at
        for part in self.curved:
            if everything or not part.has_jacobian():
                part.evaluate(x, part.value)
                at = part.first
                for i in range(part.size):
                    if not part.is_linear[i]:
                        out[at] = part.value[i]
                        at += 1
                if everything:
                    part.watch_sides(x)
                if everything and part.curved < part.size:
                    part.verify(x)
        return 0

    cdef int differentiate(self, const double* x, const double* slopes, Rows out) except -1:
        """Their Jacobian. `slopes` holds, dense, the rows that come from differences."""
        cdef Part part
        cdef idx i
        out.m = 0
        for part in self.curved:
            if part.has_jacobian():
                part.differentiate(x, self.block)
            for i in range(part.size):
                if part.is_linear[i]:
                    continue
                if not part.has_jacobian():
                    out.add_dense(slopes, out.m)
                    slopes += self.n
                else:
                    out.add_from(self.block, i, out.m)
        return 0

    cdef bint keeps(self, const double* values) noexcept:
        """Whether the rows that are to stay feasible are so."""
        cdef idx i
        for i in range(self.count):
            if self.keep_feasible[i] and not self.low[i] <= values[i] <= self.high[i]:
                return False
        return True

    cdef bint stop_keeping_broken(self, const double* values) noexcept:
        """No step could keep an equality, or a row that the start breaks. Say whether there was one."""
        cdef idx i
        cdef bint is_dropped = False
        for i in range(self.count):
            if self.keep_feasible[i] and not (self.low[i] <= values[i] <= self.high[i] and self.low[i] < self.high[i]):
                self.keep_feasible[i], is_dropped = False, True
        return is_dropped


cdef int choose_differences(Part part, object x, object problem) except -1:
    """A pattern or a step of its own has a function differenced alone, unless it reads what fun has stored.

    A row that probing left as it was may do so. A pattern's word counts for more, if any other row has moved.
    """
    constraint = part.constraint
    if constraint.sparsity is None and constraint.relative_step is None:
        return 0
    if part.unmoved and (constraint.sparsity is None or part.unmoved == part.size):
        warn(
            f"The finite_diff_jac_sparsity and finite_diff_rel_step of {part.name} are not used: it did not change "
            "near x0, so it may read what fun stores, and is differenced with fun. Leave them out, or move x0.",
            UnusedArgumentWarning,
        )
        return 0
    return part.difference_alone(x, problem.lower, problem.upper)


# Most huge sides only stand for "no limit", so they are left out while x is nowhere near.
cdef double HUGE = HUGE_SIDE
# Within this factor of its row's size, even a huge side is in the problem's own units. Few runs grow by more.
cdef const double IN_SIGHT = 1e8
# A power of ten this far beyond the start is how other solvers spell "none".
cdef const double NO_LIMIT = 1e20


cdef bint is_far(double side, double size) noexcept:
    """For an upper side, or minus a lower one, of a row whose values are of that size."""
    return HUGE <= side < INFINITY and side > IN_SIGHT * size


cdef double in_force(Part part, double side) noexcept:
    """A nonlinear row's upper side, or minus its lower one; infinity while it is far."""
    if not is_far(side, part.reached):
        return side
    part.leave_out(side)
    return INFINITY


cdef object without_far_sides(object system, object x0, double reached, double* horizon):
    """The system for a run from x0 whose entries have grown to `reached`.

    The sides that were left out stay far while the entries of x are smaller than `horizon`.
    """
    horizon[0] = INFINITY
    if not (has_huge(system.low) or has_huge(system.high) or has_huge(system.lower) or has_huge(system.upper)):
        return system
    held = contiguous(system.rows.starts, True), contiguous(system.rows.value), contiguous(x0)
    sides = [contiguous(side) for side in system[1:]]
    sides = [to_array(len(side), reals_of(side)) for side in sides]
    cdef idx* starts = indices_of(held[0])
    cdef double* value = reals_of(held[1])
    cdef double* x = reals_of(held[2])
    cdef double* low = reals_of(sides[0])
    cdef double* high = reals_of(sides[1])
    cdef double* lower = reals_of(sides[2])
    cdef double* upper = reals_of(sides[3])
    cdef idx i, k
    cdef double weight, start = 1
    for k in range(len(x0)):
        start = larger(start, fabs(clip(x[k], lower[k], upper[k])))
    for k in range(len(x0)):
        lower[k] = -opened(-lower[k], 1, start, reached, horizon)
        upper[k] = opened(upper[k], 1, start, reached, horizon)
    for i in range(len(sides[0])):
        weight = 0
        for k in range(starts[i], starts[i + 1]):
            weight += fabs(value[k])
        low[i] = -opened(-low[i], weight, start, reached, horizon)
        high[i] = opened(high[i], weight, start, reached, horizon)
    return record(System, (system.rows, *sides))


cdef bint has_huge(cnp.ndarray sides) noexcept:
    """The vector may be a view of one number."""
    cdef idx i, stride = cnp.PyArray_STRIDE(sides, 0), count = cnp.PyArray_DIM(sides, 0)
    if stride == 0:
        count = min(count, 1)
    for i in range(count):
        if HUGE <= fabs((<double*>(cnp.PyArray_BYTES(sides) + i * stride))[0]) < INFINITY:
            return True
    return False


cdef double opened(double side, double weight, double start, double reached, double* horizon) noexcept:
    """An upper side, or infinity in its place. The row is at most `weight` times the largest entry of x."""
    if not is_far(side, weight * start):
        return side
    if side >= NO_LIMIT * start * weight and log10(side) == rint(log10(side)):
        return INFINITY
    if not is_far(side, weight * reached):
        return side
    # Well before the side, lest the run be called unbounded on its way there.
    horizon[0] = smaller(horizon[0], side / (IN_SIGHT / 2 * weight))
    return INFINITY
