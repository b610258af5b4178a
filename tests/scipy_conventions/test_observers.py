"""disp, return_history and plot_history."""

import sys
import time

import numpy as np
import pytest
from helpers import SETS, Quadratic, portfolio, risk, risk_gradient, untimed
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from pvmin import minimize_pvm, plot_history


def table(text):
    """The printed rows of numbers."""
    rows = [line.replace("s", "").split() for line in text.splitlines()]
    return np.array([row for row in rows if row and row[0].isdigit()], dtype=float)


@pytest.mark.parametrize("options", [{"disp": True}, {"disp": 1, "iprint": 2}, {"verbose": 2}])
def test_disp_prints_a_table_and_slsqps_summary(options, capsys):
    result = portfolio(jac=risk_gradient, options=options | {"return_history": True})
    out = capsys.readouterr().out
    assert out.split()[:6] == ["NIT", "OBJFUN", "GAP", "SUPPORT", "NFEV", "TIME"]
    rows = table(out)
    assert len(rows) > 2
    assert_allclose(rows[:, 1], result.history["value"][rows[:, 0].astype(int)], rtol=1e-7)
    for line in (
        f"{result.message}    (Exit mode 0)",
        f"Current function value: {result.fun}",
        f"Iterations: {result.nit}",
        f"Function evaluations: {result.nfev}",
        f"Gradient evaluations: {result.njev}",
    ):
        assert line in out


@pytest.mark.parametrize("options", [{}, {"iprint": 2}, {"disp": True, "iprint": 0}])
def test_nothing_is_printed_otherwise(options, capfd):
    f = Quadratic.random(12)
    minimize_pvm(f, np.full(12, 9), f.jac, **SETS["polytope"].keywords(), **options)
    assert capfd.readouterr() == ("", "")


def test_the_table_is_live(capsys):
    printed = []
    portfolio(callback=lambda xk: printed.append(capsys.readouterr().out), options={"disp": True})
    assert len(table(printed[0])) >= 1


def test_the_table_is_rate_limited(capsys, monkeypatch):
    f, seen = Quadratic.random(6, condition=1e4), []
    f.centre[:] = 1 / 6
    monkeypatch.setattr(time, "perf_counter", lambda: 0.01 * len(seen))
    options = {"variant": "cgm", "maxiter": 300, "disp": True, "callback": seen.append}
    result = minimize_pvm(f, np.eye(6)[0], f.jac, **SETS["simplex"].keywords(), **options)
    rows = table(capsys.readouterr().out)
    assert result.nit == 300 and len(rows) < 50 and rows[-1, 0] > 150


def test_a_failure_is_summarized_too(capsys):
    result = portfolio(bounds=[(0, 0.1)] * 4, options={"disp": True})
    assert f"{result.message}    (Exit mode 4)" in capsys.readouterr().out


@pytest.mark.parametrize("mode", [{}, {"jac": None}, {"accelerate": False, "gap_tol": 0.01}])
@pytest.mark.parametrize("name", ["simplex", "polytope", "orthant"])
def test_history_follows_the_run_and_watching_changes_nothing(name, mode):
    region, seen = SETS[name], []
    f = Quadratic.random(region.size, seed=3, condition=3)
    given = {"fun": f, "x0": np.full(region.size, 0.5), "jac": f.jac} | region.keywords() | mode
    result = minimize_pvm(**given, return_history=True, disp=True, callback=seen.append)
    history = result.pop("history")
    assert set(history) == {"value", "gap", "support", "stage", "time", "maxcv"}
    assert {column.shape for column in history.values()} == {(result.nit + 1,)}
    assert_array_equal(history["value"][1:], [f(x) for x in seen])
    assert (history["value"][-1], history["gap"][-1]) == (result.fun, result.gap)
    assert (np.diff(history["stage"]) >= 0).all() and history["stage"][-1] <= result.nstages
    assert (np.diff(history["time"]) >= 0).all()
    assert_equal(untimed(result), untimed(minimize_pvm(**given)))


@pytest.mark.parametrize("accelerate", [True, False])
def test_on_a_simplex_history_holds_the_true_gap_and_support(accelerate):
    f, region, seen = Quadratic.distance([0.5, 0.4, 0.3, -1, -1, -1]), SETS["simplex"], []
    options = {"return_history": True, "callback": seen.append, "accelerate": accelerate}
    result = minimize_pvm(f, np.full(6, 1 / 6), f.jac, **region.keywords(), **options)
    path = [np.full(6, 1 / 6), *seen]
    assert_array_equal(result.history["support"], np.count_nonzero(path, axis=1))
    gaps = [f.jac(x) @ x - f.jac(x).min() for x in path]
    assert_allclose(result.history["gap"], gaps, atol=1e-12)


@pytest.mark.parametrize("given", [{"bounds": [(0, 0.1)] * 4}, {"fun": lambda w: np.nan}])
def test_history_is_there_even_if_the_run_never_started(given):
    assert len(portfolio(**given, options={"return_history": True}).history["value"]) == 0


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("fun", [risk, lambda w: 1.0], ids=["several iterations", "none"])
def test_plot_history_draws_gap_value_and_support(fun, pyplot):
    result = portfolio(fun, options={"return_history": True})
    figure = plot_history(result)
    figure.canvas.draw()
    for panel, key in zip(figure.axes, ("gap", "value", "support"), strict=True):
        assert key in panel.get_ylabel()
        assert_array_equal(panel.lines[0].get_ydata(), result.history[key])


def in_a_disc(**options):
    disc = {"type": "ineq", "fun": lambda x: 1 - x @ x}
    return minimize_pvm(np.sum, [2.0, 1.0], constraints=disc, return_history=True, **options)


def test_history_and_disp_show_the_violation_of_curved_rows(capsys):
    result = in_a_disc(disp=True)
    violation, out = result.history["maxcv"], capsys.readouterr().out
    assert violation[0] == pytest.approx(4) and violation[-1] == result.maxcv < 1e-8
    assert out.split()[6] == "MAXCV"
    assert_allclose(table(out)[:3, 6], violation[:3], rtol=1e-2)


def test_plot_history_draws_the_violation(pyplot):
    result = in_a_disc()
    panel = plot_history(result).axes[3]
    assert_array_equal(panel.lines[0].get_ydata(), result.history["maxcv"])


def test_plot_history_without_a_history_names_the_option():
    with pytest.raises(ValueError, match="return_history=True"):
        plot_history(portfolio())


def test_plot_history_without_matplotlib_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install"):
        plot_history(portfolio(options={"return_history": True}))
