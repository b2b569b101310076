"""What a book would have paid, and whether the model agrees."""

from functools import cached_property, partial

import attrs
import numpy as np
import pandas as pd
from scipy.stats import binom

from maxstable._core.typing import Data
from maxstable.pricing.book import Book
from maxstable.pricing.burn import beside_model
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.premiums import Pricing
from maxstable.report.years import least_past_payouts, past_payouts

_RECENT_YEARS = 10


@attrs.frozen(eq=False, slots=False)
class History:
    """Payouts, years by contracts; NaN where a reading is missing.

    Attributes
    ----------
    paid : DataFrame
        On the record as it was.
    comparable : DataFrame
        With each reading moved to the period priced, if the model has a trend.
    least : DataFrame
        Where `paid` is NaN, what the days on record show to have been paid at least, if anything.
    """

    pricing: Pricing
    paid: pd.DataFrame
    comparable: pd.DataFrame
    least: pd.DataFrame

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """The ``total`` of `paid` and `least`, and the number of contracts ``lacking`` readings."""
        total = self.paid.sum(axis=1) + self.least.sum(axis=1).to_numpy()
        return pd.DataFrame({"total": total, "lacking": self.paid.isna().sum(axis=1)})

    @property
    def recent(self) -> pd.DataFrame:
        """The last rows of `by_year`."""
        recent = self.by_year.tail(_RECENT_YEARS)
        return recent.set_axis(recent.index.astype(str))

    @cached_property
    def table(self) -> pd.DataFrame:
        """By contract, `comparable` beside the model.

        ``p_value`` is that of the ``times`` that it paid. That is binomial, so unlike a test of the
        means it holds far out, as it must for hundreds of rare covers.
        """
        priced = self.pricing.table
        table = beside_model(self.comparable, priced["expected_payout"], priced["std_dev"])
        years, chance = table["years"], priced["trigger_probability"].clip(0, 1)
        times = (self.comparable.fillna(0) != 0).sum()
        tails = binom.cdf(times, years, chance), binom.sf(times - 1, years, chance)
        p_value = np.where(years > 0, np.minimum(2 * np.minimum(*tails), 1), np.nan)
        return table.assign(times=times, expected_times=years * chance, p_value=p_value)

    @property
    def total(self) -> pd.Series:
        """The same for the book, over the years that are complete."""
        totals, model = self.comparable.sum(axis=1, skipna=False), self.pricing.total
        return beside_model(totals.to_frame(), model["expected_payout"], model["std_dev"]).iloc[0]


def history_of(
    portfolio: Portfolio, pricing: Pricing, book: Book, maxima: Data | None
) -> History | None:
    """On `maxima`, or else the data of the fit. None if no contract has a reading."""
    payouts = partial(past_payouts, portfolio, book, maxima, pricing.at)
    paid = payouts(detrend=False)
    if paid is None or paid.empty:
        return None
    has_trend = steps_of(portfolio).fitted.has_trend
    comparable = payouts(detrend=True) if has_trend else paid
    least = least_past_payouts(portfolio, book, maxima, pricing.at)
    if least is None or not least.index.is_unique:  # Rows that share a year cannot be matched.
        return History(pricing, paid, comparable, paid * np.nan)
    paid = paid.reindex(least.index)
    return History(pricing, paid, comparable, least.where(paid.isna() & (least > 0)))
