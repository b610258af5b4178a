"""Constraints in every spelling."""

cimport numpy as cnp
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from libc.math cimport INFINITY

from pvmin._core.linalg.matrix cimport compress
from pvmin._core.linalg.vectors cimport idx, reals_of
from pvmin._core.linalg.workspace cimport full, record
from pvmin._scipy.bounds cimport first_not_finite, open_sides, read_sides, spread

from collections.abc import Mapping

import numpy as np

from pvmin._problem import Constraint, Counted
from pvmin._warn import UnusedArgumentWarning, warn

cnp.import_array()

# What every row of a dict states.
cdef bytes EQUALITY = bytes([EQUAL]), INEQUALITY = bytes([LOW])


def read_constraints(constraints, idx size):
    """The constraints, and for each the sides that its rows state."""
    cdef list read = [], stated = []
    if isinstance(constraints, (list, tuple)):
        listed = constraints
    elif isinstance(constraints, (dict, Mapping)) or not hasattr(constraints, "__iter__"):
        listed = [] if constraints is None else [constraints]
    else:
        listed = list(constraints)
    for given in listed:
        name = f"constraints[{len(read)}]"
        if hasattr(given, "A"):
            constraint, sides = read_matrix(name, given, size)
        elif isinstance(given, (dict, Mapping)):
            constraint, sides = read_dict(name, given)
        elif hasattr(given, "fun") and hasattr(given, "lb"):
            constraint, sides = read_function(name, given, size)
        else:
            raise ValueError(
                f"{name} is a {type(given).__name__}; expected a dict, a LinearConstraint "
                "or a NonlinearConstraint."
            )
        read.append(constraint)
        stated.append(sides)
    return tuple(read), stated


cdef tuple read_dict(str name, object given):
    kind, args, label = given.get("type"), given.get("args", ()), given.get("name")
    if label is not None:
        name = f"{name} ({str(label)!r})"
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name} has the type {kind!r}; expected 'eq' or 'ineq'.")
    cdef bint is_equality = kind.lower() == "eq"
    return by_function(
        name, full(1, 0), full(1, 0 if is_equality else INFINITY), given.get("fun"), given.get("jac"), None,
        tuple(args) if hasattr(args, "__iter__") else (args,), None, None, None,
    ), EQUALITY if is_equality else INEQUALITY


cdef tuple read_function(str name, object given, idx size):
    low, high, stated = read_limits(name, given, -1)
    kept = np.array(getattr(given, "keep_feasible", False), dtype=bool).ravel()
    jac, sparsity, step = getattr(given, "jac", None), None, None
    if is_given(name, given, "finite_diff_jac_sparsity", jac):
        sparsity = read_sparsity(name, given.finite_diff_jac_sparsity, size)
    if is_given(name, given, "finite_diff_rel_step", jac):
        step = read_relative_step(name, given.finite_diff_rel_step, size)
    return by_function(
        name, low, high, given.fun, jac, getattr(given, "hess", None), (),
        kept if np.count_nonzero(kept) else None, sparsity, step,
    ), stated


cdef bint is_given(str name, object given, str argument, object jac) except -1:
    """For an argument that serves only differences."""
    if getattr(given, argument, None) is None:
        return False
    if callable(jac):
        warn(f"The {argument} of {name} is not used beside its jac: leave one of them out.", UnusedArgumentWarning)
    return not callable(jac)


cdef object read_sparsity(str name, object pattern, idx size):
    """Its rows are counted once the function has been called."""
    start = f"{name} has a finite_diff_jac_sparsity"
    if not hasattr(pattern, "tocsr"):
        try:
            pattern = np.asarray(pattern)
        except ValueError:
            raise ValueError(f"{start} with rows of different lengths; expected a matrix.") from None
    if (<cnp.dtype?>pattern.dtype).kind not in b"biuf":
        raise ValueError(f"{start} of {pattern.dtype}; expected a dense or sparse matrix of real numbers.")
    if len(pattern.shape) < 2:
        pattern = pattern.reshape(1, -1)
    if len(pattern.shape) != 2 or pattern.shape[1] != size:
        raise ValueError(f"{start} of shape {pattern.shape}; expected {size} columns, one for each entry of x0.")
    try:
        return compress(pattern)
    except IndexError as error:
        raise ValueError(f"{start} with {error}; its check_format() says which.") from None


cdef object read_relative_step(str name, object given, idx size):
    """The sign of a step does not count."""
    try:
        step = np.abs(np.asarray(given).astype(float, casting="same_kind")).ravel()
    except (TypeError, ValueError):
        step = None
    if step is None or len(step) not in (1, size) or not np.all((0 < step) & (step < INFINITY)):
        raise ValueError(
            f"{name} has {given!r:.60} as its finite_diff_rel_step; expected a number other than 0, or one for "
            "each variable."
        )
    return step


cdef object by_function(str name, low, high, fun, jac, hess, args, kept, sparsity, step):
    if not callable(fun):
        raise ValueError(f"{name} has {fun!r} as its 'fun'; expected a callable.")
    return record(Constraint, (
        name, low, high, None, fun, jac if callable(jac) else None, Counted(hess) if callable(hess) else None,
        args, kept, sparsity, step,
    ))


cdef tuple read_matrix(str name, object given, idx size):
    matrix = given.A
    if not hasattr(matrix, "tocsr"):
        matrix = np.asarray(matrix)
    shape = matrix.shape
    if len(shape) < 2:
        matrix = matrix.reshape(1, -1)
        shape = matrix.shape
    if len(shape) != 2 or shape[1] != size:
        raise ValueError(
            f"{name} has a matrix of shape {shape}; expected {size} columns, one for each entry of x0."
        )
    if (<cnp.dtype?>matrix.dtype).kind in b"cSU":
        raise ValueError(f"{name} has a matrix of {matrix.dtype}; expected real numbers.")
    try:
        rows = compress(matrix)
    except IndexError as error:
        raise ValueError(f"{name} has a matrix with {error}; its check_format() says which.") from None
    cdef idx count = shape[0], entry = first_not_finite(rows.value)
    if entry >= 0:
        row = rows.starts.searchsorted(entry, side="right") - 1
        raise ValueError(f"{name} has nan or inf in row {row} of its matrix; expected finite numbers.")
    low, high, stated = read_limits(name, given, count)
    if len(low) != count:
        low, high = spread(low, count), spread(high, count)
    return record(Constraint, (name, low, high, rows, None, None, None, (), None, None, None)), stated


cdef tuple read_limits(str name, object given, idx count):
    """With a byte for each row: whether it is an equality, or else which sides it states.

    SLSQP gives each stated side a multiplier, even one of 1e20 that limits nothing.
    """
    cdef idx i
    cdef double least, most
    cdef bint has_gaps = False
    low, high = read_sides(name, given.lb, given.ub, count)
    stated = PyBytes_FromStringAndSize(NULL, len(low))
    for i in range(len(low)):
        least, most = reals_of(low)[i], reals_of(high)[i]
        has_gaps |= least != least or most != most
        PyBytes_AS_STRING(stated)[i] = EQUAL if least == most else LOW * (least > -INFINITY) + HIGH * (most < INFINITY)
    if has_gaps and (has_nan(given.lb) or has_nan(given.ub)):
        warn(f"{name} has nan among its limits, which is read as no limit. If that is meant, write inf or -inf.")
    open_sides(name, low, high)
    return low, high, stated


cdef bint has_nan(object side) except -1:
    """As opposed to None, which is read as nan too."""
    entries = np.array(side, dtype=object, ndmin=1)
    return np.any(entries != entries)
