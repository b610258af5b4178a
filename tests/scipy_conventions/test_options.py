"""SLSQP's and trust-constr's options, and bad input."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from helpers import BUDGET, EVEN, LEAST_VARIANCE, assert_solved, portfolio, risk, risk_gradient
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeWarning

import pvmin
from pvmin import minimize_pvm

SLSQP = {
    "maxiter": 100,
    "ftol": 1e-6,
    "iprint": 1,
    "disp": False,
    "eps": 1.4901161193847656e-08,
    "finite_diff_rel_step": None,
    "workers": None,
}
TRUST_CONSTR = {
    "xtol": 1e-8,
    "gtol": 1e-8,
    "barrier_tol": 1e-8,
    "sparse_jacobian": None,
    "maxiter": 1000,
    "verbose": 0,
    "finite_diff_rel_step": None,
    "initial_constr_penalty": 1.0,
    "initial_tr_radius": 1.0,
    "initial_barrier_parameter": 0.1,
    "initial_barrier_tolerance": 0.1,
    "factorization_method": None,
    "disp": False,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options",
    [SLSQP, TRUST_CONSTR, {"maxiter": 1e4}, {"maxiter": np.int64(99), "disp": 0}, {"ftol": 1e-20}],
)
def test_scipys_options_are_accepted_in_silence(options, capfd):
    assert_solved(portfolio(options=options, tol=1e-7), LEAST_VARIANCE)
    assert capfd.readouterr() == ("", "")


def test_an_unknown_option_is_a_warning():
    with pytest.warns(OptimizeWarning, match="Unknown solver options: maxitr"):
        assert_solved(portfolio(options={"maxitr": 1}), LEAST_VARIANCE)


def test_the_warning_points_at_the_users_call():
    with pytest.warns(OptimizeWarning) as caught:
        minimize_pvm(risk, EVEN, maxitr=1)
        scipy.optimize.minimize(risk, EVEN, method=pvmin.pvm, options={"maxitr": 1})
        with pvmin.register():
            pvmin.minimize(risk, EVEN, method="pvm", options={"maxitr": 1})
    assert [warning.filename for warning in caught] == [__file__] * 3


def test_a_zero_dimensional_array_serves_as_an_option():
    options = {"ftol": 1e-9, "maxiter": 99, "eps": 1e-8, "disp": False, "accelerate": True}
    result = portfolio(options={name: np.array(value) for name, value in options.items()})
    assert_solved(result, LEAST_VARIANCE)


def test_the_tolerances_can_be_switched_off():
    assert_solved(portfolio(options={"delta0": 0, "epsilon0": 0}), LEAST_VARIANCE)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tol", -1),
        ("ftol", np.nan),
        ("gtol", "small"),
        ("gap_tol", -1e-9),
        ("maxiter", -1),
        ("maxiter", "-100"),
        ("maxfev", 0),
        ("maxtime", -1.5),
        ("eps", 0),
        ("finite_diff_rel_step", np.inf),
        ("workers", 0),
        ("workers", 1.5),
        ("domain", "simplex"),
        ("partial", 3),
        ("accelerate", "no"),
        ("variant", "fw"),
        ("step", "wolfe"),
        ("lipschitz", 0),
        ("delta0", -1),
        ("epsilon0", 1),
        ("nu", 0),
        ("beta", 1),
        ("theta", 1.5),
        ("return_weights", "yes"),
        ("return_hess_inv", "yes"),
        ("warm_start", [0.5, 0.5]),
        ("jac", "4-point"),
        ("callback", 7),
        ("hessp", 7),
        ("hess", [[2.0]]),
    ],
)
def test_a_bad_option_is_named_with_what_came_and_what_was_expected(name, value):
    with pytest.raises(ValueError, match=rf"^{name} .*expected") as caught:
        minimize_pvm(risk, EVEN, **{name: value})
    assert repr(value) in str(caught.value)


BAD = {
    "x0 with nan": ({"x0": [0, np.nan, 0, 0]}, r"x0\[1\].*nan.*finite"),
    "x0 with inf": ({"x0": [0, 0, np.inf, 0]}, r"x0\[2\].*inf.*finite"),
    "x0 a matrix": ({"x0": np.ones((2, 2))}, r"x0.*\(2, 2\).*vector"),
    "x0 empty": ({"x0": []}, r"x0.*\(0,\)"),
    "x0 of words": ({"x0": list("abcd")}, "x0.*numbers"),
    "fun not callable": ({"fun": 3.0}, "fun.*3.0.*callable"),
    "fun returns a vector": ({"fun": lambda w: w}, r"fun.*\(4,\).*one real number"),
    "fun returns nothing": ({"fun": lambda w: None}, "fun.*None.*one real number"),
    "fun returns a complex": ({"fun": lambda w: 1j}, "fun.*complex.*real"),
    "jac=True forgotten": ({"fun": lambda w: (risk(w), risk_gradient(w))}, "fun.*jac=True"),
    "jac=True by mistake": ({"jac": True}, "fun.*jac=True.*gradient"),
    "jac too short": ({"jac": lambda w: w[:3]}, r"jac.*\(3,\).*4"),
    "jac a scalar": ({"jac": lambda w: 1.0}, "jac.*float.*4"),
    "hess too small": ({"jac": risk_gradient, "hess": lambda w: np.eye(3)}, r"hess.*3, 3.*4, 4"),
    "hessp too short": ({"jac": risk_gradient, "hessp": lambda w, p: p[:3]}, r"hessp.*\(3,\).*4"),
    "partial too long": ({"partial": lambda w, i: np.ones(9)}, r"partial.*\(9,\).*4"),
    "eps too short": ({"eps": [1e-8] * 3}, "eps.*3.*4"),
    "too few bounds": ({"bounds": [(0, 1)] * 3}, "bounds.*3.*4"),
    "Bounds too short": ({"bounds": Bounds([0] * 3, 1)}, r"bounds.*\(3,\).*4"),
    "bounds in triples": ({"bounds": [(0, 1, 2)] * 4}, "bounds.*pair"),
    "bounds crossed": ({"bounds": [(0, 1), (2, 1), (0, 1), (0, 1)]}, "bounds.*index 1.*lower"),
    "bounds at infinity": ({"bounds": [(np.inf, None)] * 4}, "bounds.*inf.*no number"),
    "bounds in a dict": ({"bounds": dict.fromkeys(range(4), (0, 1))}, "bounds is a dict.*order"),
    "bounds in a set": ({"bounds": {0, 1}}, "bounds is a set"),
    "bounds as two rows": ({"bounds": np.array([[0] * 4, [1] * 4])}, "bounds.*pair"),
    "bounds of words": ({"bounds": [("low", "high")] * 4}, "bounds.*pair"),
    "matrix too narrow": (
        {"constraints": [BUDGET, LinearConstraint(np.ones(3), 0, 1)]},
        r"constraints\[1\].*\(1, 3\).*4",
    ),
    "matrix with nan": (
        {"constraints": LinearConstraint([[1, 1, 1, 1], [1, np.nan, 1, 1]], 0, 1)},
        r"constraints\[0\].*nan.*row 1",
    ),
    "sparse matrix with inf": (
        {"constraints": LinearConstraint(sp.csr_array([[1, np.inf, 1, 1]]), 0, 1)},
        r"constraints\[0\].*inf",
    ),
    "sides of two lengths": (
        {"constraints": NonlinearConstraint(lambda w: w[:2], [0] * 3, [1] * 2)},
        r"constraints\[0\].*3 lower.*2 upper",
    ),
    "sides too long": (
        {"constraints": NonlinearConstraint(lambda w: w[:2], [0] * 3, 1)},
        r"constraints\[0\].*\(3,\).*2",
    ),
    "unknown type": (
        {"constraints": {"type": "le", "fun": sum}},
        r"constraints\[0\].*'le'.*'ineq'",
    ),
    "no type": ({"constraints": {"fun": sum}}, r"constraints\[0\].*type"),
    "no function": ({"constraints": {"type": "eq"}}, r"constraints\[0\].*fun"),
    "bare function": ({"constraints": [BUDGET, sum]}, r"constraints\[1\].*dict"),
    "function returns a truth value": (
        {"constraints": {"type": "ineq", "fun": lambda w: w.sum() <= 1}},
        r"constraints\[0\]",
    ),
    "no Lipschitz constant": ({"step": "lipschitz"}, "needs lipschitz="),
    "no slope tolerance": ({"delta0": 0, "accelerate": False}, "delta0.*accelerate=False"),
    "no weight tolerance": ({"epsilon0": 0, "variant": "mdm"}, "epsilon0.*accelerate=False"),
    "accelerated baseline": ({"variant": "cgm", "accelerate": True}, "accelerate.*cgm"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_is_named(name):
    given, pattern = BAD[name]
    with pytest.raises(ValueError, match=pattern):
        minimize_pvm(**{"fun": risk, "x0": EVEN, "constraints": BUDGET} | given)
