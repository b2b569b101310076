"""Basis risk: how well past payouts match a client's own losses."""

from collections.abc import Hashable
from numbers import Integral

import attrs
import numpy as np
import pandas as pd
from scipy import stats

from maxstable._core.findings import Finding, warn
from maxstable._core.messages import argument, check_number, count_of, listing, option
from maxstable._core.output import Printable, TableView, money
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError

#: The fewest years for a share of variance, and the fewest with a payout or loss for its interval.
_MIN_YEARS, _MIN_EVENTS = 5, 3
#: By default, this share of the years is bad.
_BAD_SHARE = 0.2

_VARIANCE = ["variance_removed", "removed_lower", "removed_upper"]
_MISSED = ["missed_share", "missed_lower", "missed_upper"]
#: The columns that hold shares of 1.
SHARES = (*_VARIANCE, *_MISSED, "recovered")


@attrs.frozen(eq=False, repr=False, kw_only=True)
class BasisRisk(Printable):  # numpydoc ignore=PR01
    """The result of `basis_risk`: each contract as a hedge of a client's losses.

    Attributes
    ----------
    table : DataFrame
        One row per contract, over the ``years`` that have both a loss and a payout on record:

        - ``variance_removed``, which is ``1 - var(loss - payout) / var(loss)``, and its interval
          from ``removed_lower`` to ``removed_upper``. It is negative if the contract adds variance;
        - ``years_paid``, and ``best_multiple``, the multiple of the contract that would have
          removed the most variance in those years;
        - the number of ``bad_years``, the number ``missed`` with no payout, and the
          ``missed_years`` as text;
        - ``missed_share``, and its interval from ``missed_lower`` to ``missed_upper``;
        - ``recovered``, the payouts of the bad years as a share of their losses.
    losses : Series
        The losses by year.
    payouts : DataFrame
        Those years by contracts; NaN where the weather is not on record.
    bad_loss : float
        The least loss of a bad year.
    confidence : float
        The confidence level of the intervals.
    findings : tuple of Finding
        Warnings about the losses, and about years that were left out.

    Examples
    --------
    >>> data = ms.datasets.make_book()
    >>> book = ms.Portfolio(ms.GEVMargin(), data.contracts[1:2]).fit(data.maxima)
    >>> losses = 2 * book.burn(data.maxima).yearly_total
    >>> ms.basis_risk(book, losses).table["variance_removed"].round(2).to_dict()
    {'heat-2': 0.75}
    """

    table: pd.DataFrame
    losses: pd.Series
    payouts: pd.DataFrame
    bad_loss: float
    confidence: float
    findings: tuple[Finding, ...] = ()

    def _views(self) -> list[TableView]:
        years, level = self.losses.index, f"{100 * self.confidence:g}% intervals"
        headings = (
            f"Share of the variance of the losses of {years[0]} to {years[-1]} that is removed",
            f"Bad years, with a loss of {money(self.bad_loss)} or more, in which nothing is paid",
        )
        columns = (
            [*_VARIANCE, "years", "years_paid", "best_multiple"],
            ["missed", "bad_years", "missed_lower", "missed_upper", "missed_years", "recovered"],
        )
        return [
            TableView(self.table[own], f"{heading}, with {level}", percent=SHARES)
            for heading, own in zip(headings, columns, strict=True)
        ]


def checked_losses(losses: pd.Series) -> pd.Series:
    """Return the known losses in order of year, and warn of what may have been misread."""
    if not isinstance(losses, pd.Series):
        kind = type(losses).__name__
        raise TypeError(f"losses must be a Series by year, or a file's path; got {kind}.")
    if not all(isinstance(year, Integral) and 1000 <= int(year) < 3000 for year in losses.index):
        raise InputError(f"The losses need years such as 2019, got {listing(losses.index)}.")
    if len(repeated := losses.index[losses.index.duplicated()].unique()):
        raise InputError(f"The losses list {listing(repeated)} twice or more; give a year's total.")
    known = losses.astype(float).dropna().sort_index().rename_axis("year").rename("loss")
    if np.isinf(known).any() or len(known) < _MIN_YEARS or known.nunique() < 2:
        raise InputError(
            f"Basis risk needs finite losses that vary, in at least {_MIN_YEARS} years; got "
            f"{count_of(len(known), 'year')}: {listing(known.unique())}."
        )
    if known.max() <= 0:
        raise InputError("No loss is positive. Write a loss as a positive amount.")
    if absent := sorted(set(range(known.index[0], known.index[-1])) - set(known.index)):
        warn(
            "data.losses-absent",
            f"The losses lack {listing(absent)}, so those years are left out, with any payouts.",
            absent,
            "Write 0 for a year with no loss.",
        )
    return known


def measure_basis_risk(
    losses: pd.Series, payouts: pd.DataFrame, bad_loss: float | None, confidence: float
) -> BasisRisk:
    """Compare each column of `payouts`, by year, with losses from `checked_losses`."""
    check_number("confidence", confidence, 0, 1)
    if bad_loss is None:
        # Years that tie with the mildest, as at 0, are never bad.
        worst = losses[losses > max(losses.min(), 0)].nlargest(round(_BAD_SHARE * len(losses)))
        bad_loss = float(worst.min())
    elif check_number("bad_loss", bad_loss) > losses.max():
        raise InputError(
            f"No loss reaches {option('bad_loss', bad_loss)}; the largest is {money(losses.max())}."
        )
    payouts = payouts.reindex(losses.index)
    if payouts.count().max() < _MIN_YEARS:
        raise InputError(
            f"The weather is on record in {payouts.count().max()} of the years of "
            f"{argument('losses')}, {losses.index[0]} to {losses.index[-1]}. Basis risk needs at "
            f"least {_MIN_YEARS}."
        )
    rows = [_figures(losses, paid.dropna(), bad_loss, confidence) for _, paid in payouts.items()]
    table = pd.DataFrame(rows, payouts.columns)
    _warn_of_unknown_payouts(payouts, losses >= bad_loss)
    if len(few := table.index[table["removed_lower"].isna()]):
        warn(
            "data.few-events",
            f"The share of variance of {listing(few)} has no interval, which needs {_MIN_YEARS} "
            f"years, {_MIN_EVENTS} with a payout and {_MIN_EVENTS} with a loss. These years say "
            "little about the hedge.",
            few,
        )
    return BasisRisk(
        table=table, losses=losses, payouts=payouts, bad_loss=bad_loss, confidence=confidence
    )


def _warn_of_unknown_payouts(payouts: pd.DataFrame, is_bad: pd.Series) -> None:
    by_years: dict[tuple[int, ...], list[Hashable]] = {}
    for name, paid in payouts.items():
        if paid.isna().any():
            by_years.setdefault(tuple(paid.index[paid.isna()]), []).append(name)
    for years, names in by_years.items():
        bad = [year for year in years if is_bad[year]]
        warn(
            "data.payouts-unknown",
            f"The basis risk of {listing(names)} leaves out {listing(years)}, for lack of weather "
            "on record." + f" That includes the bad years {listing(bad, len(bad))}." * bool(bad),
            names,
        )


def _figures(
    losses: pd.Series, paid: pd.Series, bad_loss: float, confidence: float
) -> dict[str, object]:
    losses = losses[paid.index]
    is_bad = losses >= bad_loss
    missed, n_bad = paid.index[is_bad & (paid <= 0)], int(is_bad.sum())
    shares = [np.nan] * 3
    if n_bad:
        test = stats.binomtest(len(missed), n_bad)
        shares = [test.statistic, *test.proportion_ci(confidence)]
    variance = variance_removed(losses.to_numpy(), paid.to_numpy(), confidence)
    can_scale = paid.nunique() > 1 and not np.isnan(variance[0])
    bad_total = losses[is_bad].sum()
    return {
        **dict(zip(_VARIANCE, variance, strict=True)),
        "years": len(paid),
        "years_paid": int((paid > 0).sum()),
        "best_multiple": losses.cov(paid) / paid.var() if can_scale else np.nan,
        "bad_years": n_bad,
        "missed": len(missed),
        "missed_years": ", ".join(map(str, missed)),
        **dict(zip(_MISSED, shares, strict=True)),
        "recovered": paid[is_bad].sum() / bad_total if bad_total > 0 else np.nan,
    }


def variance_removed(loss: Floats, paid: Floats, confidence: float) -> tuple[float, float, float]:
    """Return ``1 - var(loss - paid) / var(loss)``, and the ends of its interval.

    The interval is on the log of the ratio, and is the wider of two. Pitman and Morgan's is exact
    for normal data, but far too narrow for options. The jackknife suits those, but is too narrow
    when a few years happen to agree.
    """
    n, net, level = len(loss), loss - paid, (1 + confidence) / 2
    if n < _MIN_YEARS or np.ptp(loss) == 0:
        return np.nan, np.nan, np.nan
    ratio = float(net.var() / loss.var())
    if min(map(_n_unusual, (loss, paid))) < _MIN_EVENTS:
        return 1 - ratio, np.nan, np.nan
    if ratio < 1e-20:
        return 1.0, 1.0, 1.0

    unexplained = max(1 - np.corrcoef(loss, net)[0, 1] ** 2, 0)
    normal = np.arccosh(1 + 2 * unexplained * stats.t.ppf(level, n - 2) ** 2 / (n - 2))

    # The floor is for a hedge that is perfect in all years but one.
    without = np.log(np.maximum(_variances_without(net) / _variances_without(loss), 1e-6 * ratio))
    squares = (without - without.mean()) ** 2
    # Satterthwaite's degrees of freedom: few, if a few years make up most of the error.
    dof = np.clip(2 * n * squares.mean() ** 2 / max(squares.var(), 1e-300), 2, n - 1)
    jackknife = stats.t.ppf(level, dof) * np.sqrt((n - 1) * squares.mean())

    factor = float(np.exp(max(normal, jackknife)))
    return 1 - ratio, 1 - ratio * factor, 1 - ratio / factor


def _n_unusual(values: Floats) -> int:
    """Count the values that differ from the most common one, which is usually 0."""
    return len(values) - int(np.unique(values, return_counts=True)[1].max())


def _variances_without(values: Floats) -> Floats:
    """Return the variance of the values without each one in turn."""
    n, squares = len(values), (values - values.mean()) ** 2
    return (squares.sum() - squares * n / (n - 1)) / (n - 2)
