"""The benchmarks run at toy sizes, and their judges catch wrong answers."""

import json
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from benchmarks import (
    ablation,
    everyday,
    fits,
    growth,
    kinks,
    nonconvex,
    nonlinear,
    paper,
    qp_set,
    race,
    scans,
    simulations,
    smoke,
    sparse,
)
from benchmarks.heat import run_heat
from benchmarks.smooth_problems import CASES
from benchmarks.solvers import PACKAGES, SOLVERS
from benchmarks.workloads import WORKLOADS

pytestmark = pytest.mark.filterwarnings("ignore")

PROBLEMS = [make(0, 0.02) for make in WORKLOADS.values()] + [c.problem for c in CASES.values()]
#: The nearest point of the simplex to (1, 0.5, -1) is (0.75, 0.25, 0).
PROJECTION = {
    "P": sp.csc_matrix(2 * np.eye(3)),
    "q": [-2.0, -1.0, 2.0],
    "r": 2.25,
    "A": sp.csc_matrix(np.vstack([np.ones(3), [1, 0, 2], np.eye(3)])),
    "l": [1, -1e20, 0, 0, 0],
    "u": [1, 5, 1e20, 0.5, 1e20],
}


@pytest.fixture
def folder(tmp_path):
    scipy.io.savemat(tmp_path / "TOY.mat", PROJECTION)
    (tmp_path / "optima.json").write_text('{"TOY": 1.125}')
    return tmp_path


@pytest.fixture
def liar(monkeypatch):
    """In pvmin's place, a solver that claims success at the start."""
    monkeypatch.setitem(SOLVERS, "pvmin", lambda p, objective, tight=False: (p.x0, True))


def refusal(capsys, main, *arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert stop.value.code == 2
    return capsys.readouterr().err


@pytest.mark.parametrize("p", PROBLEMS, ids=lambda p: p.name)
def test_gradients_match_values(p):
    direction = np.random.default_rng(0).normal(size=len(p.x0))
    x = p.x0 + 1e-4 * np.abs(direction)
    slope = (p.value(x + 1e-7 * direction) - p.value(x - 1e-7 * direction)) / 2e-7
    assert p.fg(x)[1] @ direction == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("peer", ["nlopt", "uno", "ipopt"])
@pytest.mark.parametrize("name", ["transport", "sector_portfolio", "dose_response"])
def test_a_peer_is_handed_the_same_problem(peer, name):
    pytest.importorskip(PACKAGES[peer])
    heat = run_heat(WORKLOADS[name](0, 0.02), 0.02, ["pvmin", peer], 20.0)
    assert heat.finishes["pvmin"].seconds and heat.fastest_rival() == peer


def test_race_writes_its_table_json_and_plot(tmp_path, capsys):
    chosen = "--workloads portfolio,max_sharpe --solvers pvmin,slsqp --scales 0.02,0.04 --limit 20"
    assert race.main([*chosen.split(), "--out", str(tmp_path)]) == 0
    record = json.loads((tmp_path / "race.json").read_text())
    assert record["versions"]["scipy"] == scipy.__version__
    assert [heat["finishes"]["pvmin"]["seconds"] > 0 for heat in record["heats"]] == [True] * 4
    assert (tmp_path / "race.md").read_text() == capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == (1 if find_spec("matplotlib") else 0)


def test_race_does_not_take_pvmin_at_its_word(liar, tmp_path, capsys):
    chosen = "--workloads portfolio --solvers pvmin,slsqp --scales 0.02"
    assert race.main([*chosen.split(), "--out", str(tmp_path)]) == 1
    assert "pvmin missed: portfolio" in capsys.readouterr().out


def test_a_peer_that_never_finishes_is_charged_the_limit(monkeypatch):
    def stuck(p, objective, tight=False):
        raise TimeoutError

    monkeypatch.setitem(SOLVERS, "slsqp", stuck)
    heat = run_heat(WORKLOADS["portfolio"](0, 0.02), 0.02, ["pvmin", "slsqp"], 20.0)
    assert race.cell(heat, "slsqp") == "> 20 s" and heat.speedup_text().startswith(">")
    assert heat.speedup() == 20.0 / heat.finishes["pvmin"].seconds


@pytest.mark.parametrize(
    "bad", ["--workloads nope", "--solvers nope", "--scales 1,0", "--limit x", "--seed -1"]
)
def test_race_refuses_bad_arguments(bad, capsys, tmp_path):
    assert bad.split()[0] in refusal(capsys, race.main, *bad.split(), "--out", tmp_path)


def test_qp_set_solves_multiplied_and_shuffled(folder):
    stress = "--multipliers 1e-6,1,1e6 --shuffle 3 --need 1"
    assert qp_set.main([str(folder), *stress.split()]) == 0
    assert qp_set.main([str(folder), "TOY", "--need", "2"]) == 1


@pytest.mark.parametrize("multiplier", ["1e-6", "1", "1e6"])
def test_qp_set_fails_on_a_false_success(folder, multiplier, capsys):
    (folder / "optima.json").write_text('{"TOY": 1.12}')
    assert qp_set.main([str(folder), "--multipliers", multiplier]) == 1
    assert "FALSE SUCCESS" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_qp_set_reads_optima_saved_on_windows(folder, encoding):
    (folder / "optima.json").write_text('{"TOY": 1.125}\r\n', encoding=encoding)
    assert qp_set.main([str(folder), "--need", "1"]) == 0


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("optima.json", None, "expected a JSON object"),
        ("optima.json", "{", "not JSON"),
        ("optima.json", "[1]", "expected a JSON object"),
        ("optima.json", '{"TOY": NaN}', "finite number"),
        ("optima.json", '{"OTHER": 1}', "OTHER.mat is missing"),
        ("TOY.mat", None, "no .mat file"),
        ("TOY.mat", "a web page", "not a MATLAB file"),
        ("TOY.mat", {"P": np.eye(3)}, "lacks q, r, A, l, u"),
        ("TOY.mat", PROJECTION | {"q": [1.0, 2.0]}, "shapes"),
        ("TOY.mat", PROJECTION | {"q": "text"}, "numeric"),
        ("TOY.mat", PROJECTION | {"r": np.nan}, "nan"),
        ("TOY.mat", PROJECTION | {"A": np.ones((5, 3))}, "identity"),
        ("TOY.mat", PROJECTION | {"P": np.triu(np.ones((3, 3)))}, "symmetric"),
    ],
)
def test_qp_set_explains_a_malformed_folder(folder, capsys, name, content, expected):
    (folder / name).unlink()
    if isinstance(content, dict):
        scipy.io.savemat(folder / name, content)
    elif content:
        (folder / name).write_text(content)
    assert expected in refusal(capsys, qp_set.main, folder)


def test_qp_set_explains_a_wrong_name(folder, capsys):
    assert "not a folder" in refusal(capsys, qp_set.main, folder / "absent")
    assert "no optimum for 'TYO'" in refusal(capsys, qp_set.main, folder, "TYO")


def test_nonconvex_fails_on_a_false_success(liar):
    assert nonconvex.main(["--problems", "wood", "--solvers", "pvmin"]) == 1


def test_nonconvex_tells_a_local_minimum_from_a_false_success():
    case = CASES["economies_of_scale"]
    at_worst_vertex = replace(case, problem=replace(case.problem, x0=np.eye(20)[-1]))
    assert nonconvex.run("slsqp", at_worst_vertex, True, 20.0).verdict == nonconvex.LOCAL


def test_smoke_fails_over_budget(monkeypatch, tmp_path):
    monkeypatch.setattr(smoke, "WORKLOAD_BUDGETS", {"portfolio": 1})
    monkeypatch.setattr(smoke, "CASE_BUDGETS", {})
    assert smoke.main(["--out", str(tmp_path)]) == 1
    assert "OVER BUDGET" in (tmp_path / "smoke.md").read_text()


@pytest.mark.parametrize(
    ("module", "arguments", "expected"),
    [
        (ablation, "--workloads portfolio --scale 0.02 --limit 0.05", "tolerances off"),
        (everyday, "--workloads textbook,bounded_fit", "pvmin missed: none"),
        (scans, "--workloads portfolio --scale 0.1 --sizes 50 --slsqp", "partial, off"),
        (nonlinear, "--sizes 4 --peers slsqp", "speed-up"),
        (sparse, "--sizes 150 --workloads detumble", "detumble"),
        (kinks, "--scale 0.03", "QP or LP form"),
        (simulations, "--workloads redundant_arm", "where both arrive"),
        (fits, "--workloads logistic", "least_squares"),
        (growth, "--largest 2000 --workloads label_smoothing,transport", "2,000"),
        (nonconvex, "--problems hs24,wood", "SLSQP, no jac"),
        (paper, "--tables 5", "286 / 17,080"),
    ],
    ids=[
        "ablation",
        "everyday",
        "scans",
        "nonlinear",
        "sparse",
        "kinks",
        "simulations",
        "fits",
        "growth",
        "nonconvex",
        "paper",
    ],
)
def test_the_other_benchmarks_print_tables(module, arguments, expected, capsys):
    assert module.main(arguments.split()) == 0
    assert expected in capsys.readouterr().out
