"""Burn analysis: what a book would have paid in past years."""

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.findings import warn
from maxstable._core.messages import count_of, listing
from maxstable._core.output import Printable
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import At, Data, Seed
from maxstable.contracts.settlement import settle_years
from maxstable.models.resampling import missing_readings
from maxstable.models.weather import FittedWeather
from maxstable.pricing.book import Book, Cache, ValuedBook

#: Warn if a smaller share of the years has an observation for every contract.
_MIN_COMPLETE_SHARE = 2 / 3


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Burn(Printable):  # numpydoc ignore=PR01
    """The result of `Portfolio.burn`: historical payouts, compared with the model.

    Attributes
    ----------
    payouts : DataFrame
        Years by contracts; NaN where the site has no observation.
    yearly_total : Series
        The book's payout by year; NaN if any contract's is unknown.
    table : DataFrame
        One row per contract: the number of ``years`` observed, their ``burn_mean`` and
        ``burn_std_dev``, and the model's ``expected_payout`` and ``std_dev``.
    total : Series
        The same for the book, over the years that are complete.
    detrended : bool
        Whether the observations were moved to the period being priced.
    filled : DataFrame
        Years by contracts: whether the payout is an expectation, given the other stations.
        Expectations vary less than payouts do, so ``burn_std_dev`` is then a little low.
    period : str
        As for `Pricing`. A deal of several years stands under the year that would have been priced,
        so neighbouring rows share seasons and are not independent.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover])
    >>> book.burn(pd.DataFrame({"A": [101, 106, 99, 103]})).yearly_total.tolist()
    [0.0, 1000.0, 0.0, 0.0]
    """

    payouts: pd.DataFrame
    yearly_total: pd.Series
    table: pd.DataFrame
    total: pd.Series
    detrended: bool
    filled: pd.DataFrame
    period: str = ""

    def _heading(self) -> str:
        heading = f"Burn over {count_of(len(self.payouts), 'year')}{', detrended' * self.detrended}"
        if self.period:
            heading += f". Each is the whole deal, as {self.period} are now"
        drawn = int(self.filled.to_numpy().sum())
        return heading + f", with {count_of(drawn, 'payout')} filled in" * bool(drawn)

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.table, pd.Series(
            {**self.total, "years": int(self.total["years"])}, dtype=object
        )


def burn(
    book: ValuedBook,
    weather: FittedWeather,
    X: Data,
    at: At,
    *,
    detrend: bool,
    fill: bool,
    random_state: Seed,
    cache: Cache | None,
) -> Burn:
    """Settle the book on each year of `X`, and compare the payouts with the model's figures."""
    history = weather.readings(X, at, book.joint.sites, detrend, absent_ok=fill)
    payouts = settle_history(book, history, as_it_was=not detrend)
    unknown = payouts.isna()
    if fill:
        (rng,) = spawn_generators(random_state, 1)
        for row, drawn in missing_readings(weather, X, history, at, detrend, rng):
            gaps = unknown.iloc[row].to_numpy()
            payouts.iloc[row, gaps] = settle_history(book, drawn).mean().to_numpy()[gaps]
    book_variance = book.total_variance(cache=cache)
    yearly_total = payouts.sum(axis=1, skipna=False).rename("total")
    table = beside_model(payouts, book.mean, np.sqrt(book.variance))
    total = beside_model(yearly_total.to_frame(), book.mean.sum(), book_variance**0.5).iloc[0]
    if total["years"] < 2:
        scarcest = table.index[table["years"] == table["years"].min()]
        warn(
            "data.no-complete-years",
            f"X has {count_of(int(total['years']), 'year')} with a reading for every contract "
            f"({listing(scarcest)} has fewest). The burn of the book needs two, or is NaN.",
            scarcest,
        )
    elif total["years"] < _MIN_COMPLETE_SHARE * (with_any := payouts.notna().any(axis=1).sum()):
        warn(
            "data.few-complete-years",
            f"Only {total['years']:.0f} of {with_any} years have a reading for every contract. The "
            "burn of the book rests on those, and may leave out its worst years.",
            complete=total["years"],
            years=with_any,
        )
    return Burn(
        payouts=payouts,
        yearly_total=yearly_total,
        table=table,
        total=total,
        detrended=detrend and weather.has_trend,
        filled=unknown & payouts.notna(),
        period=book.joint.period,
    )


def settle_history(book: Book, history: pd.DataFrame, *, as_it_was: bool = False) -> pd.DataFrame:
    """Return payouts (years by contracts) on `history` (years by sites); NaN where it has gaps.

    Values are first rounded to the model's resolution, unless `as_it_was` is true.
    """
    joint, levels = book.joint, history.to_numpy().T
    readings = dict(zip(joint.sites, levels, strict=True))
    if joint.has_marginals and not as_it_was:
        readings = {site: joint.distribution_of(site).reading(x) for site, x in readings.items()}
    paid = [
        settle_years(c, readings, tolerance)
        for c, tolerance in zip(book.contracts, strike_tolerances(book), strict=True)
    ]
    return pd.DataFrame(np.transpose(paid), history.index, book.labels)


def beside_model(payouts: pd.DataFrame, mean: ArrayLike, std_dev: ArrayLike) -> pd.DataFrame:
    """Return the mean and standard deviation of each column of payouts, and the model's."""
    columns = {
        "years": payouts.count(),
        "burn_mean": payouts.mean(),
        "expected_payout": mean,
        "burn_std_dev": payouts.std(),
        "std_dev": std_dev,
    }
    return pd.DataFrame(columns)


def strike_tolerances(book: Book) -> list[float]:
    """Return relative tolerances for single precision, in which 107.1 becomes 107.099998."""
    if not book.joint.has_marginals:
        return [1e-7] * len(book.contracts)
    return [
        min(1e-7, 1e-4 * float(own.scale) / max(abs(float(own.location)), 1))
        for own in book.distributions
    ]
