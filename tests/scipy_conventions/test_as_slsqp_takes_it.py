"""Input that SLSQP takes, and Python's conventions."""

import pickle
import sys
import typing
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

import pvmin
from pvmin import minimize_pvm
from pvmin._scipy.options import Options

TARGET, X0 = np.array([1.0, 2.0, 3.0]), np.zeros(3)


def distance(x):
    return float(((x - TARGET) ** 2).sum())


def slope(x):
    return 2 * (x - TARGET)


RECORDS = np.rec.fromarrays([[0, 0, 0], [5.0, 1, 4]])


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 5), (np.array([0.0]), np.array([1.0])), (None, None)],
        [(0, np.array([[5]])), ([0], 1), np.array([[0], [4]])],
        RECORDS,
        list(RECORDS),
        [("0", "5"), ("-inf", "1e0"), (None, "4")],
        [(Fraction(0), Decimal(5)), (0, Fraction(1)), (0, 4)],
        [(0, 5), (np.nextafter(1, 2), 1), (0, 4)],
    ],
)
def test_bounds(bounds):
    assert minimize_pvm(distance, X0, bounds=bounds).x == pytest.approx([1, 1, 3], abs=1e-5)


@pytest.mark.parametrize(("low", "high"), [(0.1 + 0.2, 0.3), (0.1 + 0.2 - 0.3, 0)])
def test_sides_that_cross_by_rounding_are_an_equality(low, high):
    for row in (LinearConstraint(np.ones(3), low, high), NonlinearConstraint(np.sum, low, high)):
        result = minimize_pvm(distance, X0, constraints=row)
        assert result.x == pytest.approx(TARGET - (6 - high) / 3, abs=1e-5)


def test_a_row_that_tiny_bounds_keep_from_its_side_is_met_as_nearly_as_they_allow():
    absent = LinearConstraint([0, 1, 1], 0, 0)
    result = minimize_pvm(distance, [0.1] * 3, None, absent, bounds=[(1e-12, None)] * 3)
    assert result.success and result.x == pytest.approx([1, 1e-12, 1e-12], rel=1e-5, abs=0)
    assert result.maxcv == pytest.approx(2e-12, abs=0)
    wild = minimize_pvm(distance, [1e12] * 3, None, absent, bounds=[(0.1, None)] * 3)
    assert wild.status == 4


def test_tiny_sides_that_cross_are_still_refused():
    with pytest.raises(ValueError, match="no number meets"):
        minimize_pvm(distance, X0, bounds=[(2e-18, 1e-18)])


@pytest.mark.parametrize(
    ("name", "typed", "clean"),
    [
        ("maxiter", "2", 2),
        ("ftol", "1e-12", 1e-12),
        ("tol", Decimal("1e-12"), 1e-12),
        ("eps", -1e-6, 1e-6),
        ("eps", "1e-6", 1e-6),
    ],
)
def test_an_option_as_typed(name, typed, clean):
    one, other = (minimize_pvm(scipy.optimize.rosen, X0, **{name: v}) for v in (typed, clean))
    assert one.nfev == other.nfev and (one.x == other.x).all()


def test_fmin_slsqp_flattens_x0():
    assert pvmin.fmin_slsqp(distance, np.zeros((3, 1)), iprint=0) == pytest.approx(TARGET, abs=1e-5)


def test_with_jac_true_fun_may_return_more_or_an_array():
    result = minimize_pvm(lambda x: (distance(x), slope(x), "details"), X0, True)
    assert result.x == pytest.approx(TARGET)
    result = minimize_pvm(lambda x: np.array([(x[0] - 1) ** 2, 2 * (x[0] - 1)]), [0.0], True)
    assert result.x == pytest.approx([1])


class Attached:
    """Like a tensor that records its gradient: only a detached one becomes an array."""

    def __init__(self, value):
        self.detach = lambda: value


@pytest.mark.parametrize("kind", [Fraction, Decimal, Attached])
def test_a_value_may_be_any_real_number(kind):
    assert minimize_pvm(lambda x: kind(distance(x)), X0, slope).x == pytest.approx(TARGET)


def test_keep_feasible_of_the_wrong_length_is_refused():
    rows = NonlinearConstraint(np.square, -np.inf, 1, keep_feasible=[True, False])
    with pytest.raises(ValueError, match=r"constraints\[0\].*2.*keep_feasible.*3"):
        minimize_pvm(distance, X0, constraints=rows)


def test_minimize_pickles_while_registered():
    with pvmin.register():
        assert pickle.loads(pickle.dumps(scipy.optimize.minimize)) is scipy.optimize.minimize


def test_the_annotations_can_be_read():
    public = [getattr(pvmin, name) for name in pvmin.__all__ if name != "domains"]
    for name in pvmin.domains.__all__:
        kind = getattr(pvmin.domains, name)
        public += [kind, kind.__init__, kind.vertex]
    for thing in [*public, Options]:
        typing.get_type_hints(thing)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="needs deferred annotations")
def test_a_callback_may_name_a_type_that_is_not_imported():
    seen = []

    def callback(intermediate_result: Unknown):  # noqa: F821
        seen.append(intermediate_result.fun)

    assert minimize_pvm(distance, X0, callback=callback).success and seen
