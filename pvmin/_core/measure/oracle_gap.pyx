"""The gap over a set that is known only by its oracle."""

from pvmin._core.measure.gap cimport Gap
from pvmin._core.qp.subproblem cimport Subproblem
from pvmin._core.step.hull cimport Hull
from pvmin._core.step.pricing cimport Pricing


cdef class OracleGap(Gap):
    cdef Hull hull

    def __init__(self, Hull hull):
        self.hull = hull

    cdef double measure(self, Subproblem subproblem, const double* multiplier, const double* reach,
                        const double* error) except? -1:
        return self.hull.ask(subproblem.x, subproblem.g)

    cdef double measure_known(self, Subproblem subproblem, const double* multiplier, Pricing pricing) except? -1:
        return (
            self.hull.ask(subproblem.x, subproblem.g)
            if pricing.is_complete
            else self.hull.known_gap(subproblem.x, subproblem.g)
        )
