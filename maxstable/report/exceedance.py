"""The book's exceedance curve, beside independence and history."""

from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import count_of
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Seed
from maxstable.dependence.processes import IndependentProcess
from maxstable.pricing.book import Book, sorted_totals
from maxstable.pricing.portfolio import Portfolio, steps_of
from maxstable.pricing.tail import Tail, measure_tail
from maxstable.report import canvas, subjects, years
from maxstable.report.canvas import Axes
from maxstable.report.years import RETURN_PERIODS


@working("Plotting")
def plot_exceedance(
    portfolio: Portfolio,
    *,
    at: At = None,
    maxima: Data | None = None,
    n_years: int | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """The book's yearly payout by return period: in the model, if independent, and in history.

    The band is two Monte Carlo errors each way; it does not hold the error of the fit.

    Parameters
    ----------
    portfolio : Portfolio
    at, random_state, n_jobs
        As for `Portfolio.tail`.
    maxima : DataFrame, Series or array, optional
        History, as for `Portfolio.burn`; by default the data of the fit, if any. If some years
        lack a contract's reading, history is drawn both without them and with them.
    n_years : int, optional
        Years to simulate, at least 10,000. By default 200,000, and fewer for a large book.
    currency : str, optional
        Of the payouts.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.plot_exceedance(portfolio, n_years=10_000).get_title()
    "The book's bad years"
    """
    subjects.check_portfolio(portfolio)
    n_years = years.affordable_years(portfolio) if n_years is None else n_years
    tail = portfolio.tail(
        RETURN_PERIODS, at, n_years=n_years, random_state=random_state, n_jobs=n_jobs
    )
    book = years.book_of(portfolio, at)
    history = years.past_payouts(portfolio, book, maxima, at, detrend=True)
    curves = Exceedance.beside(portfolio, book, tail, history, random_state, n_jobs)
    return curves.draw(canvas.axes_or_new(ax), currency)


@attrs.frozen(eq=False)
class Exceedance:
    """A book's bad years, three ways.

    Attributes
    ----------
    model : Tail
    independent : Tail or None
        None where it would repeat `model`: for one site, or a model of independence.
    history : DataFrame or None
        Payouts, years by contracts.
    """

    model: Tail
    independent: Tail | None
    history: pd.DataFrame | None
    detrended: bool

    @classmethod
    def beside(
        cls,
        portfolio: Portfolio,
        book: Book,
        tail: Tail,
        history: pd.DataFrame | None,
        random_state: Seed,
        n_jobs: int | None,
    ) -> Self:
        """A portfolio's tail and history, with the tail that independent sites would give."""
        steps, independent = steps_of(portfolio), None
        (first, _), *others = steps.split(book.joint.sites)
        is_independent = not others and isinstance(first.process, IndependentProcess)
        if len(book.joint.sites) > 1 and not is_independent:
            apart = years.if_independent(book)
            totals = sorted_totals([apart.simulator()], tail.n_years, random_state, n_jobs)
            independent = measure_tail(totals, RETURN_PERIODS)
        return cls(tail, independent, history, steps.fitted.has_trend)

    def draw(self, ax: Axes, currency: str | None = None) -> Axes:
        """See `plot_exceedance`."""
        entries: dict[str, Any] = {}
        level, error = _curve(self.model)
        (entries["Model"],) = ax.plot(level.index, level, color=canvas.MODEL, linewidth=2.2)
        ax.fill_between(level.index, level - 2 * error, level + 2 * error, **canvas.BAND)
        if self.independent is not None:
            level, _ = _curve(self.independent)
            (line,) = ax.plot(level.index, level, "--", color=canvas.ACCENT)
            entries["If sites were independent"] = line
        if self.history is not None:
            entries |= _draw_history(ax, self.history, self.detrended)
        canvas.plain_ticks(ax.yaxis)
        canvas.add_legend(ax, entries)
        return canvas.finish(
            ax,
            "The book's bad years",
            canvas.return_period_axis(ax, RETURN_PERIODS[-1]),
            canvas.with_units("Total payout in a year", currency),
        )


def _draw_history(ax: Axes, payouts: pd.DataFrame, detrended: bool) -> dict[str, Any]:
    """Draw the complete years, and also all years if some have gaps: those may be the worst."""
    complete, partial = payouts.dropna().sum(axis=1), payouts.sum(axis=1)
    name, entries = f"History{', detrended' * detrended}", {}
    has_gaps = len(partial) > len(complete)
    if len(complete):
        span = count_of(len(complete), "complete year" if has_gaps else "year")
        entries[f"{name}, {span}"] = _draw_ranked(ax, complete, canvas.OBSERVED)
    if has_gaps:
        span = count_of(len(partial), "year")
        entries[f"All {span}, gaps as 0"] = _draw_ranked(ax, partial, canvas.LOAD)
    return entries


def _draw_ranked(ax: Axes, totals: pd.Series, colour: str) -> Any:
    periods = (len(totals) + 1) / np.arange(1, len(totals) + 1)
    (points,) = ax.plot(periods, np.sort(totals)[::-1], **canvas.READINGS)
    points.set_color(colour)
    return points


def _curve(tail: Tail) -> tuple[pd.Series, pd.Series]:
    """The value at risk and its error, through the points of the table and as far as they go."""
    within = tail.curve[tail.curve.index < RETURN_PERIODS[-1]]
    curve = pd.concat([within, tail.table]).sort_index()
    return curve["value_at_risk"], curve["value_at_risk_error"]
