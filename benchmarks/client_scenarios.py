"""The SLSQP paths of libraries whose wheels ship no tests, for benchmarks.clients.

Each scenario records its `loss`. With pvmin it must run, and end as low as it did with SLSQP.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pytest

from .problem import Array

Record = Callable[[str, float], None]
seeds = pytest.mark.parametrize("seed", range(3))


class Test_pypfopt:
    @staticmethod
    def solve(seed: int, objective: str, limit: str | None = None) -> float:
        from pypfopt import EfficientFrontier, objective_functions

        rng, n = np.random.default_rng(seed), 20
        daily = rng.normal(0, 0.01, (750, n)) * rng.uniform(0.5, 2, n) + rng.normal(
            0, 0.008, (750, 1)
        )
        mean, cov = rng.uniform(0.03, 0.2, n), 252 * np.cov(daily.T)
        objectives: dict[str, Callable[[Array], Any]] = {
            "sharpe": lambda w: objective_functions.sharpe_ratio(w, mean, cov),
            "utility": lambda w: objective_functions.quadratic_utility(w, mean, cov, 3),
            "risk_parity": lambda w: np.sum((w * (cov @ w) / (w @ cov @ w) - 1 / n) ** 2),
            "kelly": lambda w: -252 * np.log1p((daily + mean / 252) @ w).mean(),
            "trading_cost": lambda w: 3 * w @ cov @ w - mean @ w + 0.01 * np.abs(w - 1 / n).sum(),
        }
        limits: dict[str, Callable[[Array], Any]] = {
            "sector": lambda w: 0.2 - w[:8].sum(),
            "volatility": lambda w: 0.14 - np.sqrt(w @ cov @ w),
            "turnover": lambda w: 0.5 - np.abs(w - 1 / n).sum(),
        }
        constraints = [{"type": "ineq", "fun": limits[limit]}] if limit else []
        frontier = EfficientFrontier(mean, cov)
        frontier.nonconvex_objective(
            lambda w, f: f(w), objectives[objective], constraints=constraints
        )
        w = frontier.weights
        assert abs(w.sum() - 1) < 1e-6 and (not limit or limits[limit](w) > -1e-6)
        return float(objectives[objective](w))

    @seeds
    @pytest.mark.parametrize("objective", ["sharpe", "risk_parity", "kelly", "trading_cost"])
    def test_objective(self, objective: str, seed: int, record_property: Record) -> None:
        record_property("loss", self.solve(seed, objective))

    @seeds
    @pytest.mark.parametrize("limit", ["sector", "volatility", "turnover"])
    def test_constraint(self, limit: str, seed: int, record_property: Record) -> None:
        record_property("loss", self.solve(seed, "utility", limit))


class Test_pysyncon:
    @seeds
    @pytest.mark.parametrize("model", ["Synth", "PenalizedSynth"])
    def test_fit(self, model: str, seed: int, record_property: Record) -> None:
        import pysyncon

        rng = np.random.default_rng(seed)
        donors = pd.DataFrame(rng.normal(size=(20, 3)).cumsum(0) @ rng.normal(size=(3, 16)))
        donors += rng.normal(size=donors.shape)
        treated = (donors.iloc[:, :3].mean(axis=1) + rng.normal(size=20)).rename("treated")
        synth = getattr(pysyncon, model)()
        outcomes = {"Z0": donors, "Z1": treated, "custom_V": np.ones(20)}
        synth.fit(X0=donors, X1=treated, **(outcomes if model == "Synth" else {}))
        assert abs(synth.W.sum() - 1) < 1e-6
        record_property("loss", synth.loss_W)


class Test_lifelines:
    @staticmethod
    def data(name: str) -> tuple[Any, str, str]:
        from lifelines import datasets

        if name == "rossi":
            return datasets.load_rossi(), "week", "arrest"
        if name == "lung":
            lung = datasets.load_lung()[["time", "status", "age", "sex", "ph.karno"]]
            return lung.dropna(), "time", "status"
        return datasets.load_regression_dataset(), "T", "E"

    each_set = pytest.mark.parametrize("name", ["rossi", "lung", "regression_dataset"])

    @each_set
    @pytest.mark.parametrize("l1_ratio", [None, 0.0, 1.0])
    @pytest.mark.parametrize("model", ["Weibull", "LogLogistic"])
    def test_aft(
        self, model: str, l1_ratio: float | None, name: str, record_property: Record
    ) -> None:
        import lifelines

        penalty = {} if l1_ratio is None else {"penalizer": 0.05, "l1_ratio": l1_ratio}
        fitter = getattr(lifelines, f"{model}AFTFitter")(**penalty).fit(*self.data(name))
        record_property("loss", -fitter.log_likelihood_)

    @each_set
    @pytest.mark.parametrize("model", ["spline", "piecewise"])
    def test_cox(self, model: str, name: str, record_property: Record) -> None:
        from lifelines import CoxPHFitter

        frame, time, event = self.data(name)
        shape = (
            {"n_baseline_knots": 3} if model == "spline" else {"breakpoints": [frame[time].mean()]}
        )
        fitter = CoxPHFitter(baseline_estimation_method=model, **shape).fit(frame, time, event)
        record_property("loss", -fitter.log_likelihood_)

    @each_set
    @pytest.mark.parametrize("model", ["GeneralizedGamma", "Spline"])
    def test_univariate(self, model: str, name: str, record_property: Record) -> None:
        import lifelines

        frame, time, event = self.data(name)
        knots = [np.percentile(frame[time][frame[event] == 1], [5, 50, 95])] * (model == "Spline")
        fitter = getattr(lifelines, f"{model}Fitter")(*knots).fit(frame[time], frame[event])
        record_property("loss", -fitter.log_likelihood_)


class Test_lmfit:
    @seeds
    @pytest.mark.parametrize("shape", ["Gaussian", "Lorentzian", "Voigt", "SkewedGaussian"])
    def test_peak(self, shape: str, seed: int, record_property: Record) -> None:
        from lmfit import models

        peak, x = getattr(models, f"{shape}Model")(), np.linspace(0, 20, 200)
        y = peak.eval(peak.make_params(amplitude=30, center=8, sigma=1.5), x=x) + 0.5
        y += np.random.default_rng(seed).normal(0, 0.1, 200)
        start = peak.guess(y, x=x)
        start.add("c", value=0.1, min=0, max=5)
        fit = (peak + models.ConstantModel()).fit(y, start, x=x, method="slsqp")
        assert fit.success
        record_property("loss", fit.chisqr)


class Test_ffn:
    @seeds
    @pytest.mark.parametrize("n", [10, 20])
    def test_risk_parity(self, n: int, seed: int, record_property: Record) -> None:
        """It minimizes a sum of absolute errors, whose kinks all meet at the answer."""
        from ffn import calc_erc_weights

        rng = np.random.default_rng(seed)
        daily = rng.normal(0, 0.01, (500, n)) * rng.uniform(0.5, 2, n)
        returns = pd.DataFrame(daily + rng.normal(0, 0.01, (500, 1)))
        w = calc_erc_weights(returns, covar_method="standard", risk_parity_method="slsqp")
        risk = w * (returns.cov() @ w)
        assert abs(w.sum() - 1) < 1e-6
        record_property("loss", float(abs(risk / risk.sum() - 1 / n).sum()))
