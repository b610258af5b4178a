"""Seeded random problems that reach every part of the core: ``python tests/fuzz.py FIRST LAST``.

It is meant for the build with the sanitizers. An answer need not be good: the run must end, call
`fun` only inside the set, and report truthfully. A crash or a hang names its seed.
"""

import faulthandler
import itertools
import sys
import time
import traceback
import warnings
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from helpers import Polyhedron, Recorded, diagonal
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from pvmin import minimize_pvm
from pvmin.domains import Birkhoff, Box, Hull, L1Ball, Product, Simplex

#: Ranges of the number of variables, on both sides of each size at which the core changes method.
SIZES = {(1, 9): 0.5, (9, 40): 0.25, (40, 130): 0.15, (290, 420): 0.07, (1100, 2500): 0.03}
ROWS = ("none", "simplex", "disjoint", "dense", "sparse", "many", "dependent", "empty")
SHAPES = ("quadratic", "cosh", "linear", "wavy", "entropy", "l1", "max", "steps", "float32")
HOSTILE_NUMBERS = (np.nan, np.inf, -np.inf, 1e308, -1e308, 5e-324, 0.0)
#: Every run has this `maxtime` or less, so one that is still going after `HANG` seconds is stuck.
MAXTIME, HANG = 2.0, 60


class PlantedError(Exception):
    """Raised by a callable in mid-run."""


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


@dataclass
class Objective:
    """A sum of terms in ``matrix @ (x / unit - centre)``."""

    shape: str
    matrix: sp.csr_array
    centre: np.ndarray
    unit: np.ndarray

    def both(self, x):
        z = x / self.unit
        if self.shape == "entropy":
            return (z * np.log(z) - self.centre * z).sum(), (
                np.log(z) + 1 - self.centre
            ) / self.unit
        r = self.matrix @ (z - self.centre)
        terms, slopes = r * r / 2, r
        if self.shape == "cosh":
            terms, slopes = np.cosh(r), np.sinh(r)
        elif self.shape == "linear":
            terms, slopes = r, np.ones_like(r)
        elif self.shape == "wavy":
            terms, slopes = terms + np.cos(3 * r), r - 3 * np.sin(3 * r)
        elif self.shape == "l1":
            terms, slopes = np.abs(r), np.sign(r)
        elif self.shape == "max":
            terms, slopes = np.abs(r).max(), np.sign(r) * (np.arange(len(r)) == np.abs(r).argmax())
        elif self.shape == "steps":
            terms = terms + np.floor(2 * r) / 4
        elif self.shape == "float32":
            terms, slopes = terms.astype(np.float32), r.astype(np.float32)
        return np.sum(terms), self.matrix.T @ slopes / self.unit

    def hess(self):
        """Right for the quadratic only."""
        scaled = self.matrix @ diagonal(1 / self.unit)
        return sp.csr_array(scaled.T @ scaled)


def scattered(rng, rows, n, each):
    places = np.repeat(np.arange(rows), each), rng.integers(n, size=rows * each)
    return sp.csr_array((rng.normal(size=rows * each), places), shape=(rows, n))


def objective(rng, unit):
    n = len(unit)
    matrix = diagonal(10 ** rng.uniform(-1, 0.5, n))
    if rng.random() < 0.7:
        matrix = sp.vstack([matrix * rng.choice([0, 1, 1]), scattered(rng, n // 2 + 1, n, 4)])
    return Objective(pick(rng, SHAPES), sp.csr_array(matrix), rng.normal(size=n), unit)


def polyhedron(rng, kind, inside, unit):
    """A set that holds ``unit * inside``, unless `kind` is "empty"."""
    n = len(inside)
    count = int(rng.integers(1, min(n, 120) + 1))
    if kind in ("none", "simplex"):
        matrix = np.ones((int(kind == "simplex"), n))
    elif kind == "disjoint":
        matrix = (rng.integers(count + 1, size=n) == np.arange(count)[:, None]) * rng.normal(size=n)
    elif kind == "sparse":
        matrix = scattered(rng, count, n, 3).toarray()
        matrix[:, 0] += rng.random() < 0.3
    else:
        matrix = rng.normal(size=(min(12 * n, 400) if kind == "many" else min(count, 20), n))
    if kind in ("dependent", "empty"):
        matrix = np.vstack([matrix, matrix[0], -matrix.sum(axis=0), np.zeros(n)])
    values, m = matrix @ inside, len(matrix)
    room = [0.3, 1, np.inf] if kind == "many" else [0, 0, 0.3, np.inf]
    low, high = values - rng.choice(room, m), values + rng.choice(room, m)
    lower, upper = inside - rng.choice([0, 0.5, 0.5, np.inf], n), inside + rng.choice(room[1:], n)
    if rng.random() < 0.2:
        lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    if kind == "simplex":
        low, high, lower, upper = values, values, np.zeros(n), np.full(n, np.inf)
    if kind == "empty":
        high[0], low[-3], high[-3] = values[0], values[0] + 1, np.inf
    return Polyhedron(matrix / unit, low, high, lower * unit, upper * unit)


def domain(rng, n):
    """A set given by its vertices, and a point of it."""
    order = min(int(n**0.5), 6)
    makers = (
        lambda: (Simplex(n), np.eye(1, n)[0]),
        lambda: (L1Ball(n), np.zeros(n)),
        lambda: (Box(np.zeros(n), np.ones(n)), np.zeros(n)),
        lambda: (Birkhoff(order), np.eye(order).ravel()),
        lambda: (Hull(np.vstack([np.zeros(n), rng.normal(size=(15, n))])), np.zeros(n)),
        lambda: (Product(Simplex(n), L1Ball(2)), np.eye(1, n + 2)[0]),
        *[lambda: (SimpleNamespace(vertex=lambda c: (c < 0).astype(float)), np.zeros(n))] * 4,
    )
    return pick(rng, makers)()


def nonlinear(rng, inside, unit, has_jac):
    """Balls, a kinked norm, or a function that is linear near the start only."""
    n, kind = len(inside), pick(rng, ("balls", "balls", "l1", "hinge"))
    count = int(rng.integers(1, min(n, 60 if has_jac else 4) + 1))
    groups = sp.csr_array((np.ones(n), (rng.integers(count, size=n), np.arange(n))), (count, n))
    term, slope = {
        "balls": (np.square, lambda z: 2 * z),
        "l1": (np.abs, np.sign),
        "hinge": (lambda z: z + np.maximum(z - 1.5, 0) ** 2, lambda z: np.maximum(2 * z - 2, 1)),
    }[kind]
    level = groups @ term(inside) + rng.choice([0, 0.1, 0.1, -50])
    form = pick(rng, (sp.csr_array, sp.coo_array, lambda matrix: matrix.toarray()))
    given = {"keep_feasible": rng.random() < 0.2}
    if has_jac:
        given["jac"] = lambda x: form(groups @ diagonal(slope(x / unit) / unit))
    if has_jac and rng.random() < 0.5:
        given["hess"] = lambda x, v: diagonal(2 * (groups.T @ v) / unit**2)
    low = np.where(rng.random(count) < 0.2, level, -np.inf)
    return NonlinearConstraint(lambda x: groups @ term(x / unit), low, level, **given)


def hostile(rng, function):
    """From some call on, once or for good, it raises or returns what it should not."""
    first, lasts, calls = rng.geometric(0.1), rng.random() < 0.5, 0
    kind, number = pick(rng, ("all", "one", "one", "shape", "raise")), pick(rng, HOSTILE_NUMBERS)

    def spoil(answer):
        if isinstance(answer, tuple):
            return (spoil(answer[0]), answer[1]) if first % 2 else (answer[0], spoil(answer[1]))
        array = np.array(answer.toarray() if sp.issparse(answer) else answer, dtype=float)
        if kind == "shape":
            return pick(rng, (None, "text", np.append(array, 1), array.ravel()[1:]))
        array.flat[slice(None) if kind == "all" else rng.integers(array.size)] = number
        return array

    def wrapped(*arguments):
        nonlocal calls
        calls += 1
        if calls < first or (calls > first and not lasts):
            return function(*arguments)
        if kind == "raise":
            raise PlantedError
        return spoil(function(*arguments))

    return wrapped


def derivatives(rng, f, may_difference):
    def jac(x):
        return f.both(x)[1]

    ways = [{"jac": jac}, {"fun": f.both, "jac": True}, {"partial": lambda x, i: jac(x)[i]}]
    ways += [{}, {}, {"workers": map}, {"eps": 1e-7 * f.unit}] if may_difference else []
    given = {"fun": lambda x: f.both(x)[0]} | pick(rng, ways)
    if rng.random() < 0.25:
        matrix = f.hess()
        form = pick(rng, (sp.csr_array, aslinearoperator, sp.csr_array.toarray))
        given |= pick(rng, ({"hess": lambda x: form(matrix)}, {"hessp": lambda x, p: matrix @ p}))
    return given


def options(rng, n):
    chances = [
        (0.1, {"maxfev": int(rng.geometric(0.05))}),
        (0.1, {"maxiter": int(rng.integers(6))}),
        (0.1, {"tol": 0}),
        (0.1, {"gap_tol": 10 ** rng.uniform(-14, 0)}),
        (0.1, {"delta0": 0, "epsilon0": 0}),
        (0.2, {"return_history": True}),
        (0.2, {"callback": lambda intermediate_result: None}),
    ]
    given = {"maxfev": 300 + 6 * n, "maxtime": MAXTIME}
    for chance, option in chances:
        given |= option if rng.random() < chance else {}
    return given


def draw(seed):
    """The arguments of a call, the linear set if it has one, and whether a callable is hostile."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(*list(SIZES)[rng.choice(len(SIZES), p=list(SIZES.values()))]))
    if rng.random() < 0.12:
        region, (given_set, x0) = None, domain(rng, min(n, 60))
        given = derivatives(rng, objective(rng, np.ones(len(x0))), False) | options(rng, n)
        given |= {"x0": x0, "domain": given_set, "return_weights": rng.random() < 0.3}
    else:
        unit = 10 ** (rng.uniform(-6, 6, n) * (rng.random() < 0.25))
        inside, kind = rng.random(n) * (rng.random(n) < 0.8), pick(rng, ROWS)
        region = polyhedron(rng, kind, inside, unit)
        given = derivatives(rng, objective(rng, unit), True) | options(rng, n)
        given |= region.keywords(pick(rng, (np.array, sp.csr_array)))
        given["x0"] = unit * pick(rng, (inside, np.zeros(n), inside + 3 * rng.normal(size=n)))
        if rng.random() < 0.35:
            given["constraints"].append(nonlinear(rng, inside, unit, n > 130 or rng.random() < 0.6))
        elif rng.random() < 0.1 and n < 40 and "delta0" not in given:
            given |= {"accelerate": False, "maxiter": 20}
        given["return_hess_inv"] = n < 130 and rng.random() < 0.15
    is_hostile = rng.random() < 0.3
    if is_hostile:
        # The second holds the callables of a nonlinear constraint or of an oracle.
        last = (
            given["domain"] if region is None else (given["constraints"] or [given["bounds"]])[-1]
        )
        names = ("fun", "jac", "partial", "hessp", "vertex")
        owners = (given, getattr(last, "__dict__", {}))
        places = [(o, name) for o in owners for name in names if callable(o.get(name))]
        owner, name = pick(rng, places)
        owner[name] = hostile(rng, owner[name])
    return given, region, is_hostile


def solve(given, region, is_hostile):
    fun, result = Recorded(given["fun"]), None
    with suppress(*((PlantedError, ValueError) if is_hostile else ())):
        result = minimize_pvm(**given | {"fun": fun})
    assert np.isfinite(fun.points).all(), "fun was called at a point that is not finite"
    assert fun.calls <= given["maxfev"], "maxfev was exceeded"
    if region is not None and fun.calls:
        # Terms that have all cancelled or vanished are judged by the size of their coefficients.
        region.assert_contains(fun.points, 1e-3 / np.abs(region.matrix).max(axis=0, initial=1))
    if result is not None:
        # A batch counts in full once it has gone out.
        is_cut_short = "workers" in given and "maxtime" in result.message
        assert result.nfev == fun.calls or is_cut_short, "nfev is wrong"
        assert result.status in (0, 4, 8, 9, 10, 11) and result.message
        assert not result.success or np.isfinite(result.fun), "success at no finite value"
        if fun.calls and "workers" not in given:
            assert np.array_equal(fun.points[-1], result.x), "the last call is not at x"
    return result


def clock(seed):
    """For every fifth seed, one that ends the run at a certain reading, on any machine."""
    if seed % 5:
        return time.perf_counter
    allowed = int(10 ** np.random.default_rng(seed).uniform(0, 2.5))
    readings = itertools.count()
    return lambda: next(readings) * MAXTIME / allowed


def check(seed):
    """Solve the problem with this seed; every third one again, warm."""
    given, region, is_hostile = draw(seed)
    with (
        warnings.catch_warnings(),
        np.errstate(all="ignore"),
        patch("time.perf_counter", clock(seed)),
    ):
        warnings.simplefilter("ignore")
        result = solve(given, region, is_hostile)
        if seed % 3 == 0:
            solve(given | {"warm_start": result}, region, is_hostile)


def main(first, last):
    failures = 0
    for seed in range(first, last):
        # No line break, so that the report of a sanitizer follows its seed.
        print(seed, end=" ", flush=True)
        faulthandler.dump_traceback_later(HANG, exit=True)
        try:
            check(seed)
        except Exception:
            failures += 1
            print(f"\nseed {seed}: {traceback.format_exc(limit=-2)}", flush=True)
    faulthandler.cancel_dump_traceback_later()
    print(f"\n{failures} of {last - first} problems failed.")
    return int(failures > 0)


if __name__ == "__main__":
    if len(sys.argv) != 3 or not all(argument.isdecimal() for argument in sys.argv[1:]):
        sys.exit("usage: python tests/fuzz.py FIRST LAST")
    sys.exit(main(int(sys.argv[1]), int(sys.argv[2])))
