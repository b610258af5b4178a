"""A constraint's finite_diff_jac_sparsity and finite_diff_rel_step."""

import math

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import Recorded, banded
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

from pvmin import minimize_pvm


def at_most(side, fun, pattern=None, **given):
    return NonlinearConstraint(fun, -np.inf, side, finite_diff_jac_sparsity=pattern, **given)


def nearest(target, x0, constraints, unit=1.0, **given):
    result = minimize_pvm(
        lambda x: (((x - target) / unit) ** 2).sum(),
        x0,
        constraints=constraints,
        **{"jac": lambda x: 2 * (x - target) / unit**2} | given,
    )
    assert result.success, result.message
    return result


def neighbours(n):
    return banded([1.0, 1.0], [0, 1], (n - 1, n))


def squares(x):
    return x[:-1] ** 2 + x[1:] ** 2


@pytest.mark.parametrize("n", [10, 6000])
def test_the_calls_of_a_chain_do_not_grow_with_it(n):
    """With an even number of variables, all are alike at the answer."""
    result = nearest(1, np.full(n, 0.1), at_most(1, squares, neighbours(n)))
    assert_allclose(result.x, 0.5**0.5, atol=1e-6)
    assert result.constr_nfev[0] <= 200 and result.constr_njev == [0]


@pytest.mark.parametrize("form", [sp.csr_array, sp.coo_matrix, np.array, np.ndarray.tolist])
def test_a_random_pattern_gives_what_the_exact_jacobian_does(form):
    rng = np.random.default_rng(0)
    pattern = rng.random((25, 40)) < 0.1
    weights, target = pattern * rng.uniform(1, 2, pattern.shape), rng.normal(size=40)
    side, x0 = 1.1 * weights.sum(axis=1) + 0.1, np.full(40, 0.01)

    def fun(x):
        return weights @ np.exp(x)

    exact = nearest(target, x0, at_most(side, fun, jac=lambda x: weights * np.exp(x)))
    result = nearest(target, x0, at_most(side, fun, form(pattern)))
    assert_allclose(result.x, exact.x, atol=1e-5)
    assert_allclose(result.multipliers, exact.multipliers, atol=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1e5, 1e9])
@pytest.mark.parametrize("start", [0, 1e-9, 0.3, 30])
def test_the_steps_suit_any_units_and_start(unit, start):
    rows = at_most(2, lambda x: np.sqrt(1 + (x / unit + 1) ** 2), np.eye(3))
    result = nearest(3 * unit, np.full(3, start * unit), rows, unit)
    assert_allclose(result.x / unit, 3**0.5 - 1, atol=1e-6)
    assert_allclose(result.multipliers, 2 * (4 - 3**0.5) * 2 / 3**0.5, rtol=1e-4)


def test_the_steps_suit_a_far_origin():
    rows = at_most(2, lambda x: np.sqrt(1 + (x - 1e6) ** 2), np.eye(2))
    result = nearest(1e6 + 4, np.full(2, 1e6 + 0.3), rows)
    assert_allclose(result.x - 1e6, 3**0.5, atol=1e-3)
    assert_allclose(result.multipliers, 2 * (4 - 3**0.5) * 2 / 3**0.5, rtol=1e-4)


def test_an_answer_near_a_singularity():
    rows = at_most(np.log(1e7), lambda x: -np.log(x), np.eye(2))
    result = nearest(-1e-7, [1.0, 2.0], rows, 1e-7, bounds=Bounds(1e-12, 9))
    assert_allclose(result.x, 1e-7, rtol=1e-3)
    assert_allclose(result.multipliers, 4, rtol=1e-3)


def test_the_samples_stay_within_the_bounds_and_fun_within_the_rows():
    rows, fun = Recorded(squares), Recorded(lambda x: ((x - [2, 2, -5, 2]) ** 2).sum())
    lower, upper = np.array([0, 0, 0, 0.5]), np.array([0.6, 1, 1, 0.5])
    constraints = [at_most(1, rows, neighbours(4)), LinearConstraint([0, 1, 1, 0], 0.9, 0.9)]
    result = minimize_pvm(fun, lower, None, constraints, bounds=Bounds(lower, upper))
    assert result.success, result.message
    assert_allclose(result.x, [0.19**0.5, 0.9, 0, 0.5], atol=1e-5)
    assert (lower <= rows.points).all() and (rows.points <= upper).all()
    assert_allclose(np.array(fun.points) @ [0, 1, 1, 0], 0.9, atol=1e-10)


def test_a_function_that_raises_just_beyond_a_linear_row():
    rows = at_most(1, lambda x: [x[0] ** 2 + math.sqrt(x[1] - x[0]) ** 4], [[1, 1]])
    result = nearest(np.array([3, 1]), [0, 0.5], [rows, LinearConstraint([-1, 1], 1e-9, np.inf)])
    assert_allclose(result.x, 1, atol=1e-6)


def test_a_linear_function_is_probed_by_groups_beyond_the_limit_on_variables():
    n = 52_000
    rows = Recorded(lambda x: 0.1 * x[::2] + 0.3 * x[1::2])
    pairs = sp.csr_array((np.ones(n), np.arange(n), np.arange(0, n + 1, 2)))
    result = nearest(1, np.zeros(n), at_most(0.2, rows, pairs))
    assert_allclose(result.x, np.tile([0.8, 0.4], n // 2), atol=1e-6)
    assert rows.calls <= 30


@pytest.mark.parametrize("step", [0.01, -0.01, [0.01, 0.02]])
def test_the_relative_step_is_the_one_that_is_given(step):
    rows, x0 = Recorded(lambda x: x @ x), np.array([2.0, 4.0])
    result = nearest(np.array([6, 8]), x0, at_most(25, rows, finite_diff_rel_step=step))
    assert_allclose(result.x, [3, 4], atol=1e-6)
    for move in np.diag(np.abs(step) * x0):
        for point in (x0 + move, x0 - move):
            assert np.isclose(rows.points, point, rtol=1e-12).all(axis=1).any()


def test_a_long_step_sees_through_rounded_values():
    rows = at_most(25, lambda x: np.round(x @ x, 8), finite_diff_rel_step=0.01)
    result = minimize_pvm(lambda x: -3 * x[0] - 4 * x[1], [1, 1], lambda x: [-3, -4], rows)
    assert result.fun == pytest.approx(-25, rel=1e-7) and result.maxcv <= 1e-7


@pytest.mark.parametrize("fun", [squares, lambda x: x[:-1] + x[1:]], ids=["curved", "linear"])
@pytest.mark.parametrize("start", [0, 0.1])
def test_a_pattern_that_leaves_out_an_entry_is_refused(fun, start):
    pattern = neighbours(8).toarray()
    pattern[4, 5] = 0
    with pytest.raises(ValueError, match=r"Row 4 of constraints\[0\].*finite_diff_jac_sparsity"):
        nearest(1, np.full(8, start), at_most(1, fun, pattern))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("finite_diff_jac_sparsity", np.ones((2, 4))),
        ("finite_diff_jac_sparsity", np.ones((3, 3))),
        ("finite_diff_jac_sparsity", np.ones((2, 3, 1))),
        ("finite_diff_jac_sparsity", [[1, 1, 0], [1]]),
        ("finite_diff_jac_sparsity", "banded"),
        ("finite_diff_rel_step", 0),
        ("finite_diff_rel_step", np.nan),
        ("finite_diff_rel_step", 1j),
        ("finite_diff_rel_step", [0.1, 0.1]),
        ("finite_diff_rel_step", "small"),
    ],
)
def test_bad_input_is_named(name, value):
    with pytest.raises(ValueError, match=rf"constraints\[0\].*{name}.*expected"):
        nearest(1, np.zeros(3), NonlinearConstraint(squares, 0, 1, **{name: value}))


@pytest.mark.parametrize(
    "given", [{"finite_diff_jac_sparsity": [[1, 1]]}, {"finite_diff_rel_step": 0.1}]
)
def test_neither_is_silently_ignored(given):
    with pytest.warns(OptimizeWarning, match=f"{next(iter(given))}.*beside its jac"):
        nearest(1, [0, 0], NonlinearConstraint(squares, -1, 1, lambda x: 2 * x, **given))

    stored = [0.0]

    def fun(x):
        stored[0] = x @ x
        return -x.sum()

    reads_state = NonlinearConstraint(lambda x: stored[0], -1, 2, **given)
    with pytest.warns(OptimizeWarning, match=f"{next(iter(given))}.*what fun stores"):
        assert_allclose(minimize_pvm(fun, [0.1, 0.2], None, reads_state).x, 1, atol=1e-5)


def test_the_options_step_is_not_a_constraints_own():
    with pytest.warns(OptimizeWarning, match=r"eps is not used for constraints\[0\]"):
        nearest(1, [0.1, 0.1], at_most(1, squares, [[1, 1]]), eps=1e-6)


def test_a_fixed_variable_has_no_known_price():
    result = nearest(2, [0, 0], at_most(1, squares, [[1, 1]]), bounds=[(0, 1), (0.6, 0.6)])
    assert_allclose(result.x, [0.8, 0.6], atol=1e-7)
    assert_allclose(result.bound_multipliers, [0, np.nan])
