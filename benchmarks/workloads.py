"""Jobs that people hand to SLSQP. `seed` changes the data, and `k` scales the size.

On each, every stationary point is a global minimum, so all solvers head for one value.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.spatial.distance import cdist
from scipy.special import expit

from .bands import banded, diagonal
from .problem import Array, Problem, ValueAndGradient, quadratic


def _size(wish: float, least: int = 20) -> int:
    """Below some size, a job's constraints leave no room, or no point."""
    return max(least, int(wish))


def _on_simplex(
    name: str, fg: ValueAndGradient, n: int, total: float = 1.0, **more: Any
) -> Problem:
    x0 = np.full(n, total / n)
    return Problem(name, fg, x0, np.ones((1, n)), total, total, 0, np.inf, **more)


def market(rng: np.random.Generator, n: int) -> tuple[Array, Array, Array]:
    """Daily covariance, minus the expected return, and the loadings on 20 factors."""
    B = rng.normal(0, 0.002, (n, 20))
    B[:, 0] = rng.normal(0.01, 0.003, n)
    return B @ B.T + np.diag(rng.uniform(0.01, 0.03, n) ** 2), -rng.normal(4e-5, 2e-5, n), B


def portfolio(seed: int = 0, k: float = 1.0) -> Problem:
    """Long-only mean and variance."""
    n = _size(1000 * k)
    P, q, _ = market(np.random.default_rng(seed), n)
    return _on_simplex("portfolio", quadratic(P, q), n, quadratic=(P, q))


def sector_portfolio(seed: int = 0, k: float = 1.0) -> Problem:
    """The same, with caps, ten sector limits and five factor limits."""
    n = _size(1000 * k)
    P, q, B = market(np.random.default_rng(seed), n)
    A = np.vstack([np.ones(n), np.arange(n) % 10 == np.arange(10)[:, None], B[:, 1:6].T / 0.002])
    x0 = np.full(n, 1 / n)
    lo = np.r_[1, np.full(10, 0.08), A[11:] @ x0 - 0.02]
    hi = np.r_[1, np.full(10, 0.12), A[11:] @ x0 + 0.02]
    return Problem("sector_portfolio", quadratic(P, q), x0, A, lo, hi, 0, 25 / n, (P, q))


def synthetic_control(seed: int = 0, k: float = 1.0) -> Problem:
    """Least squares on the simplex, with more donors than periods."""
    rng, n = np.random.default_rng(seed), _size(1000 * k)
    X = rng.normal(size=(100, 8)).cumsum(0) @ rng.normal(size=(8, n)) / 5
    X += rng.normal(size=X.shape)
    y = X[:, :5].mean(1) + rng.normal(size=100)

    def fg(x: Array) -> tuple[float, Array]:
        r = X @ x - y
        return 0.5 * r @ r, X.T @ r

    return _on_simplex("synthetic_control", fg, n, quadratic=(X.T @ X, -X.T @ y))


def mixture(seed: int = 0, k: float = 1.0) -> Problem:
    """Maximum likelihood weights of a Gaussian location mixture: nearly singular."""
    rng, n = np.random.default_rng(seed), _size(500 * k, 10)
    z = rng.choice([-3, 0, 0.5, 4], 2000) + rng.normal(size=2000)
    L = np.exp(-0.5 * (z[:, None] - np.linspace(z.min(), z.max(), n)) ** 2)

    def fg(x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            p = L @ x
            return -np.log(p).mean(), -(L.T @ (1 / p)) / len(z)

    return _on_simplex("mixture", fg, n)


def d_optimal(seed: int = 0, k: float = 1.0) -> Problem:
    """Experiment design: infinite at every vertex of the simplex."""
    n = _size(1000 * k)
    X = np.random.default_rng(seed).normal(size=(n, 12))

    def fg(x: Array) -> tuple[float, Array]:
        M = (X.T * x) @ X
        eig = np.linalg.eigvalsh(M)
        if eig[0] <= 1e-14 * eig[-1]:
            return np.inf, np.full(n, np.nan)
        return -np.log(eig).sum(), -np.einsum("ij,ij->i", X @ np.linalg.inv(M), X)

    return _on_simplex("d_optimal", fg, n)


def svm_dual(seed: int = 0, k: float = 1.0) -> Problem:
    """A kernel support vector machine: one signed row, and a box."""
    rng, n = np.random.default_rng(seed), _size(1000 * k)
    y = rng.choice([-1.0, 1.0], n)
    X = rng.normal(size=(n, 10)) + 0.4 * y[:, None]
    P, q = np.exp(-0.05 * cdist(X, X, "sqeuclidean")) * np.outer(y, y), -np.ones(n)
    return Problem("svm_dual", quadratic(P, q), np.zeros(n), y[None], 0, 0, 0, 1, (P, q))


def label_smoothing(seed: int = 0, k: float = 1.0) -> Problem:
    """One probability vector per graph node: a product of simplices."""
    rng, nodes, labels = np.random.default_rng(seed), _size(200 * k, 2), 5
    ends = rng.integers(nodes, size=(2, 4 * nodes))
    W = sp.coo_array((np.ones(4 * nodes), tuple(ends)), shape=(nodes, nodes))
    W = sp.csr_array(W + W.T)
    laplacian = diagonal(W @ np.ones(nodes) + 0.01) - W
    P = sp.csr_array(sp.kron(laplacian, diagonal(np.ones(labels))))
    q = 4 * rng.normal(size=nodes * labels)
    A = sp.kron(diagonal(np.ones(nodes)), np.ones((1, labels)))
    x0 = np.full(nodes * labels, 1 / labels)
    return Problem("label_smoothing", quadratic(P, q), x0, A, 1, 1, 0, np.inf, (P, q))


def transport(seed: int = 0, k: float = 1.0) -> Problem:
    """Shipping with quartic congestion; one of its equality rows is redundant."""
    rng, s = np.random.default_rng(seed), max(2, int(30 * k**0.5))
    a, b = rng.dirichlet(np.full(s, 5.0), 2) * s
    c = cdist(rng.random((s, 2)), rng.random((s, 2))).ravel()
    ones, eye = np.ones((1, s)), diagonal(np.ones(s))
    A, sums = sp.vstack([sp.kron(eye, ones), sp.kron(ones, eye)]), np.r_[a, b]

    def fg(x: Array) -> tuple[float, Array]:
        return c @ x + (0.25 * x**2 + x**4).sum(), c + 0.5 * x + 4 * x**3

    x0 = np.outer(a, b).ravel() / s
    return Problem("transport", fg, x0, A, sums, sums, 0, np.inf)


def max_entropy(seed: int = 0, k: float = 1.0) -> Problem:
    """Survey calibration: a dense solution, and an objective undefined below zero."""
    rng, n = np.random.default_rng(seed), _size(1000 * k)
    A = np.vstack([np.ones(n), rng.normal(size=(10, n))])
    x0 = rng.dirichlet(np.full(n, 2.0))
    A[1:] += 0.3 * (n * x0 - 1)

    def fg(x: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            log = np.log(n * x)
            return np.where(x == 0, 0, x * log).sum(), log + 1

    return Problem("max_entropy", fg, x0, A, A @ x0, A @ x0, 0, np.inf)


def konnov_matrix(n: int, shift: int = 0) -> Array:
    """The test matrix of the paper; its diagonal is 1 plus the row's other magnitudes."""
    i = np.arange(1, n + 1) + shift
    P = np.triu(np.outer(np.sin(i), np.cos(i)), 1)
    P += P.T
    P += np.diag(np.abs(P).sum(0) + 1)
    return P


def konnov(seed: int = 0, k: float = 1.0) -> Problem:
    """The quadratic of the method's paper, at ten times its largest size."""
    n = _size(1000 * k)
    P = konnov_matrix(n, seed)
    return _on_simplex("konnov", quadratic(P, np.zeros(n)), n, 10.0, quadratic=(P, np.zeros(n)))


def max_sharpe(seed: int = 0, k: float = 1.0) -> Problem:
    """A ratio, written as most SLSQP code is: dict constraints, and no jac."""
    n = _size(100 * k, 10)
    P, q, _ = market(np.random.default_rng(seed), n)
    A = np.vstack([np.ones(n), np.arange(n) % 5 == np.arange(5)[:, None]])

    def value(x: Array) -> float:
        return float(q @ x / np.sqrt(x @ P @ x))

    def fg(x: Array) -> tuple[float, Array]:
        variance = x @ P @ x
        return value(x), (q - (q @ x) / variance * (P @ x)) / np.sqrt(variance)

    lo, hi, x0 = np.r_[1, np.full(5, -np.inf)], np.r_[1, np.full(5, 0.25)], np.full(n, 1 / n)
    return Problem("max_sharpe", fg, x0, A, lo, hi, 0, 0.2, value_only=value, as_dicts=True)


def dose_response(seed: int = 0, k: float = 1.0) -> Problem:
    """Log-odds that must rise with the dose: a chain of rows, nearly all of them active."""
    rng, n = np.random.default_rng(seed), _size(500 * k, 10)
    trials = rng.integers(5, 50, n)
    events = rng.binomial(trials, expit(3 * np.linspace(-1, 1, n) ** 3))

    def fg(x: Array) -> tuple[float, Array]:
        return trials @ np.logaddexp(0, x) - events @ x, trials * expit(x) - events

    rises = banded([-1.0, 1.0], [0, 1], (n - 1, n))
    return Problem("dose_response", fg, np.zeros(n), rises, 0, np.inf, -6, 6)


def fair_classifier(seed: int = 0, k: float = 1.0) -> Problem:
    """Logistic regression whose scores hardly covary with five traits: every variable is free."""
    rng, n = np.random.default_rng(seed), _size(500 * k, 10)
    traits = rng.normal(size=(2000, 5))
    X = rng.normal(size=(2000, n)) + 0.3 * traits @ rng.normal(size=(5, n))
    y = rng.random(2000) < expit(X @ rng.normal(size=n) * 2 / np.sqrt(n))

    def fg(x: Array) -> tuple[float, Array]:
        scores = X @ x
        loss = (np.logaddexp(0, scores) - y * scores).sum()
        return loss + 0.5 * x @ x, X.T @ (expit(scores) - y) + x

    A = traits.T @ X / 2000
    return Problem(
        "fair_classifier", fg, np.zeros(n), A, -0.05, 0.05, -np.inf, np.inf, bounded=False
    )


WORKLOADS = {
    make.__name__: make
    for make in (portfolio, synthetic_control, mixture, d_optimal, konnov, svm_dual,
                 label_smoothing, sector_portfolio, transport, max_entropy,
                 max_sharpe, dose_response, fair_classifier)
}  # fmt: skip
