"""A book's simulated years in the tables of Oasis's Open Results Data."""

import math
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from maxstable._core.messages import check_draws
from maxstable._core.parallel import chunks
from maxstable._core.progress import counted, working
from maxstable._core.typing import At, FilePath, Floats, Seed
from maxstable.contracts.base import max_payout_of
from maxstable.io.writing import write_csv
from maxstable.pricing.portfolio import Portfolio, check_portfolio
from maxstable.pricing.tail import check_return_periods

_RETURN_PERIODS = (10_000, 5000, 1000, 500, 250, 200, 100, 50, 25, 20, 10, 5, 2)
_LOSSES_IN_A_PART = 200_000
# The standard's codes for EPCalc, EPType (two) and SampleType.
_FULL_UNCERTAINTY, _AGGREGATE, _AGGREGATE_TAIL_VALUE, _SAMPLED = 2, 3, 4, 2


@working("Writing")
def write_open_results(
    portfolio: Portfolio,
    folder: FilePath,
    n_years: int,
    at: At = None,
    *,
    by_contract: bool = False,
    random_state: Seed = None,
    n_jobs: int | None = None,
) -> None:
    """Write the years of `Portfolio.simulate` in the columns of Open Results Data (ORD).

    The files are ``splt.csv`` (the years that pay), ``ept.csv`` (aggregate exceedance and its tail
    value), ``alt.csv`` (the years' mean and standard deviation) and ``summary.csv`` (what each
    ``SummaryId`` stands for). A year is one event, dated 1 January, with one sample.

    Parameters
    ----------
    portfolio : Portfolio
        The book to simulate.
    folder : path
        Where to write. It is created if its parent exists.
    n_years : int
        The number of years. Return periods go up to a tenth of it, and at most to 10,000.
    at : number or dict, optional
        The period to simulate; needed with a trend.
    by_contract : bool
        Whether each contract is a summary of its own. Otherwise the book is the only one.
    random_state : None, int, Generator or RandomState
        The seed, as for `Portfolio.simulate`.
    n_jobs : int, optional
        The number of workers, as in joblib.

    Notes
    -----
    ``ept.csv`` has ``EPType`` 3 and 4, and follows Oasis's rule: the k-th largest of N years has
    the return period N / k, with linear interpolation between ranks. The value at risk of
    `Portfolio.tail` is one rank lower. ``ImpactedExposure`` is the cover of the contracts that pay,
    and is empty if one has no limit.

    References
    ----------
    Oasis LMF, *Open Results Data*, https://github.com/OasisLMF/ODS_OpenResultsData.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.write_open_results(ms.Portfolio(book.model, book.contracts), "ord", 1000, random_state=0)
    >>> list(pd.read_csv("ord/ept.csv").columns)
    ['SummaryId', 'EPCalc', 'EPType', 'ReturnPeriod', 'Loss']
    """
    check_portfolio(portfolio)
    check_return_periods(min(_RETURN_PERIODS), n_years)
    check_draws("n_years", n_years, 2 * len(portfolio.contracts))  # Losses and exposures.
    Path(folder).mkdir(exist_ok=True)
    payouts = portfolio.simulate(n_years, at, random_state=random_state, n_jobs=n_jobs)
    names, losses = payouts.columns, payouts.to_numpy()
    cover = np.array([max_payout_of(contract) for contract in portfolio.contracts])
    exposed = np.where(losses != 0, cover, 0.0)
    if not by_contract:
        names = pd.Index(["Whole book"])
        losses, exposed = (part.sum(axis=1, keepdims=True) for part in (losses, exposed))
    numbers = np.arange(1, len(names) + 1)
    moments = {"MeanLoss": losses.mean(axis=0), "SDLoss": losses.std(axis=0, ddof=1)}
    parts = counted(chunks(n_years, _LOSSES_IN_A_PART // len(names)), "Writing the years")
    exceedances = map(_exceedances, counted(numbers.tolist(), "Measuring tails"), losses.T)
    columns = ["SummaryId", "EPCalc", "EPType", "ReturnPeriod", "Loss"]
    tables = {
        "splt": (_period_losses(losses, exposed, part) for part in parts),
        "ept": pd.DataFrame(chain.from_iterable(exceedances), columns=columns),
        "alt": pd.DataFrame({"SummaryId": numbers, "SampleType": _SAMPLED, **moments}),
        "summary": pd.DataFrame({"SummaryId": numbers, "Name": names}),
    }
    for name, table in tables.items():
        write_csv(table, Path(folder, f"{name}.csv"), index=False)


def _period_losses(losses: Floats, exposed: Floats, part: slice) -> pd.DataFrame:
    rows, summaries = np.nonzero(losses[part])
    years = part.start + rows
    impacted = exposed[years, summaries]
    columns = {
        "Period": years + 1,
        "PeriodWeight": 1 / len(losses),
        "EventId": years + 1,
        "Year": years + 1,
        "Month": 1,
        "Day": 1,
        "Hour": 0,
        "Minute": 0,
        "SummaryId": summaries + 1,
        "SampleId": 1,
        "Loss": losses[years, summaries],
        "ImpactedExposure": np.where(np.isfinite(impacted), impacted, np.nan),
    }
    return pd.DataFrame(columns)


def _exceedances(summary: int, losses: Floats) -> list[tuple[float, ...]]:
    ranked = np.sort(losses)[::-1]
    return [
        (summary, _FULL_UNCERTAINTY, kind, float(period), measure(ranked, period))
        for kind, measure in [(_AGGREGATE, _exceedance_loss), (_AGGREGATE_TAIL_VALUE, _tail_loss)]
        for period in _RETURN_PERIODS
        if 10 * period <= len(ranked)
    ]


def _exceedance_loss(ranked: Floats, period: int) -> float:
    """Return the loss at a return period. In Oasis, the k-th largest of N losses is at N / k.

    Between two ranks it interpolates in the return period, unless the smaller loss is zero.
    """
    n, rank = len(ranked), math.ceil(len(ranked) / period)
    smaller, larger = ranked[rank - 1], ranked[rank - 2]
    return float(smaller and np.interp(period, [n / rank, n / (rank - 1)], [smaller, larger]))


def _tail_loss(ranked: Floats, period: int) -> float:
    """Return Oasis's tail value: the mean of the exceedance loss and the losses above it."""
    rank = math.ceil(len(ranked) / period)
    return float(ranked[: rank - 1].sum() + _exceedance_loss(ranked, period)) / rank
