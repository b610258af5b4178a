from pvmin._core.linalg.vectors cimport idx
from pvmin._core.method.run cimport Run
from pvmin._core.qp.coupled cimport Coupled
from pvmin._core.step.limited cimport LimitedMemory

cdef enum:
    # Under fewer rows, or fewer than one for so many variables, a projection's factorizations are small.
    MANY_ROWS = 40
    VARIABLES_PER_ROW = 4
    # Projections that have taken so many factorizations, and so many for each step, cost more than the phase would.
    DEAR_PROJECTIONS = 150
    DEAR_STEP = 10


cdef inline bint calls_for_interior(Run run, idx steps) except -1:
    """Many overlapping rows do: from a cold start if some are curved, or else once their projections prove dear."""
    cdef idx rows = run.evaluator.m + run.evaluator.p
    if rows < MANY_ROWS or not isinstance(run.model, LimitedMemory) or not run.settings.accelerate:
        return False
    if run.evaluator.is_differenced or not run.evaluator.functions.has_jac or run.evaluator.keeps_rows:
        return False
    if run.has_kink or run.linearization.is_restoring:
        return False
    if steps == 0 and run.evaluator.p and VARIABLES_PER_ROW * rows >= run.evaluator.n and run.settings.warm_x is None:
        # The phase takes tens of steps, so rows whose slopes cost many calls give the projections their chance first.
        return not (run.polyhedron.rows.is_disjoint() or run.evaluator.constraints.has_own_differences())
    projection = (<LimitedMemory>run.model).projection
    return isinstance(projection, Coupled) and (
        (<Coupled>projection).factorizations > max(<idx>DEAR_PROJECTIONS, DEAR_STEP * steps)
    )
