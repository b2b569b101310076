"""Plots of a book: payoffs, premiums, the exceedance curve and a backtest."""

from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import check_count, count_of
from maxstable._core.output import money
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Floats, Seed
from maxstable.contracts.base import Composite, Contract, label
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import (
    declared_breakpoints,
    distribution_for,
    index_of,
    pay,
    settle,
)
from maxstable.contracts.wording import IndexWords
from maxstable.dependence.processes import IndependentProcess
from maxstable.exceptions import InputError
from maxstable.models.joint_distribution import JointDistribution
from maxstable.models.weather import weather_of
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.book import Book, Cache, joint_for, on_model_sites, simulate, sorted_totals
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.mixed import Sampling, book_for
from maxstable.pricing.portfolio import Portfolio, check_portfolio, period_of
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.tail import Tail, measure_tail
from maxstable.report import canvas
from maxstable.report.canvas import Axes, show_literally, wrapped
from maxstable.report.history import (
    RETURN_PERIODS,
    book_of,
    default_n_years,
    past_payouts,
    with_independent_sites,
)
from maxstable.report.site_plots import AnyModel, bin_edges, density_curve
from maxstable.report.wording import without_exponent

_PAYOFF_POINTS = 1500  # Enough for a jump to look upright.
_HISTOGRAM_YEARS, _HISTOGRAM_BINS = 16_000, 40

_METHOD_STYLES: dict[str, dict[str, Any]] = {
    "model": {"color": canvas.MODEL, "linewidth": 2.2},
    "burn": {"color": canvas.LOAD, "linestyle": ":"},
    "detrended burn": {"color": canvas.ACCENT, "linestyle": "--"},
}


@working("Plotting")
def plot_payoff(
    model: AnyModel,
    contract: Contract,
    *,
    at: At = None,
    units: str | None = None,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot a contract's payout at each level of its index, over the density of the index.

    With a `resolution` the payoff is drawn as it settles, on the rounded value. A basket's index
    is simulated. So is a layer's, which is its members' total payout in the years when they pay.

    Parameters
    ----------
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
        Fitted or fully given.
    contract : Contract
        The contract to plot.
    at : number or dict, optional
        The period; needed with a trend.
    units, currency : str, optional
        The units of the index and of the payout, for the axis labels.
    ax : Axes, optional
        Where to draw the payoff; by default in a new figure. The density is on a twin of it.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_payoff(book.model, book.contracts[0]).get_title()
    'heat-1'
    """
    if not isinstance(contract, Contract):
        raise TypeError(f"contract must be one Contract, got {type(contract).__name__}.")
    if not (weather := weather_of(model)).perils:
        raise InputError("plot_payoff needs margins. For a DailyModel, write_report draws payoffs.")
    (contract,) = on_model_sites([contract], weather)
    joint = joint_for([contract], weather, period_of(model, at))
    book = book_for([contract], label([contract]), joint, Sampling(None, 0, None), Cache())
    peril, station = weather.peril_at(joint.sites[0])
    index = IndexWords.of(peril.margin, units)
    payoff = Payoff.of(contract, joint, index, station, currency)
    figures = book.mean[0], book.trigger_probability[0]
    return payoff.draw(canvas.axes_or_new(ax), book.labels[0], *figures)


@attrs.frozen(eq=False)
class Payoff:
    """A contract's payout and the density of its index, on a grid of levels."""

    levels: Floats
    paid: Floats
    density: Floats
    axis: str
    currency: str | None

    @classmethod
    def of(
        cls,
        contract: Contract,
        joint: JointDistribution,
        index: IndexWords,
        station: object,
        currency: str | None,
    ) -> Self:
        """Compute the payoff curve. `index` and `station` describe the contract's first site."""
        breakpoints = declared_breakpoints(contract)
        name = index.name + f" at {station}" * (station is not None)
        axis = canvas.with_units(name, index.unit)
        if isinstance(contract.site, Composite):
            axis = canvas.with_units(*contract.site.axis_label(index, currency))
        elif joint.has_marginals:
            distribution = distribution_for(contract, joint)
            coarse, density = density_curve(distribution, breakpoints)
            levels = np.linspace(coarse[0], coarse[-1], _PAYOFF_POINTS)
            paid, density = (
                settle(contract, distribution, levels),
                np.interp(levels, coarse, density),
            )
            return cls(levels, paid, density, axis, currency)
        batches = simulate(
            [joint], lambda years: index_of(contract, years), _HISTOGRAM_YEARS, 0, None
        )
        drawn = np.concatenate(list(batches))
        if members_of(contract):  # The years in which no member pays would dwarf all others.
            drawn = drawn[drawn != 0]
        levels, density = _histogram(drawn, breakpoints)
        return cls(levels, pay(contract, levels), density, axis, currency)

    def draw(self, ax: Axes, name: object, mean: float, chance: float) -> Axes:
        """Draw the curve, with the expected payout and the chance of paying in the legend."""
        levels, paid, density = self.levels, self.paid, self.density
        behind: Any = ax.twinx()
        behind.fill_between(levels, density, **canvas.BAND)
        paying = behind.fill_between(
            levels, density, where=paid != 0, **canvas.BAND | {"alpha": 0.4}
        )
        behind.set(ylim=(0, 1.35 * density.max() or 1), yticks=[])
        behind.set_ylabel("Probability density", color=canvas.MODEL)
        behind.spines[:].set_visible(False)

        (line,) = ax.plot(levels, paid, color=canvas.ACCENT, linewidth=2, clip_on=False, zorder=3)
        low, high = min(paid.min(), 0), max(paid.max(), 0)
        ax.set(xlim=(levels[0], levels[-1]), ylim=(low, high + (0.35 * (high - low) or 1)))
        ax.set_zorder(behind.get_zorder() + 1)
        ax.patch.set_visible(False)
        ax.locator_params(axis="x", nbins=4)
        canvas.plain_ticks(ax.xaxis)
        canvas.plain_ticks(ax.yaxis)
        entries = {
            f"Payout: {without_exponent(money(mean))} expected": line,
            f"Chance of paying: {without_exponent(f'{100 * chance:.3g}')}%": paying,
        }
        canvas.add_legend(ax, entries, "upper left")
        payout = canvas.with_units("Payout", self.currency)
        return canvas.finish(ax, wrapped(name, 34), self.axis, payout)


def _histogram(drawn: Floats, breakpoints: Floats) -> tuple[Floats, Floats]:
    """Return levels that span the bulk of the draws and the breakpoints, and their density."""
    bulk = np.quantile(drawn, [0.001, 0.995]) if len(drawn) else np.zeros(2)
    low, high = np.min([*bulk, *breakpoints]), np.max([*bulk, *breakpoints])
    room = 0.05 * (high - low) or 1.0
    levels = np.linspace(low - room, high + room, _PAYOFF_POINTS)
    shown = drawn[(drawn >= levels[0]) & (drawn <= levels[-1])]
    counts, edges = np.histogram(shown, bin_edges(shown, _HISTOGRAM_BINS) if len(shown) else 1)
    density = np.pad(counts / np.diff(edges) / _HISTOGRAM_YEARS, 1)
    return levels, density[np.searchsorted(edges, levels)]


def plot_premiums(
    pricing: Pricing,
    *,
    parameter_risk: ParameterRisk | None = None,
    max_contracts: int = 15,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot a bar for each premium, split into expected payout, risk load and any costs.

    Parameters
    ----------
    pricing : Pricing
        From `Portfolio.price`.
    parameter_risk : ParameterRisk, optional
        From `Portfolio.bootstrap`; adds each premium's interval.
    max_contracts : int
        For a larger book only the largest premiums are drawn, and the title says so.
    currency : str, optional
        The currency, for the axis label.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.plot_premiums(portfolio.price()).get_title()
    'Premiums'
    """
    if not isinstance(pricing, Pricing):
        raise TypeError(f"pricing must come from Portfolio.price, got {type(pricing).__name__}.")
    whole, _ = quoted_figures(pricing, parameter_risk)
    table = largest(whole, check_count("max_contracts", max_contracts))
    rows, mean, load = np.arange(len(table)), table["expected_payout"], table["risk_load"]

    ax = canvas.axes_or_new(ax)
    entries: dict[str, Any] = {"Expected payout": ax.barh(rows, mean, 0.62, color=canvas.MODEL)}
    if load.any():
        # A hedge earns a negative load, which runs back over the bar: thinner, so both show.
        heights = np.where(load * mean < 0, 0.3, 0.62)
        entries["Risk load"] = ax.barh(rows, load, heights, left=mean, color=canvas.LOAD)
    if "gross_premium" in pricing.summary:
        costs, net = table["quoted"] - table["premium"], table["premium"]
        entries["Expenses and brokerage"] = ax.barh(rows, costs, 0.62, left=net, color=canvas.MUTED)
    if parameter_risk is not None:
        spans = ax.hlines(rows, table["lower"], table["upper"], canvas.OBSERVED, linewidth=1.2)
        entries[f"{100 * parameter_risk.confidence:g}% interval"] = spans
    # In a column of their own: at the end of an interval they would be read as its bound.
    for row, premium in enumerate(table["quoted"]):
        text = without_exponent(money(premium)).replace("-", "−")
        ax.text(1.02, row, text, transform=ax.get_yaxis_transform(), va="center_baseline")
    ax.set_yticks(rows, [wrapped(name, 26) for name in table.index])
    show_literally(*ax.get_yticklabels())
    # The legend takes the rows below the last bar.
    spare = max(len(rows), 4) * 0.1 * len(entries)
    ax.set_ylim(max(len(rows), 2) - 0.5 + spare, -0.6)
    ax.use_sticky_edges = bool((table["premium"] >= mean).all())
    ax.locator_params(axis="x", nbins=3, min_n_ticks=3)
    canvas.plain_ticks(ax.xaxis)
    canvas.add_legend(ax, entries, "lower right")
    cut = f"The {len(table)} largest of {len(whole):,} premiums"
    title = cut if len(table) < len(whole) else "Premiums"
    canvas.finish(ax, title, canvas.with_units("Premium", currency), "Contract")
    ax.yaxis.grid(False)
    return ax


def largest(table: pd.DataFrame, most: int) -> pd.DataFrame:
    """Return a table of premiums whole, or if it is too long its `most` largest, descending."""
    if len(table) <= most:
        return table
    return table.sort_values("premium", key=abs, ascending=False, kind="stable").head(most)


def quoted_figures(pricing: Pricing, risk: ParameterRisk | None) -> tuple[pd.DataFrame, pd.Series]:
    """Return the figures of each contract and of the book, adding the ``quoted`` premium.

    With costs that is the gross premium, and a bootstrap's figures are grossed up too.
    """
    table, total = with_intervals(pricing, risk), pricing.summary.copy()
    quoted = "gross_premium" if "gross_premium" in total else "premium"
    figures = table.filter(
        [*total.index, "trigger_probability", "return_period", "simulation_error"]
    )
    figures = figures.assign(quoted=table[quoted])
    total["quoted"] = total[quoted]
    if risk is not None:
        gross_up = total[quoted] / total["premium"] if total["premium"] else 1.0
        each = (table[quoted] / table["premium"]).fillna(gross_up)
        for name in ("lower", "upper", "predictive_premium"):
            figures[name], total[name] = each * table[name], gross_up * risk.total[name]
    return figures, total


def with_intervals(pricing: Pricing, risk: ParameterRisk | None) -> pd.DataFrame:
    """Join the columns of `risk` to the table of premiums, checking that both are of one book."""
    if risk is None:
        return pricing.table
    if not isinstance(risk, ParameterRisk):
        found = type(risk).__name__
        raise TypeError(f"parameter_risk must come from Portfolio.bootstrap, got {found}.")
    ours, theirs = pricing.table["premium"], risk.table["premium"]
    if not (ours.index.equals(theirs.index) and np.allclose(ours, theirs, rtol=1e-6, atol=0)):
        raise InputError(
            f"parameter_risk is centred on other premiums (total {money(theirs.sum())}, not "
            f"{money(ours.sum())}). Bootstrap the same portfolio, at the same period."
        )
    added = risk.table.drop(columns="premium")
    return pricing.table.rename(columns={name: f"{name} (note)" for name in added}).join(added)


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
    """Plot the book's yearly payout by return period: modelled, if independent, and historical.

    The band is ± two Monte Carlo standard errors. It does not include parameter uncertainty.

    Parameters
    ----------
    portfolio : Portfolio
        The book to simulate.
    at : number or dict, optional
        The period; needed with a trend.
    maxima : DataFrame, Series or array, optional
        History, as for `Portfolio.burn`; by default the data of the fit, if any. If some years
        lack a contract's observation, history is drawn both without them and with them.
    n_years : int, optional
        Years to simulate, at least 10,000. By default 200,000, and fewer for a large book or a
        `DailyModel`.
    random_state : None, int, Generator or RandomState
        The seed, as for `Portfolio.tail`.
    n_jobs : int, optional
        The number of workers, as in joblib.
    currency : str, optional
        The currency, for the axis label.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.plot_exceedance(portfolio, n_years=10_000).get_title()
    "The book's bad years"
    """
    check_portfolio(portfolio)
    at = period_of(portfolio, at)
    n_years = default_n_years(portfolio) if n_years is None else n_years
    tail = portfolio.tail(
        RETURN_PERIODS, at, n_years=n_years, random_state=random_state, n_jobs=n_jobs
    )
    book = book_of(portfolio, at)
    history = past_payouts(portfolio, book, maxima, at, detrend=True)
    curves = Exceedance.of(portfolio, book, tail, history, random_state, n_jobs)
    return curves.draw(canvas.axes_or_new(ax), currency)


@attrs.frozen(eq=False)
class Exceedance:
    """A book's payout by return period: modelled, with independent sites, and historical.

    Attributes
    ----------
    model : Tail
    independent : Tail or None
        None where it would repeat `model`: for one site, or a model of independence. Also None
        for a model without margins.
    history : DataFrame or None
        Payouts, years by contracts.
    """

    model: Tail
    independent: Tail | None
    history: pd.DataFrame | None
    detrended: bool

    @classmethod
    def of(
        cls,
        portfolio: Portfolio,
        book: Book,
        tail: Tail,
        history: pd.DataFrame | None,
        random_state: Seed,
        n_jobs: int | None,
    ) -> Self:
        """Simulate the tail with independent sites, to set beside the given tail and history."""
        weather, independent = weather_of(portfolio), None
        processes = [group.peril.process_estimator for group in weather.split(book.joint.sites)]
        is_independent = len(processes) == 1 and isinstance(processes[0], IndependentProcess)
        if processes and len(book.joint.sites) > 1 and not is_independent:
            apart = with_independent_sites(book)
            totals = sorted_totals([apart.simulator()], tail.n_years, random_state, n_jobs)
            independent = measure_tail(totals, RETURN_PERIODS)
        return cls(tail, independent, history, weather.has_trend)

    def draw(self, ax: Axes, currency: str | None = None) -> Axes:
        """Draw the curves, as `plot_exceedance` describes."""
        entries: dict[str, Any] = {}
        level, error = _value_at_risk_curve(self.model)
        (entries["Model"],) = ax.plot(level.index, level, color=canvas.MODEL, linewidth=2.2)
        ax.fill_between(level.index, level - 2 * error, level + 2 * error, **canvas.BAND)
        if self.independent is not None:
            level, _ = _value_at_risk_curve(self.independent)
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
            wrapped(
                canvas.with_units(f"Total payout in {self.model.period or 'a year'}", currency), 40
            ),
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
    (points,) = ax.plot(periods, np.sort(totals)[::-1], **canvas.POINTS)
    points.set_color(colour)
    return points


def _value_at_risk_curve(tail: Tail) -> tuple[pd.Series, pd.Series]:
    """Return the value at risk and its error by return period, up to the table's longest."""
    within = tail.curve[tail.curve.index < RETURN_PERIODS[-1]]
    curve = pd.concat([within, tail.table]).sort_index()
    return curve["value_at_risk"], curve["value_at_risk_error"]


def plot_backtest(
    backtest: Backtest, *, currency: str | None = None, ax: "Axes | None" = None
) -> Axes:
    """Plot what a book paid each year, beside what the model and burn forecast a year before.

    For a backtest without contracts, the plot shows the cumulative skill over detrended burn.

    Parameters
    ----------
    backtest : Backtest
        The result of `backtest`.
    currency : str, optional
        The currency, for the axis label.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> result = ms.backtest(ms.GEVMargin(), ms.datasets.make_book().maxima, years=5)
    >>> ms.plot_backtest(result).get_title()
    'Skill, added up over the years'
    """
    check_backtest(backtest)
    ax = canvas.axes_or_new(ax)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1, nbins=6)
    ax.ticklabel_format(axis="x", useOffset=False)
    if backtest.book is None:
        return _draw_skill(ax, backtest.by_year["quantile_loss"].unstack("method"))
    paid = backtest.by_year.loc["model", "payout"]
    entries = {"Paid": ax.bar(paid.index, paid, color=canvas.MUTED, alpha=0.5)}
    entries |= _draw_methods(ax, backtest.by_year["expected_payout"].unstack("method"))
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])  # Room for the legend.
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries, "upper left")
    label = canvas.with_units("Payout, and its forecasts", currency)
    return canvas.finish(ax, "Each year, forecast from those before", "Year", label)


def check_backtest(backtest: object) -> None:
    """Raise a TypeError unless the argument is a `Backtest`."""
    if not isinstance(backtest, Backtest):
        raise TypeError(f"backtest must come from ms.backtest, got {type(backtest).__name__}.")


def _draw_skill(ax: Axes, losses: pd.DataFrame) -> Axes:
    """Draw each method's cumulative skill over detrended burn, which ends at its total skill."""
    baseline = losses["detrended burn"]
    canvas.add_legend(
        ax, _draw_methods(ax, 100 * losses.rsub(baseline, axis=0).cumsum() / baseline.sum())
    )
    label = "Detrended burn’s loss that is saved (%)"
    return canvas.finish(ax, "Skill, added up over the years", "Year", label)


def _draw_methods(ax: Axes, by_method: pd.DataFrame) -> dict[str, Any]:
    marker = "o" if len(by_method) == 1 else ""  # One year gives a point, and no line.
    return {
        method.capitalize(): ax.plot(by_method[method], marker=marker, **style)[0]
        for method, style in _METHOD_STYLES.items()
    }
