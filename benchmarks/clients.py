"""Libraries that call SLSQP, as they are and under `pvmin.register(replace_slsqp=True)`.

Run it in an environment of its own:

    pip install arch statsmodels PyPortfolioOpt pysyncon lifelines lmfit openmdao ffn
    pip install pytest pytest-timeout flaky parameterized

The tests are those in each wheel, and client_scenarios.py where a wheel has none. To add lmfit's
and pysyncon's own, unpack their sdists in FOLDER/sources. The first run finds the tests that reach
SLSQP, which takes minutes, and keeps its findings in FOLDER beside pytest's output. Later runs take
a fixed sample of those that passed within a third of the time limit. Exits with 1 if one of them
fails with pvmin.
"""

from __future__ import annotations

import json
import os
import re
import subprocess
import sys
import tempfile
import zlib
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .cli import names_from, output_folder, parser_for, positive
from .report import duration, progress, table, versions_line

#: For each test: whether it `passed`, whether it `reached` SLSQP, its `seconds`, and `why` not.
Outcomes = dict[str, dict[str, Any]]

HERE = Path(__file__).parent
#: For each library: the module, and what marks a test file that may reach SLSQP.
LIBRARIES = {
    "arch": ("arch", r"from arch\.univariate.*\.fit\("),
    "statsmodels": ("statsmodels", r"(?i)slsqp|method=.l1.[,)]|discrete.*fit_regularized"),
    "PyPortfolioOpt": ("pypfopt", ""),
    "pysyncon": ("pysyncon", r"\.fit\(|w_optimize"),
    "lifelines": ("lifelines", ""),
    "lmfit": ("lmfit", r"(?i)slsqp"),
    "OpenMDAO": ("openmdao", r"ScipyOptimizeDriver"),
    "ffn": ("ffn", ""),
}


def test_files(library: str, folder: Path) -> dict[Path, list[str]]:
    """The files to search, under the root that their tests' names start from."""
    module, mark = LIBRARIES[library]
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        raise SystemExit(f"error: {library} is not installed; see --help")
    installed = Path(spec.origin).parent
    found = {}
    for place in (installed, *folder.glob(f"sources/{module}-*/tests")):
        found[place.parent] = [
            path.relative_to(place.parent).as_posix()
            for path in sorted(place.rglob("test_*.py"))
            if re.search(mark, path.read_text(encoding="utf-8"), re.S)
        ]
    if not found[installed.parent]:
        found[HERE] = [f"client_scenarios.py::Test_{module}"]
    return {root: files for root, files in found.items() if files}


def run(root: Path, files: list[str], tests: list[str], limit: float, output: Path) -> Outcomes:
    """Run these tests with pvmin or, given none, all with SLSQP. After a crash, go on."""
    outcomes: Outcomes = {}
    with tempfile.TemporaryDirectory() as scratch, output.open("a", encoding="utf-8") as printed:
        log, plan, settings = (Path(scratch, name) for name in ("log", "plan", "pytest.ini"))
        log.touch()
        settings.touch()
        path = os.pathsep.join(filter(None, [str(HERE.parent), os.environ.get("PYTHONPATH")]))
        env = {"PYTHONPATH": path, "PVMIN_CLIENT_PLAN": str(plan), "MPLBACKEND": "Agg"}
        env |= {"OPENMDAO_REPORTS": "0", "PYTHONHASHSEED": "0"}
        command = [sys.executable, "-m", "pytest", "-p", "benchmarks.client_plugin", "-q"]
        command += [f"-c{settings}", f"--rootdir={root}", f"--confcutdir={root}", "--tb=short"]
        command += ["-pno:cacheprovider", "--continue-on-collection-errors", "--disable-warnings"]
        command += [f"--timeout={limit}", *(str(root / file) for file in files)]
        while True:
            done = list(outcomes)
            fields = {"tests": tests, "done": done, "replace": bool(tests), "limit": limit}
            plan.write_text(json.dumps({**fields, "log": str(log)}), encoding="utf-8")
            subprocess.run(
                command, cwd=scratch, env=os.environ | env, stdout=printed, stderr=printed
            )
            entries = [json.loads(line) for line in log.read_text(encoding="utf-8").splitlines()]
            outcomes = dict(entries)
            if len(outcomes) == len(done) or entries[-1][1]["seconds"]:
                return outcomes


def baseline(library: str, folder: Path, limit: float) -> Outcomes:
    """The tests that reach SLSQP, and how they end with it."""
    cache = folder / f"{library}-{metadata.version(library)}-scipy-{metadata.version('scipy')}.json"
    if not cache.exists():
        progress(f"{library}: finding the tests that reach SLSQP")
        found: Outcomes = {}
        for root, files in test_files(library, folder).items():
            found |= run(root, files, [], limit, folder / f"{library}-slsqp.log")
        reached = {test: outcome for test, outcome in found.items() if outcome["reached"]}
        if not reached:
            raise SystemExit(f"error: no test reached SLSQP; see {folder / library}-slsqp.log")
        cache.write_text(json.dumps(reached, indent=1), encoding="utf-8")
    return dict(json.loads(cache.read_text(encoding="utf-8")))


def sample(known: Outcomes, pattern: str, budget: float, longest: float) -> list[str]:
    """In an order that the names fix, the tests that fit in `budget` of SLSQP's seconds."""
    chosen = []
    for test in sorted(known, key=lambda test: zlib.crc32(test.encode())):
        if (
            pattern in test
            and known[test]["passed"]
            and known[test]["seconds"] <= min(budget, longest)
        ):
            budget -= known[test]["seconds"]
            chosen.append(test)
    return sorted(chosen)


def with_pvmin(library: str, tests: list[str], folder: Path, limit: float) -> Outcomes:
    output = folder / f"{library}-pvmin.log"
    output.unlink(missing_ok=True)
    absent = {"passed": False, "reached": False, "seconds": 0.0, "why": f"not run; see {output}"}
    outcomes = dict.fromkeys(tests, absent)
    for root, files in test_files(library, folder).items():
        if used := [file for file in files if any(test.startswith(file) for test in tests)]:
            outcomes |= run(root, used, tests, limit, output)
    return outcomes


def judge_loss(outcome: dict[str, Any], theirs: float | None) -> None:
    if (
        theirs is not None
        and outcome["passed"]
        and not outcome["loss"] <= theirs + 1e-5 * max(1, abs(theirs))
    ):
        outcome.update(passed=False, why=f"loss {outcome['loss']:.9g}; SLSQP's is {theirs:.9g}")


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("clients", __doc__)
    add = parser.add_argument
    add("folder", type=output_folder, metavar="FOLDER")
    add("--libraries", type=names_from(LIBRARIES), default=list(LIBRARIES), help="default: all")
    add("-k", default="", metavar="TEXT", help="only the tests with this in their name")
    add("--budget", type=positive, default=40.0, help="SLSQP's seconds for a library; default 40")
    add("--limit", type=positive, default=30.0, help="seconds for one test; default 30")
    add("--survey", action="store_true", help="only find the tests that reach SLSQP")
    args = parser.parse_args(arguments)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    folder, rows, lost = args.folder.resolve(), [], []
    for library in args.libraries:
        known = baseline(library, folder, args.limit)
        tests = sample(known, args.k, args.budget, args.limit / 3)
        progress(f"{library}: {len(known)} tests reach SLSQP, and {len(tests)} are chosen")
        if args.survey or not tests:
            continue
        ours = with_pvmin(library, tests, folder, args.limit)
        for test in tests:
            judge_loss(ours[test], known[test].get("loss"))
        passed, leaked = (sum(ours[test][key] for test in tests) for key in ("passed", "reached"))
        times = [duration(sum(side[test]["seconds"] for test in tests)) for side in (known, ours)]
        name = f"{library} {metadata.version(library)}"
        rows.append([name, len(known), len(tests), passed, leaked, *times])
        lost += [f"- `{test}`: {ours[test]['why']}" for test in tests if not ours[test]["passed"]]
    if args.survey:
        return 0
    if not rows:
        parser.exit(2, "error: no test was chosen\n")
    header = ["library", "reach SLSQP", "sampled, pass with SLSQP", "pass with pvmin"]
    print(table([*header, "still reach SLSQP", "SLSQP's time", "pvmin's time"], rows))
    print("\n".join(["Tests that pass only with SLSQP:\n", *(lost or ["None."]), ""]))
    print(versions_line())
    return int(bool(lost))


if __name__ == "__main__":
    raise SystemExit(main())
