"""Whatever the user's code raises or returns, the compiled core answers or raises clearly."""

import gc
import signal
import tracemalloc
import weakref
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import Quadratic, assert_solved, polytope
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from pvmin import minimize_pvm

F, X0 = Quadratic.random(6, condition=100), np.full(6, 0.5)
ROWS = polytope(6, 3).keywords()


def ball(fun=lambda x: x @ x, jac=lambda x: 2 * x):
    return {"jac": F.jac, "constraints": NonlinearConstraint(fun, -np.inf, 1, jac)}


#: For each of the user's callables, a run in which it has gone through `wrap`.
RUNS = {
    "fun": lambda wrap: {"fun": wrap(F), "jac": F.jac} | ROWS,
    "fun in differences": lambda wrap: {"fun": wrap(F)} | ROWS,
    "fun among kinks": lambda wrap: {"fun": wrap(lambda x: np.abs(F.jac(x)).sum())} | ROWS,
    "jac": lambda wrap: {"jac": wrap(F.jac)} | ROWS,
    "partial": lambda wrap: {"partial": wrap(lambda x, indices: F.jac(x)[indices])} | ROWS,
    "hess": lambda wrap: {"jac": F.jac, "hess": wrap(lambda x: F.hessian)} | ROWS,
    "hessp": lambda wrap: {"jac": F.jac, "hessp": wrap(lambda x, p: F.hessian @ p)} | ROWS,
    "constraint": lambda wrap: ball(fun=wrap(lambda x: x @ x)),
    "constraint's jac": lambda wrap: ball(jac=wrap(lambda x: 2 * x)),
    "vertex": lambda wrap: {
        "jac": F.jac,
        "domain": SimpleNamespace(vertex=wrap(lambda c: (c < 0).astype(float))),
    },
    "callback": lambda wrap: {"jac": F.jac, "callback": wrap(lambda x: None)} | ROWS,
}
ANSWERING = [name for name in RUNS if name != "callback"]


class Fault:
    """Wraps a function, so that its answer at one call goes through `spoil`."""

    def __init__(self, at=0, spoil=None):
        self.at, self.spoil, self.calls = at, spoil, 0

    def __call__(self, function):
        def wrapped(x, *more):
            self.calls += 1
            answer = function(x, *more)
            return self.spoil(answer) if self.calls == self.at else answer

        return wrapped


def solve(name, fault):
    return minimize_pvm(**{"fun": F, "x0": X0, "maxfev": 5000} | RUNS[name](fault))


def moments(name):
    """Calls from the first to the last of an undisturbed run."""
    solve(name, counter := Fault())
    return np.unique(np.linspace(1, counter.calls, 12).astype(int))


def raising(kind):
    def spoil(answer):
        raise kind("mine")

    return spoil


@pytest.mark.parametrize("kind", [ArithmeticError, KeyboardInterrupt])
@pytest.mark.parametrize("name", RUNS)
def test_an_exception_at_any_moment_passes_through_at_once(name, kind):
    for at in moments(name):
        with pytest.raises(kind, match="mine"):
            solve(name, fault := Fault(at, raising(kind)))
        assert fault.calls == at


def test_ctrl_c_ends_the_run(request):
    # A shell starts its background jobs with the signal ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt):
        solve("fun", fault := Fault(3, lambda answer: signal.raise_signal(signal.SIGINT) or answer))
    assert fault.calls == 3


@pytest.mark.parametrize("name", RUNS)
def test_nothing_is_kept_after_an_answer_or_an_exception(name):
    def run_all():
        references = []
        for at in [0, *chosen]:
            references.append(weakref.ref(fault := Fault(at, raising(KeyboardInterrupt))))
            with suppress(KeyboardInterrupt):
                solve(name, fault)
        del fault
        gc.collect()
        assert not any(reference() for reference in references)
        return tracemalloc.get_traced_memory()[0]

    chosen = moments(name)
    tracemalloc.start()
    try:
        held = [run_all() for _ in range(4)]
    finally:
        tracemalloc.stop()
    # The workspace of a single run is larger. A leak grows every time, and Python's caches do not.
    assert np.diff(held).min() < 10_000


@pytest.mark.parametrize("name", ANSWERING)
def test_a_wrong_shape_in_mid_run_is_a_clear_error(name):
    for at in moments(name)[1:]:
        with pytest.raises(ValueError, match="expected"):
            solve(name, Fault(at, lambda answer: np.append(answer, 1.0)))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("number", [np.nan, np.inf])
@pytest.mark.parametrize("name", [name for name in ANSWERING if name != "vertex"])
def test_one_answer_that_is_not_finite_never_gives_a_wrong_success(name, number):
    least = solve(name, Fault()).fun
    for at in moments(name):
        result = solve(name, Fault(at, lambda answer: np.full(np.shape(answer), number)))
        assert np.isfinite(result.x).all()
        assert not result.success or result.fun == pytest.approx(least, rel=1e-5), f"call {at}"


def read_only(array):
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array


LAYOUTS = {
    "read-only": read_only,
    "strided": lambda a: np.repeat(np.array(a, dtype=float), 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.array(a, dtype=float)[..., ::-1].copy()[..., ::-1],
    "column-major": lambda a: np.asfortranarray(a, dtype=float),
    "big-endian": lambda a: np.array(a, dtype=">f8"),
    "float32": lambda a: np.array(a, dtype=np.float32),
    "long double": lambda a: np.array(a, dtype=np.longdouble),
    "integer": lambda a: np.array(a, dtype=np.int16),
}
#: The nearest point to CENTRE with these sums, within [0, 9], is ANSWER.
SUMS, SIDES = [[1, 1, 1, 0], [0, 1, 2, 1]], [6, 8]
CENTRE, ANSWER = np.array([2.0, 4, 6, -5]), [1, 2, 3, 0]


@pytest.mark.parametrize("name", LAYOUTS)
def test_arrays_of_any_layout_go_in_and_come_back(name):
    given, f = LAYOUTS[name], Quadratic.distance(CENTRE)
    returned = np.array if name == "integer" else given
    result = minimize_pvm(
        f,
        given([3, 0, 3, 2]),
        lambda x: returned(f.jac(x)),
        [
            LinearConstraint(given(SUMS[:1]), given(SIDES[:1]), given(SIDES[:1])),
            NonlinearConstraint(lambda x: SUMS[1] @ x, 8, 8, lambda x: given(SUMS[1:])),
            NonlinearConstraint(
                lambda x: returned(x**2), -1, given([50] * 4), lambda x: returned(np.diag(2 * x))
            ),
        ],
        bounds=Bounds(given([0] * 4), given([9] * 4)),
    )
    assert_solved(result, ANSWER)


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_sparse_indices_of_either_width(index, form):
    def sparse(matrix):
        matrix = form(matrix)
        matrix.indices, matrix.indptr = matrix.indices.astype(index), matrix.indptr.astype(index)
        return matrix

    f = Quadratic.distance(CENTRE)
    squares = NonlinearConstraint(
        np.square, -1, 50, lambda x: sparse(np.diag(2 * x)), lambda x, v: sparse(np.diag(2 * v))
    )
    rows = [LinearConstraint(sparse(SUMS), SIDES, SIDES), squares]
    result = minimize_pvm(
        f, np.zeros(4), f.jac, rows, bounds=Bounds(0, 9), hess=lambda x: sparse(np.eye(4))
    )
    assert_solved(result, ANSWER)
