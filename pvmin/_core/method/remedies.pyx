"""What to try when no step gets anywhere, from the cheapest to the dearest. Like a check, a remedy only answers."""

from libc.math cimport INFINITY, fabs

from pvmin._core.linalg.vectors cimport idx
from pvmin._core.linalg.workspace cimport Workspace
from pvmin._core.measure.smoothness cimport JUMPY, KINKED, MISMATCHED, SMOOTH, Texture
from pvmin._core.method.checks cimport measurement_needed
from pvmin._core.method.run cimport (
    CUT, DROP_HESSIAN, FAIL, JUDGE_STALL, JUMPS, MEASURE_NOISE, PASS, RESET_ALL, RESET_MODEL, RESTORE, SCAN,
    USE_CENTRAL, USE_DENSE, WRONG_JAC, Run, Verdict,
)

# A step that promised so many times the noise has not failed for the noise.
cdef const double CLEAR_PROMISE = 1e4
# A run that has stalled so often, however it got going again, is not settling.
cdef const idx MOST_STALLS = 30

cdef enum:
    COUNT = 16

ctypedef Verdict (*Remedy)(Run) except *
cdef Remedy REMEDIES[COUNT]
REMEDIES[:] = [
    drop_hessian,
    measure_if_little_is_promised,
    measure_if_little_is_promised,
    judge_if_little_is_promised,
    look_along_step,
    measure_noise,
    use_central_differences,
    restore_feasibility,
    judge_as_it_is,
    look_around,
    use_dense_model,
    take_pair_steps,
    judge_as_it_is,
    start_afresh,
    judge_as_it_is,
    return_to_cuts,
]


cdef class Remedies:
    """Each is considered once. The table begins again when the value has clearly moved."""

    def __init__(self):
        self.begun_at = INFINITY

    cdef Verdict first_that_applies(self, Run run) except *:
        cdef Verdict verdict
        if run.pricing.owes_scan(run.subproblem, run.step):
            return SCAN
        if fabs(run.value() - self.begun_at) > run.noise.shown():
            self.next, self.begun_at = 0, run.value()
            self.stalls += 1
        while self.next < COUNT and self.stalls <= MOST_STALLS:
            self.next += 1
            verdict = REMEDIES[self.next - 1](run)
            if verdict != PASS:
                return verdict
        return FAIL


cdef Verdict drop_hessian(Run run) except *:
    return PASS if run.solver is run.model else DROP_HESSIAN


cdef Verdict measure_if_little_is_promised(Run run) except *:
    """The noise, and then the curvature. The checks will need both, and the next step is the better for them."""
    return measurement_needed(run) if run.promises_little() and not run.has_kink else PASS


cdef Verdict judge_if_little_is_promised(Run run) except *:
    return JUDGE_STALL if run.promises_little() else PASS


cdef Verdict look_along_step(Run run) except *:
    """For a kink, a jump, or values that belie jac."""
    cdef Workspace scratch = Workspace()
    cdef double* direction
    if (
        run.has_kink
        or run.stagnation.is_idle()
        or not (run.may_leap and run.step.reduction > CLEAR_PROMISE * run.noise.level)
    ):
        return PASS
    cdef Texture texture = run.smoothness().bisect(run.iterate, run.step, 0)
    if texture == SMOOTH and run.differences is None:
        direction = scratch.empty(run.step.n)
        run.step.expand(1, direction)
        texture = run.smoothness().compare_along(run.model, run.iterate, direction, 0)
    return CUT if texture == KINKED else WRONG_JAC if texture == MISMATCHED else JUMPS if texture == JUMPY else PASS


cdef Verdict look_around(Run run) except *:
    """For a kink at x itself, which the model has taken for great curvature."""
    if run.has_kink or not run.may_leap:
        return PASS
    cdef double error = 0 if run.differences is None else run.differences.error
    return CUT if run.smoothness().compare_at_random(run.model, run.iterate, run.subproblem, error) == KINKED else PASS


cdef Verdict measure_noise(Run run) except *:
    return PASS if run.knows_noise() or run.has_kink else MEASURE_NOISE


cdef Verdict use_central_differences(Run run) except *:
    return PASS if run.differences is None or run.differences.is_central else USE_CENTRAL


cdef Verdict restore_feasibility(Run run) except *:
    return PASS if run.linearization.is_feasible or run.linearization.is_restoring else RESTORE


cdef Verdict judge_as_it_is(Run run) except *:
    return JUDGE_STALL


cdef Verdict use_dense_model(Run run) except *:
    return USE_DENSE if run.may_be_dense() else PASS


cdef Verdict take_pair_steps(Run run) except *:
    return RESET_MODEL


cdef Verdict start_afresh(Run run) except *:
    """The diagonal and the differences may have spoilt each other."""
    return RESET_ALL


cdef Verdict return_to_cuts(Run run) except *:
    """The smooth model has had its turn."""
    return CUT if run.false_alarms == 1 and not run.has_kink else PASS
