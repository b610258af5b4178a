from pvmin._core.linalg.vectors cimport idx
from pvmin._core.step.solver cimport StepSolver


cdef object store_curvature(StepSolver solver, const double* x)
cdef bint restore_curvature(StepSolver solver, object stored, idx most) except -1
