"""`hess_inv`: the inverse of the Lagrangian's Hessian on the final face."""

from libc.math cimport NAN, sqrt

from pvmin._core.linalg.vectors cimport larger, smaller
from pvmin._former.conjugate cimport ConjugateStencil
from pvmin._former.dense cimport Dense
from pvmin._former.probe cimport measure_curvature
from pvmin._former.stages cimport Stages
from pvmin._former.state cimport State

import numpy as np

include "../_core/tuning.pxi"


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
