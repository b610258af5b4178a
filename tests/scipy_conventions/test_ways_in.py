"""method=pvm, pvmin.minimize, register, and SciPy's global optimizers."""

import inspect
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import scipy.optimize
from helpers import BUDGET, EVEN, LEAST_VARIANCE, LONG_ONLY, assert_solved, portfolio, risk, untimed
from numpy.testing import assert_allclose, assert_equal
from scipy.optimize import basinhopping, dual_annealing, minimize, shgo

import pvmin
from pvmin import pvm

GIVEN = {"bounds": LONG_ONLY, "constraints": BUDGET}


@pytest.fixture
def registered():
    pvmin.register()
    yield
    pvmin.unregister()


def test_every_way_in_gives_the_same_result(registered):
    direct = pvmin.minimize_pvm(risk, EVEN, tol=1e-8, maxiter=50, **GIVEN)
    assert_solved(direct, LEAST_VARIANCE)
    for way in (pvmin.minimize, scipy.optimize.minimize):
        for method in (pvm, "pvm", "PVM"):
            result = way(risk, EVEN, method=method, tol=1e-8, options={"maxiter": 50}, **GIVEN)
            assert_equal(untimed(result), untimed(direct))


def test_positional_arguments_keep_scipys_order(registered):
    for way in (pvmin.minimize, scipy.optimize.minimize):
        result = way(risk, EVEN, (), "pvm", None, None, None, LONG_ONLY, BUDGET)
        assert_solved(result, LEAST_VARIANCE)


@pytest.mark.parametrize("method", ["SLSQP", None])
def test_other_methods_go_on_to_scipy(method, registered):
    expected = untimed(minimize(risk, EVEN, method=method, **GIVEN))
    for way in (pvmin.minimize, scipy.optimize.minimize):
        assert_equal(untimed(way(risk, EVEN, method=method, **GIVEN)), expected)


def test_register_is_idempotent_and_can_be_undone(registered):
    patched = scipy.optimize.minimize
    pvmin.register()
    assert scipy.optimize.minimize is patched is not minimize
    assert inspect.signature(patched) == inspect.signature(minimize)
    for _ in range(2):
        pvmin.unregister()
        assert scipy.optimize.minimize is minimize


def test_a_name_imported_before_register_keeps_scipys_function(registered):
    with pytest.raises(ValueError, match="Unknown solver"):
        minimize(risk, EVEN, method="pvm")


def library(monkeypatch, name):
    """A module that imports SciPy's functions by name, now."""
    module = ModuleType(name)
    exec("from scipy.optimize import fmin_slsqp, minimize as solve", vars(module))
    monkeypatch.setitem(sys.modules, name, module)
    return module


def test_replacing_slsqp_takes_its_name_and_the_default_under_constraints():
    theirs = scipy.optimize.minimize, scipy.optimize.fmin_slsqp
    with pvmin.register(replace_slsqp=True):
        solve = scipy.optimize.minimize
        assert "gap" in solve(risk, EVEN, method="slsqp")
        assert "gap" in solve(risk, EVEN, **GIVEN)
        assert "gap" in solve(risk, EVEN, (), None, None, None, None, LONG_ONLY, BUDGET)
        assert "gap" not in solve(risk, EVEN, bounds=LONG_ONLY, constraints=[])
        assert "gap" not in solve(risk, EVEN, method="BFGS")
        assert scipy.optimize.fmin_slsqp is pvmin.fmin_slsqp
    assert (scipy.optimize.minimize, scipy.optimize.fmin_slsqp) == theirs


def test_replacing_slsqp_reaches_a_library_whenever_it_was_imported(monkeypatch):
    early, theirs = library(monkeypatch, "early"), scipy.optimize.fmin_slsqp
    with pvmin.register(replace_slsqp=True):
        late = library(monkeypatch, "late")
    for _ in range(2):
        assert early.solve is minimize and early.fmin_slsqp is theirs
        assert "gap" not in late.solve(risk, EVEN, method="SLSQP")
        pvmin.register(replace_slsqp=True)
        try:
            for module in (early, late):
                assert "gap" in module.solve(risk, EVEN, method="SLSQP")
                assert module.fmin_slsqp is pvmin.fmin_slsqp
        finally:
            pvmin.unregister()


def test_a_with_block_undoes_only_its_own_call(registered):
    with pvmin.register(replace_slsqp=True):
        with pvmin.register():
            pass
        assert "gap" in scipy.optimize.minimize(risk, EVEN, method="SLSQP")
    assert "gap" not in scipy.optimize.minimize(risk, EVEN, method="SLSQP")
    assert "gap" in scipy.optimize.minimize(risk, EVEN, method="pvm")


def test_registered_options_reach_the_calls_that_are_taken_over_and_the_callers_own_win():
    with pvmin.register(replace_slsqp=True, options={"maxiter": 1, "return_history": True}):
        solve = scipy.optimize.minimize
        for method in ("pvm", "SLSQP", None):
            assert solve(risk, EVEN, method=method, **GIVEN).nit == 1
            own = solve(risk, EVEN, method=method, options={"maxiter": 2}, **GIVEN)
            assert own.nit == 2 and "history" in own
        assert solve(risk, EVEN, method=pvm, **GIVEN).success
        assert solve(risk, EVEN, method="BFGS").success


def test_registered_options_reach_fmin_slsqp_and_its_arguments_win(capsys):
    call = {"func": risk, "x0": EVEN, "f_eqcons": lambda w: w.sum() - 1, "full_output": True}
    with pvmin.register(replace_slsqp=True, options={"maxiter": 1, "disp": True}):
        assert scipy.optimize.fmin_slsqp(**call)[2:4] == (1, 9)
        assert capsys.readouterr().out.count("Exit mode") == 1
        assert scipy.optimize.fmin_slsqp(**call, iter=100, iprint=0)[3] == 0
        assert capsys.readouterr().out == ""
    assert pvmin.fmin_slsqp(**call, iprint=0)[3] == 0


def test_registered_options_last_for_their_block(registered):
    def iterations():
        return scipy.optimize.minimize(risk, EVEN, method="pvm", **GIVEN).nit

    with pvmin.register(options={"maxiter": 1}):
        with pvmin.register(options={"maxiter": 2}):
            assert iterations() == 2
        with pvmin.register():
            assert iterations() == 1
    assert iterations() > 2


@pytest.mark.parametrize("options", [{"maxiter": -1}, ["maxiter"]])
def test_bad_options_are_refused_before_anything_is_registered(options):
    with pytest.raises(ValueError, match=r"(maxiter|options) is .*; expected"):
        pvmin.register(options=options)
    assert scipy.optimize.minimize is minimize


def test_fmin_slsqp_has_scipys_signature():
    ours, theirs = (
        [(p.name, p.default) for p in inspect.signature(module.fmin_slsqp).parameters.values()]
        for module in (pvmin, scipy.optimize)
    )
    assert ours == theirs


@pytest.mark.parametrize(
    "given",
    [
        {"eqcons": [lambda x, t: x.sum() - t], "ieqcons": [lambda x, t: 0.3 - x[0]]},
        {
            "f_eqcons": lambda x, t: [x.sum() - t],
            "fprime_eqcons": lambda x, t: [[1, 1]],
            "bounds": [(0, 0.3), (0, 1)],
            "fprime": lambda x, t: 2 * x,
        },
        {"f_ieqcons": lambda x, t: [x.sum() - t, 0.3 - x[0]], "epsilon": 1e-7},
    ],
)
def test_fmin_slsqp_returns_what_scipys_does(given, capsys):
    call = {"func": lambda x, t: x @ x, "x0": [0, 1], "args": [1]} | given
    x, value, _, status, message = pvmin.fmin_slsqp(**call, full_output=True, disp=0)
    assert (status, capsys.readouterr().out) == (0, "") and value == pytest.approx(0.58)
    assert_allclose([x, pvmin.fmin_slsqp(**call)], [[0.3, 0.7]] * 2, atol=1e-6)
    assert capsys.readouterr().out.startswith(message)


def test_importing_patches_nothing_and_needs_no_extra():
    script = (
        "import sys, scipy.optimize as so; before = so.minimize;"
        "sys.modules.update(matplotlib=None, dask=None, typing_extensions=None);"
        "import pvmin; assert so.minimize is before;"
        "assert pvmin.minimize_pvm(lambda x: x @ x, [1, 2]).success;"
        "assert pvmin.domains.Simplex(2).size == 2 and not hasattr(pvmin, 'other')"
    )
    root = Path(pvmin.__file__).parents[1]
    subprocess.run([sys.executable, "-c", script], cwd=root, check=True, timeout=120)


def wells(w):
    return np.cos(4 * np.pi * w[0]) + 0.5 * w[0] + (w[1] - 0.75) ** 2 / 2


DEEPEST = 0.25 - np.arcsin(0.5 / (4 * np.pi)) / (4 * np.pi)


def test_inside_basinhopping():
    local = {"method": pvm, "bounds": [(0, 1)] * 2, "constraints": BUDGET}
    result = basinhopping(wells, [0.8, 0.2], niter=15, minimizer_kwargs=local, seed=1)
    assert_allclose(result.x, portfolio(wells, [0.25, 0.75], bounds=[(0, 1)] * 2).x, atol=1e-5)
    assert result.fun < -0.87 and result.minimization_failures == 0


def test_inside_dual_annealing():
    local = {"method": pvm, "bounds": [(0, 1)] * 2}
    result = dual_annealing(wells, [(0, 1)] * 2, maxiter=20, minimizer_kwargs=local, seed=1)
    assert_allclose(result.x, [DEEPEST, 0.75], atol=1e-5)


def test_inside_shgo():
    limit = {"type": "ineq", "fun": lambda w: 0.7 - w[1]}
    given = {"n": 32, "sampling_method": "sobol", "minimizer_kwargs": {"method": pvm}}
    result = shgo(wells, [(0, 1)] * 2, constraints=limit, **given)
    assert_allclose(result.x[0], DEEPEST, atol=1e-5)
    assert result.x[1] <= 0.7
