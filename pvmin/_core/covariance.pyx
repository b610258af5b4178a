"""`hess_inv`: the inverse of the Lagrangian's Hessian on the final face."""

from libc.math cimport NAN, sqrt

from pvmin._core.correction.dense cimport Dense
from pvmin._core.correction.probe cimport measure_curvature
from pvmin._core.objective.conjugate cimport ConjugateStencil
from pvmin._core.stages cimport Stages
from pvmin._core.state cimport State
from pvmin._core.vectors cimport larger, smaller

import numpy as np

include "tuning.pxi"


cdef object measure_covariance(Stages stages, object settings, bint is_answer):
    """It means something only at a smooth minimum, and is nan elsewhere."""
    cdef State state = stages.state
    cdef Dense model
    if not is_answer or stages.stencil is None or state.rows.m > state.m + state.p:
        return np.full((state.n, state.n), NAN)
    if stages.correction.is_dense:
        stencil = stages.stencil
    else:
        model = Dense(state)
        stencil = ConjugateStencil(state, settings, model)
    rise = state.noise * (5 * PROBE_RISE if state.is_differenced else 5 * PROBE_RISE / 100)
    rise = larger(rise, smaller(state.resolution / EPS, state.progress() * sqrt(EPS)))
    directions = np.reshape(measure_curvature(stencil, rise, True), (-1, state.n))
    return directions.T @ directions
