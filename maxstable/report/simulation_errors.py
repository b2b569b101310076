"""The standard errors of a simulated price's figures, from independent smaller pricings."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from maxstable._core.estimator import changed
from maxstable._core.findings import ignore_findings
from maxstable._core.progress import counted
from maxstable.exceptions import InputError
from maxstable.pricing.loads import RiskLoad, TailValueLoad, TargetLoad, VarianceLoad
from maxstable.pricing.mixed import SIMULATED_BOOK_YEARS, Sampling, SimulatedBook
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Tariff, checked_price
from maxstable.report.book_plots import quoted_figures
from maxstable.report.checks import Review

#: Each replicate has `_SHARE` of the years, or more if a load or `Sampling` needs them.
N_REPLICATES, _SHARE = 20, 1 / 50
_FEWEST_YEARS, _FEWEST_EXCEEDANCES = 1000, 10
_FIGURES = ["quoted", "expected_payout", "risk_load", "std_dev"]


class SimulationErrors(NamedTuple):
    """Standard errors of a `Review`'s `table` and `total`, and of its layers' members."""

    n_years: int
    table: pd.DataFrame
    total: pd.Series
    layers: pd.DataFrame


def simulation_errors(
    portfolio: Portfolio, review: Review, seed: int, n_jobs: int | None
) -> SimulationErrors:
    """Estimate the errors of a book that is wholly simulated, whatever its load."""
    n_years, book = portfolio.n_years or SIMULATED_BOOK_YEARS, review.book
    load = portfolio.risk_load or VarianceLoad(0.0)
    share = max(_SHARE, _FEWEST_YEARS / n_years, _least_share(load))
    figures, members = [], []
    seeds = np.random.SeedSequence(seed).generate_state(N_REPLICATES).tolist()
    for own_seed in counted(seeds, "Measuring the simulation's error"):
        sampling = Sampling(math.ceil(share * n_years), own_seed, n_jobs)
        small = SimulatedBook(book.contracts, book.labels, book.joint, sampling)
        tariff = Tariff(_smaller(load, share, own_seed), portfolio.expenses, portfolio.brokerage)
        with ignore_findings(), suppress(InputError):  # So few years may miss a load's target.
            pricing = checked_price(small, review.weather, tariff, review.pricing.at, None, n_jobs)
            figures.append(_with_total(*quoted_figures(pricing, None)))
            members.append(pricing.layers)
    priced = _with_total(review.table, review.total)
    errors = _spread(figures, priced, share)
    # Pricing states the error of a mean. The premium moves with the mean, so the ratio of their
    # errors is estimated better than the premium's error by itself.
    of_mean = priced["std_dev"] / math.sqrt(n_years)
    ratio = (errors["quoted"] / errors["expected_payout"]).where(errors["expected_payout"] > 0)
    errors["quoted"] = (of_mean * ratio).fillna(np.fmax(of_mean, errors["quoted"]))
    errors["expected_payout"] = of_mean
    chance = review.table["trigger_probability"]
    table = errors[:-1].set_axis(book.labels)
    table["trigger_probability"] = np.sqrt(chance * (1 - chance) / n_years)
    layers = _spread(members, review.pricing.layers, share)
    return SimulationErrors(n_years, table, errors.iloc[-1], layers)


def _with_total(table: pd.DataFrame, total: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(np.vstack([table[_FIGURES], total[_FIGURES]]), columns=_FIGURES)


def _spread(replicates: list[pd.DataFrame], like: pd.DataFrame, share: float) -> pd.DataFrame:
    """Scale the standard deviation of the replicates to that of a simulation of the full size."""
    draws = pd.DataFrame([each.to_numpy(float).ravel() for each in replicates])
    spread = draws.reindex(columns=range(like.size)).std().to_numpy(float).reshape(like.shape)
    return pd.DataFrame(math.sqrt(share) * spread, like.index, like.columns)


def _least_share(load: RiskLoad) -> float:
    """Return the least share of a load's own years from which it can be computed."""
    if not isinstance(load, TailValueLoad | TargetLoad):
        return 0.0
    own = (_FEWEST_EXCEEDANCES * load.return_period + 1) / load.n_years
    return max(own, _least_share(getattr(load, "load", VarianceLoad(0.0))))


def _smaller(load: RiskLoad, share: float, seed: int) -> RiskLoad:
    """Return the load with a share of the years that it simulates, and another seed."""
    if not isinstance(load, TailValueLoad | TargetLoad):
        return load
    inner = {"load": _smaller(load.load, share, seed)} if isinstance(load, TargetLoad) else {}
    return changed(load, n_years=math.ceil(share * load.n_years), random_state=seed, **inner)
