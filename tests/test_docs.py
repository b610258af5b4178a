"""The examples run and give sensible answers, and the pages' snippets do what they show.

A page's Python blocks run in order, in one namespace. A `text` block straight after one is its
exact output.
"""

import doctest
import os
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import pvmin

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "docs" / "examples"
PAGES = sorted([*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")])
OPTIONAL = ("matplotlib", "dask")
SNIPPET = re.compile(r"^```py(?:thon)?\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
SUCCESS = "Optimization terminated successfully"


def read(path):
    return path.read_text(encoding="utf-8")


def lacks_a_package(code):
    imported = re.findall(r"^\s*(?:from|import) (\w+)", code, re.M)
    return any(name in OPTIONAL and find_spec(name) is None for name in imported)


def numbers(text):
    return [float(n) for n in re.findall(r"-?\d+\.?\d*(?:e[-+]\d+)?", text.replace(",", ""))]


def check_portfolio(lines):
    (_, theirs, their_gap, _), (_, ours, gap, _) = map(numbers, lines[-2:])
    assert lines[-1].startswith("pvmin") and lines[-1].endswith("True")
    assert theirs - their_gap <= ours <= theirs + 1e-10 and gap < 1e-6


def check_efficient_frontier(lines):
    _, volatility, _, sector = zip(*map(numbers, lines[1:-1]), strict=True)
    assert len(volatility) == 5 and list(volatility) == sorted(set(volatility))
    assert max(sector) <= 0.25
    assert "infeasible" in lines[-1] and "constraints[2]" in lines[-1]


def check_mixture_weights(lines):
    fitted = [numbers(line) for line in lines[3:]]
    assert SUCCESS in lines[0] and len(fitted) < 20
    for centre, share in ((-4, 0.2), (0, 0.5), (5, 0.3)):
        assert sum(w for c, w in fitted if abs(c - centre) < 1) == pytest.approx(share, abs=0.03)


def check_synthetic_control(lines):
    estimated, true = numbers(lines[-1])
    assert SUCCESS in lines[0] and estimated == pytest.approx(true, abs=0.2)


def check_svm_dual(lines):
    support, points, accuracy = numbers(lines[-1])
    assert SUCCESS in lines[0] and support < points / 4 and accuracy > 95


def check_traffic(lines):
    before, after = numbers(lines[2])
    assert SUCCESS in lines[0] and after < before and numbers(lines[3])[0] < 1e-5


def check_permutahedron(lines):
    # The extreme scores take the ranks 6 and 1; each close pair shares two and keeps its distance.
    assert SUCCESS in lines[0] and numbers(lines[1]) == [2.4, 6, 2.6, 4.3, 4.7, 1]


def check_cvar(lines):
    (equal, ours), (best,) = numbers(lines[1]), numbers(lines[2])
    assert SUCCESS in lines[0] and ours < equal and ours == pytest.approx(best, rel=1e-4)


def check_error_bars(lines):
    values, errors, by_curve_fit = np.array([numbers(line) for line in lines[2:]]).T
    assert SUCCESS in lines[0] and (abs(values - [0.3, 4, 0.5, 0.7]) < 3 * errors).all()
    assert errors == pytest.approx(by_curve_fit, rel=2e-2)


def check_resume(lines):
    (saved, _), (resumed, calls), (afresh, all_calls) = map(numbers, lines[2:])
    assert "Interrupted by ConnectionError" in lines[0] and SUCCESS in lines[1]
    assert saved <= resumed == pytest.approx(afresh, abs=2e-6) and calls < all_calls


def check_trajectory(lines):
    assert lines[0].startswith(SUCCESS) and numbers(lines[2]) == [1.5, 2.7]


def check_volatility_target(lines):
    (ours, volatility), (best,), (price,) = map(numbers, lines[1:])
    assert SUCCESS in lines[0] and volatility == 12 and ours == pytest.approx(best, abs=1e-4)
    assert 0 < price < ours / volatility


def check_dask_workers(lines):
    fitted, even = numbers(lines[-1])
    assert SUCCESS in lines[0] and fitted < 0.6 * even
    assert sum(numbers(lines[1])[:6]) == pytest.approx(9, abs=0.03)


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path):
    if lacks_a_package(read(script)):
        pytest.skip("needs an optional package")
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, str(script)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    globals()[f"check_{script.stem}"](done.stdout.splitlines())
    assert script.name in read(ROOT / "docs" / "examples.md")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if SNIPPET.search(read(page))], ids=lambda path: path.name
)
def test_snippets(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    request.addfinalizer(pvmin.unregister)
    text, namespace = read(page), {}
    for match in SNIPPET.finditer(text):
        code, shown = match.groups()
        if lacks_a_package(code):
            continue
        line = text.count("\n", 0, match.start(1))
        exec(compile("\n" * line + code, str(page), "exec"), namespace)
        printed = capsys.readouterr().out
        if shown is not None:
            assert printed == shown, f"{page.name}:{line}"
        elif not re.search(r"^\s*assert ", code, re.M):
            assert namespace.get("result", {}).get("success"), (
                f"{page.name}:{line} needs its output, an assert, or a successful `result`"
            )


def test_docstring_example():
    runner = doctest.DocTestRunner()
    for case in doctest.DocTestFinder().find(pvmin.minimize_pvm, globs={}):
        runner.run(case)
    assert runner.tries and not runner.failures


def test_the_reference_lists_exactly_the_public_names():
    public = {f"pvmin.{name}" for name in pvmin.__all__ if name != "domains"}
    public |= {f"pvmin.domains.{name}" for name in pvmin.domains.__all__}
    assert set(re.findall(r"^::: (\S+)", read(ROOT / "docs" / "reference.md"), re.M)) == public


def test_the_messages_that_the_manual_quotes_exist():
    source = "".join(
        read(path) for kind in ("*.py", "*.pyx") for path in (ROOT / "pvmin").rglob(kind)
    )
    joined = re.sub(r'"\n\s*f?"', "", source)
    quoted = re.findall(r"^\| `([^`]+)`", read(ROOT / "docs" / "failures.md"), re.M)
    assert quoted and [phrase for phrase in quoted if phrase not in joined] == []
