"""What a book would have paid in the years on record."""

import attrs
import numpy as np
import pandas as pd

from maxstable._core.display import Printable
from maxstable._core.findings import warn
from maxstable._core.messages import count_of, listing
from maxstable._core.typing import Floats
from maxstable.contracts.settlement import settle, snapped
from maxstable.pricing.book import Book

_MOST_YEARS = 2 / 3


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Burn(Printable):
    """History beside the model.

    Attributes
    ----------
    payouts : DataFrame
        Years by contracts; NaN where the site has no reading.
    yearly_total : Series
        The book's payout by year; NaN if any contract's is unknown.
    table : DataFrame
        A row a contract: the ``years`` on record, their ``burn_mean`` and ``burn_std_dev``, and
        the model's ``expected_payout`` and ``std_dev``.
    total : Series
        The same for the book, over the years that are complete.
    detrended : bool
        Whether the readings were moved to the period being priced.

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

    def _heading(self) -> str:
        return f"Burn over {count_of(len(self.payouts), 'year')}{', detrended' * self.detrended}"

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.table, pd.Series(
            {**self.total, "years": int(self.total["years"])}, dtype=object
        )


def burn(book: Book, history: pd.DataFrame, detrended: bool, book_variance: float) -> Burn:
    """Settle each contract on each year of `history`, whose columns are the sites of `joint`."""
    readings = history.to_numpy()[:, book.positions]
    paid = np.full(readings.shape, np.nan)
    for k, (contract, law) in enumerate(zip(book.contracts, book.laws, strict=True)):
        known = ~np.isnan(readings[:, k])
        # Kept in single precision, a reading of 107.1 comes back as 107.099998.
        noise = np.minimum(1e-7 * np.abs(readings[known, k]), 1e-4 * law.scale)
        paid[known, k] = settle(contract, law, snapped(contract, readings[known, k], noise))

    payouts = pd.DataFrame(paid, history.index, book.labels)
    yearly_total = payouts.sum(axis=1, skipna=False).rename("total")
    table = _beside_model(payouts, book.mean, book.variance)
    total = _beside_model(yearly_total.to_frame(), book.mean.sum(), book_variance).iloc[0]
    if total["years"] < 2:
        scarcest = table.index[table["years"] == table["years"].min()]
        warn(
            "data.no-complete-years",
            f"X has {count_of(int(total['years']), 'year')} with a reading for every contract "
            f"({listing(scarcest)} has fewest). The burn of the book needs two, or is NaN.",
            scarcest,
        )
    elif total["years"] < _MOST_YEARS * (with_any := payouts.notna().any(axis=1).sum()):
        warn(
            "data.few-complete-years",
            f"Only {total['years']:.0f} of {with_any} years have a reading for every contract. The "
            "burn of the book rests on those, and may leave out its worst years.",
            complete=total["years"],
            years=with_any,
        )
    return Burn(
        payouts=payouts, yearly_total=yearly_total, table=table, total=total, detrended=detrended
    )


def _beside_model(
    payouts: pd.DataFrame, mean: Floats | float, variance: Floats | float
) -> pd.DataFrame:
    columns = {
        "years": payouts.count(),
        "burn_mean": payouts.mean(),
        "expected_payout": mean,
        "burn_std_dev": payouts.std(),
        "std_dev": np.sqrt(variance),
    }
    return pd.DataFrame(columns)
