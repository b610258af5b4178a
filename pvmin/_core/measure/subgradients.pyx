"""Derivatives next to a kink, where a difference must not straddle it; and whether the cuts hold near x."""

from libc.math cimport INFINITY, fabs, sqrt

from pvmin._core.linalg.precision cimport TINY
from pvmin._core.linalg.vectors cimport axpy, clip, copy, dot, fill, flag, idx, larger, scatter, smaller
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.conjugate cimport ACROSS, FACE, ConjugateDifferences
from pvmin._core.measure.ray cimport Ray
from pvmin._core.problem.evaluator cimport FOR_GRADIENT, FOR_SMOOTHNESS, Point
from pvmin._core.step.bundle cimport Bundle
from pvmin._core.step.cuts cimport Cut, Cuts, value_of

# The step aside changes f by too little to matter: by this share of the promise, and at most by that share of its size.
cdef const double ASIDE_OF_PROMISE = 0.01, ASIDE_OF_SIZE = 3e-5
# It goes no farther than this share of a variable's range, or so many times its size.
cdef const double ASIDE_OF_RANGE = 1e-3, ASIDE_IN_SIZES = 1e3
# Differences there are this much shorter, so that few cross another kink.
cdef const double CLEARANCE = 300
# They still change f by so many times its noise. Cuts may be that rough, since many are combined.
# A quasi-Newton step has only the one gradient.
cdef const double LEAST_CHANGE = 1e3, LEAST_SMOOTH_CHANGE = 1e5
# The noise is what they miss by, but at least this share of the rounding, which keeps x resolved. One sample may
# lower it and raise it by those factors.
cdef const double LEAST_NOISE_SHARE = 0.01, NOISE_FALL = 2, NOISE_RISE = 4
# A miss within so many times the noise says nothing.
cdef const double HIDDEN = 15
# Slopes that miss by this share in another direction straddle no kink. If they miss by that share for each try,
# and did so before, it is the curvature, as next to a cone's tip.
cdef const double CLEAN_MISS = 1e-4, CURVED_MISS = 0.03
cdef const idx TRIES = 10
# After two that miss by more, the step aside is this much shorter.
cdef const double RETREAT = 10
# A row is flat where its slopes are this share of a cut's.
cdef const double FLAT = 1e-9

# Cuts are renewed once f has fallen by so many tolerances; at that many tolerances from x, or this share of their way.
cdef const double STALE_FALL = 10, RENEWAL_DISTANCE = 1e3, LEAST_RENEWAL_SHARE = 0.01
# Their differences are taken in an ellipsoid this many notches wider than any that has brought a fall.
cdef const idx RENEWAL_NOTCHES = 3
# A cut is compared with its function at this share of the way from x to its own point.
cdef const double NEARBY = 0.1


cdef class Subgradients(ConjugateDifferences):
    """A gradient is taken at a random point close by, which almost surely lies on no kink (Burke, Lewis and Overton,
    2005), unless the user gives it. Each becomes a cut of the bundle."""

    def __init__(self, Bundle bundle, Ray ray, settings):
        ConjugateDifferences.__init__(self, bundle, ray, settings)
        self.bundle, self.sample, self.spare = bundle, self.evaluator.new_point(), self.evaluator.new_point()
        self.direction, self.concavity = self.space.empty(self.n), self.space.empty(bundle.cuts.capacity)
        self.realized, self.renewed_at, self.noise_share = self.space.empty(self.n * self.n), INFINITY, 1

    cdef bint measure(self, Point at, flag* wanted) except -1:
        cdef Point sample = self.sample
        cdef idx i
        if not self.cut_near(at):
            return False
        if self.evaluator.is_differenced:
            copy(self.n, sample.g, at.g)
            copy(self.n * self.evaluator.constraints.differenced, sample.slopes, at.slopes)
            if self.evaluator.p:
                at.jacobian.m = 0
            for i in range(self.evaluator.p):
                self.lend_slopes(at, i)
        return True

    cdef int lend_slopes(self, Point at, idx i) except -1:
        """A row's slopes at a point only set its scale there. Where it is clipped it has none, and takes a cut's."""
        cdef Cuts cuts = self.bundle.cuts
        cdef Cut* nearest = NULL
        cdef idx k
        cdef double distance, least = INFINITY
        fill(self.n, 0, self.direction)
        self.sample.jacobian.accumulate(i, 1, self.direction)
        cdef double own = self.ray.scales.variation(at.x, self.direction)
        for k in range(cuts.count):
            if cuts.cut[k].owner == i and own < FLAT * self.ray.scales.variation(at.x, cuts.cut[k].gradient):
                distance = cuts.distance(cuts.cut + k, at.x)
                if distance < least:
                    nearest, least = cuts.cut + k, distance
        return at.jacobian.add_dense(nearest.gradient if nearest else self.direction, i)

    cdef bint cut_near(self, Point at) except -1:
        """Say whether a gradient was to be had."""
        cdef Bundle bundle = self.bundle
        cdef idx attempt
        cdef double miss, noise, change, before = INFINITY
        if not self.evaluator.is_differenced:
            if not self.evaluator.differentiate(at, NULL):
                return False
            bundle.cut_at(at, 0)
            return True
        cdef double least = LEAST_CHANGE if bundle.quadratic is None else LEAST_SMOOTH_CHANGE
        cdef double offset = smaller(ASIDE_OF_PROMISE * bundle.promise, ASIDE_OF_SIZE * bundle.size)
        # Once only the rows are left to meet, the tolerance of f is no measure.
        if bundle.promise <= bundle.tolerance and not bundle.linearization.is_feasible:
            offset = 0
        for attempt in range(TRIES):
            noise = self.noise_share * bundle.rounding
            self.offset = larger(offset, CLEARANCE * least * noise)
            if not self.step_aside(at, 1, self.sample):
                return False
            self.share = 1 / CLEARANCE
            self.differentiate(self.sample, NULL, 0)
            if not self.evaluator.differentiate(self.sample, NULL):
                self.forget(self.sample)
                return False
            miss = self.miss(&change)
            self.noise_share = clip(miss, noise / NOISE_FALL, NOISE_RISE * noise) / bundle.rounding
            self.noise_share = clip(self.noise_share, LEAST_NOISE_SHARE, 1)
            miss = larger(miss - HIDDEN * noise, 0) / change
            if miss <= CLEAN_MISS or larger(miss, before) <= attempt * CURVED_MISS:
                bundle.cut_at(self.sample, miss + HIDDEN * noise / change)
                return True
            if attempt and smaller(miss, before) > CURVED_MISS:
                offset /= RETREAT
            before = miss
        return False

    cdef bint aim(self, idx k) except -1:
        """Far from the origin, so short a step is bent by the rounding of x. That is known, and need be no error."""
        cdef idx j, n = self.n
        cdef double* realized = self.realized + k * n
        cdef bint is_chosen = ConjugateDifferences.aim(self, k)
        cdef double t = self.forward_length() if is_chosen else 0
        if t != 0 and self.ray.copy_point(t, realized):
            for j in range(n):
                realized[j] = (realized[j] - self.ray.origin[j]) / t
        else:
            copy(n, self.directions + k * n, realized)
        return is_chosen

    cdef int sweep_frame(self) except -1:
        self.sweep()
        copy(self.n * self.n, self.realized, self.directions)
        return 0

    cdef bint has_model(self) noexcept:
        """The proximal term tells nothing of a difference's bias."""
        return False

    cdef void find_sides(self, Point at, double rise, double nearness) noexcept:
        """There has to be room for a step along all the directions at once."""
        cdef double length = self.share * self.offset
        ConjugateDifferences.find_sides(self, at, 4 * self.n * length * length / self.bundle.reach, nearness)

    cdef double length_along_ray(self) noexcept:
        cdef Ray ray = self.ray
        cdef idx j, k
        cdef double farthest, length = self.offset / sqrt(self.bundle.reach)
        for k in range(ray.count):
            j = ray.index[k]
            farthest = smaller(
                ASIDE_OF_RANGE * (self.polyhedron.ceiling[j] - self.polyhedron.floor[j]),
                ASIDE_IN_SIZES * self.polyhedron.size(j, ray.origin[j]),
            )
            if farthest > 0:
                length = smaller(length, farthest / fabs(ray.value[k]))
        return self.share * length

    cdef double forward_length(self) noexcept:
        cdef Ray ray = self.ray
        cdef double t = self.length_along_ray()
        if ray.forward < t:
            t = -smaller(t, ray.backward) if ray.backward > ray.forward else ray.forward
        return t

    cdef bint step_aside(self, Point at, double share, Point out) except -1:
        """Evaluate `out` at that share of the offset, in a random feasible direction. Say if all is finite."""
        cdef Ray ray = self.ray
        cdef idx j, k, n = self.n
        cdef double length
        self.share = share
        ray.centre(at, FOR_GRADIENT)
        self.span(at, NULL)
        fill(n, 0, self.direction)
        for k in range(n):
            if self.kind[k] != ACROSS:
                self.draws += 1
                ray.aim(self.directions + k * n)
                length = (1 + scatter(self.draws)) / 2 * self.length_along_ray()
                if self.kind[k] == FACE and scatter(-self.draws) < 0.5:
                    length = -length
                axpy(n, length, self.directions + k * n, self.direction)
        ray.aim(self.direction)
        length = smaller(1, ray.forward / 2)
        self.evaluator.release(out)
        for j in range(n):
            out.x[j] = clip(at.x[j] + length * self.direction[j], self.polyhedron.lower[j], self.polyhedron.upper[j])
        return self.evaluator.evaluate(out, FOR_GRADIENT)

    cdef double miss(self, double* change) except -1:
        """What the sample's slopes miss of that change in another direction. Those that straddle a kink fail there."""
        cdef Bundle bundle = self.bundle
        cdef Point sample = self.sample, other = self.spare
        cdef idx i, j
        cdef double* s = self.direction
        change[0] = self.offset / CLEARANCE
        if not self.step_aside(sample, 1 / CLEARANCE, other):
            return INFINITY
        for j in range(self.n):
            s[j] = other.x[j] - sample.x[j]
        cdef double weight = self.ray.lagrangian.weight
        cdef double miss = weight * fabs(other.f - sample.f - dot(self.n, sample.g, s))
        change[0] = larger(change[0], weight * fabs(other.f - sample.f))
        for i in range(self.evaluator.p):
            miss += bundle.owner[i].price * fabs(other.c[i] - sample.c[i] - sample.jacobian.times(i, s))
        return miss

    cdef bint are_stale(self, double value) noexcept:
        """Doubtful cuts certify nothing until they have been taken again, near x and in a metric that suits it."""
        cdef idx k
        if value < self.renewed_at - STALE_FALL * self.bundle.tolerance:
            for k in range(self.bundle.cuts.count):
                if self.bundle.is_doubtful(self.bundle.cuts.cut + k):
                    return True
        return False

    cdef int renew(self, Point at, double value) except -1:
        """Retire the doubtful cuts, and take again, nearer x, those that held the last step."""
        cdef Cuts cuts = self.bundle.cuts
        cdef Workspace scratch = Workspace()
        cdef idx k, count = 0, n = self.n
        cdef double* points = scratch.empty(cuts.count * n)
        cdef double* shares = scratch.empty(cuts.count)
        cdef double near = RENEWAL_DISTANCE * self.bundle.tolerance
        self.renewed_at = value
        self.bundle.narrow_to(RENEWAL_NOTCHES)
        for k in range(cuts.count):
            if not self.bundle.is_doubtful(cuts.cut + k):
                continue
            cuts.retire(k)
            if cuts.cut[k].multiplier:
                copy(n, cuts.cut[k].point, points + count * n)
                shares[count] = near / sqrt(cuts.distance(cuts.cut + k, at.x) + TINY)
                count += 1
        cdef Point between = self.evaluator.new_point()
        for k in range(count):
            if self.visit(at, points + k * n, clip(shares[k], LEAST_RENEWAL_SHARE, 1)):
                between, self.spare = self.spare, between
                self.cut_near(between)
        self.evaluator.release(between)
        self.evaluator.place(self.spare, at.x)
        if self.evaluator.is_differenced:
            self.cut_near(at)
        elif self.evaluator.evaluate(self.spare, FOR_GRADIENT):
            self.cut_near(self.spare)
        return 0

    cdef bint are_local(self, Point at, double allowed) except -1:
        """A cut from afar counts only if its function follows it near x too."""
        cdef Cuts cuts = self.bundle.cuts
        cdef Cut* cut
        cdef idx k
        cdef bint are_local = True
        cdef double slack, error, price, distance
        for k in range(cuts.count):
            cut, self.concavity[k] = cuts.cut + k, 0
            price, distance = self.bundle.owner[cut.owner].price, cuts.distance(cut, at.x)
            if cut.multiplier == 0 or distance == 0 or price == 0:
                continue
            error = self.bundle.size / price
            if self.visit(at, cut.point, NEARBY):
                error = fabs(cuts.error(cut, self.spare.x, value_of(cut.owner, self.spare), &slack))
                error -= slack + cut.downshift
            if price * error > allowed:
                are_local, self.concavity[k] = False, error / (NEARBY * distance)
        return are_local

    cdef bint visit(self, Point at, const double* point, double share) except -1:
        """Evaluate `spare` at that share of the way to the point. Say if all is finite."""
        cdef idx j
        self.evaluator.release(self.spare)
        for j in range(self.n):
            self.spare.x[j] = clip(
                at.x[j] + share * (point[j] - at.x[j]), self.polyhedron.lower[j], self.polyhedron.upper[j]
            )
        return self.evaluator.evaluate(self.spare, FOR_SMOOTHNESS)
