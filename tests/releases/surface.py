"""What a release promises, as data: `python tests/releases/surface.py > tests/releases/X.json`."""

import contextlib
import importlib
import inspect
import io
import json
import re
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import maxstable as ms
from maxstable.cli import main

SUBPACKAGES = [
    "datasets",
    "exceptions",
    "io",
    "margins",
    "dependence",
    "model",
    "pricing",
    "storage",
    "report",
]


def arguments(function):
    """Each argument as it is declared, without its type."""
    parameters = inspect.signature(function).parameters.values()
    return [f"{p.kind.name.lower()} {p.replace(annotation=p.empty)}" for p in parameters]


def signatures():
    found = {}
    for module in (ms, ms.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
                continue
            if name in ("Pricing", "Tail", "Burn", "ParameterRisk", "Backtest", "PricedSheet"):
                continue  # Results are read, not built.
            if thing is not getattr(ms, "CopulaFamily", None):  # A base, with no fields of its own.
                found[name] = arguments(thing)
            for member, method in inspect.getmembers(thing, inspect.isfunction):
                if not member.startswith("_") and method.__module__.startswith("maxstable"):
                    found[f"{name}.{member}"] = arguments(method)
    return found


def exports():
    modules = ["maxstable", *(f"maxstable.{name}" for name in SUBPACKAGES)]
    return {name: sorted(importlib.import_module(name).__all__) for name in modules}


def run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        assert main([str(word) for word in words]) == 0
    return out.getvalue()


def flags():
    return {
        command: sorted(set(re.findall(r"^  (--[\w-]+)", run(command, "--help"), re.M)))
        for command in re.findall(r"^    (\w+) ", run("--help"), re.M)
    }


def synthetic():
    """A record that no sampler of the library has touched, so that it never changes."""
    rng, names = np.random.RandomState(0), list("ABCDEF")
    sites = pd.DataFrame(rng.uniform(0, 10, (6, 2)), pd.Index(names, name="site"), ["x", "y"])
    gaps = np.linalg.norm(sites.to_numpy()[:, None] - sites.to_numpy(), axis=2)
    weights = np.exp(-gaps / 2) / np.exp(-gaps / 2).sum(axis=1, keepdims=True)
    frechet = (weights / rng.standard_exponential((60, 1, 6))).max(axis=2)
    levels = 100 + 20 * (1 - frechet**-0.1) + 0.02 * np.arange(60)[:, None]
    maxima = pd.DataFrame(levels.round(), pd.RangeIndex(1961, 2021, name="year"), names)
    return maxima.mask(rng.random_sample(maxima.shape) < 0.03), sites


class Collar(ms.Contract):
    low: float
    high: float

    def payoff(self, index):
        return 50 * (np.maximum(index - self.high, 0) - np.maximum(self.low - index, 0))


def books():
    maxima, sites = synthetic()
    heat = [
        ms.FlatContract("A", strike=105, payout=1000),
        ms.CappedContract("B", strike=104, limit=108, tick=300),
        ms.ProportionalContract("C", strike=104, tick=200),
        Collar("C", 99, 104),
    ]
    frost = [ms.FlatContract(site, strike=-105, payout=10, direction="below") for site in "AD"]
    pooled = ms.GEVMargin(ms.Pooled("year", site_intercepts=True), shape=ms.Pooled(), resolution=1)
    rounded, cold = ms.GEVMargin(resolution=1), ms.GEVMargin(extreme="min", resolution=1)
    cases = {
        "two-step": (ms.MaxStableModel(rounded, ms.SchlatherProcess(sites)), heat, maxima),
        "trend": (ms.MaxStableModel(pooled, ms.ExtremalTProcess(sites, dof=3)), heat, maxima),
        "joint": (ms.MaxStableModel(rounded, ms.SmithProcess(sites), method="joint"), heat, maxima),
        "minima": (make_pipeline(cold, ms.BrownResnickProcess(sites)), frost, -maxima),
        "one site": (ms.GEVMargin("year"), heat[2:], maxima["C"]),
    }
    figures = {}
    for name, (model, contracts, X) in cases.items():
        book = ms.Portfolio(model, contracts[1:], ms.VarianceLoad(1e-3)).fit(X)
        quote = book.quote(contracts[0], 2021)[:7]
        book.set_params(contracts=contracts, risk_load=ms.StdDevLoad(0.2))
        table = book.price(2021).table.iloc[:, 1:6]
        figures[name] = [*table.to_numpy().ravel(), *quote, *book.burn(X, 2021).total]
    return {name: [float(value) for value in values] for name, values in figures.items()}


def perils_book():
    maxima, sites = synthetic()
    days = (3 * (maxima - 101)).clip(0)
    model = ms.MultiPerilModel(
        {
            "heat": ms.MaxStableModel(ms.ForecastMargin(sites), ms.StudentCopula(sites, dof=6)),
            "days": ms.MaxStableModel(ms.CountMargin(sites, days=92), ms.GaussianCopula(sites)),
            "excess": ms.MaxStableModel(ms.TotalMargin(), ms.InvertedBrownResnickCopula(sites)),
        }
    )
    contracts = [
        ms.StepContract((peril, site), steps={strike: 100, strike + 2: 300})
        for peril, strike in {"heat": 105, "days": 10, "excess": 12}.items()
        for site in "AB"
    ]
    X = pd.concat({"heat": maxima, "days": days, "excess": 1.1 * days}, axis=1)
    book = ms.Portfolio(model, contracts, ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.6))
    return book.fit(X)


def forecasts():
    return {"perils": perils_book().price(2022).table["premium"].tolist()}


def commands():
    maxima, sites = synthetic()
    figures = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        maxima.to_csv(folder / "m.csv")
        sites.to_csv(folder / "s.csv")
        (folder / "c.csv").write_text("site,strike,limit,tick\nA,104,108,100\nE,103,110,50\n")
        for options in (
            "--multiplier 1e-3",
            "--trend --at 2030 --shape common --process smith --load std-dev --multiplier 0.2",
        ):
            files = ["--maxima", folder / "m.csv", "--sites", folder / "s.csv"]
            run("price", folder / "c.csv", *files, "--out", folder / "p.csv", *options.split())
            figures[options] = pd.read_csv(folder / "p.csv")["premium"].tolist()
    return figures


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = (exports, signatures, flags, books, forecasts, commands)
    print(json.dumps({part.__name__: part() for part in parts}, indent=1))
