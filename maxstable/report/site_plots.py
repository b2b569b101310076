"""Plots of one site: its observations, its autocorrelation and the fit of its margin."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, Literal, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd
from scipy.stats import linregress

from maxstable._core.blocks import as_blocks, locate
from maxstable._core.estimator import result_of
from maxstable._core.messages import listing, quoted
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Floats
from maxstable.contracts.wording import IndexWords
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.data import detect_resolution
from maxstable.margins.design import calendar
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import FRECHET_RANGE, FittedMargin, matched_to
from maxstable.models.max_stable import Model
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.models.peril import Peril
from maxstable.models.weather import by_label, columns_of, weather_of
from maxstable.pricing.portfolio import Portfolio
from maxstable.report import canvas
from maxstable.report.canvas import Axes
from maxstable.report.wording import at_site, period_name

AnyModel: TypeAlias = Model | MultiPerilModel | Portfolio

_RETURN_PERIODS = np.geomspace(1.01, 1000, 40)


def plot_maxima(
    maxima: Data,
    site: Hashable = None,
    *,
    model: AnyModel | None = None,
    units: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """Plot one site's observations by year, with their least-squares trend and its p-value.

    Parameters
    ----------
    maxima : DataFrame, Series or array
        Any index, years by sites; or those of several perils, side by side.
    site : hashable, optional
        The site to plot, if there are several. With several perils, a (peril, site) pair.
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio, optional
        Adds the band in which the model puts nine observations in ten.
    units : str, optional
        The unit of the observations; by default ``maxima.attrs["units"]``.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_maxima(book.maxima, "S01").get_title()
    'S01: record'
    """
    margin, own = None, site
    if model is not None:
        peril, own = _peril_at(model, site)
        margin = peril.margin
    maxima = by_label(maxima)
    if isinstance(site, tuple) and isinstance(maxima, pd.DataFrame) and maxima.columns.nlevels == 2:
        maxima, own = columns_of(maxima, site[0]), site[1]
    blocks = as_blocks(maxima) if margin is None else matched_to(margin, as_blocks(maxima))
    column = _site_position(own, blocks.sites, "maxima")
    site = blocks.sites[column]
    readings = pd.Series(blocks.values[:, column], calendar(blocks.years)).dropna().sort_index()
    if (count := readings.index.nunique()) < 3:
        raise InputError(f"A trend needs 3 years with a reading; site {quoted(site)} has {count}.")
    years = readings.index.to_numpy()
    trend = linregress(years, readings)

    ax = canvas.axes_or_new(ax)
    ax.plot(years, readings, **canvas.POINTS)
    (line,) = ax.plot(years, trend.intercept + trend.slope * years, "--", color=canvas.ACCENT)
    chance = (
        "p < 0.001" if trend.pvalue < 0.001 else f"p = {np.nan_to_num(trend.pvalue, nan=1):.2g}"
    )
    entries: dict[str, Any] = {f"Trend: {10 * trend.slope:+,.3g} a decade ({chance})": line}
    if margin is not None:
        distribution = margin.distribution_by_year(years, [site])
        edges = distribution.level(-np.log([0.05, 0.95]))
        entries["Model: 9 years in 10"] = ax.fill_between(years, *edges.T, **canvas.BAND)
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # Room for the legend.
    ax.locator_params(axis="x", integer=True, nbins=6)
    canvas.add_legend(ax, entries, "upper left")
    index = IndexWords.of(margin, units, maxima)
    label = canvas.with_units(index.name, index.unit)
    return canvas.finish(ax, at_site("record", site), "Year", label)


def plot_autocorrelation(
    model: AnyModel, site: Hashable = None, *, lags: int = 10, ax: "Axes | None" = None
) -> Axes:
    """Plot the autocorrelation of one site's residuals, as in `Margin.autocorrelation`.

    If years are independent, about one lag in twenty leaves the band.

    Parameters
    ----------
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
        Fitted to data.
    site : hashable, optional
        The site to plot, as for `plot_maxima`.
    lags : int
        The longest lag, in years.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    Axes
        The axes of the plot.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> margin = ms.GEVMargin().fit(book.maxima)
    >>> ms.plot_autocorrelation(margin, "S01").get_title()
    'S01: autocorrelation'
    """
    peril, site = _peril_at(model, site)
    margin = peril.margin_estimator
    site = _fitted_observations(result_of(margin), site).name
    row = margin.autocorrelation(lags).iloc[_site_position(site, margin.sites_, "the fit")]
    correlations = row.filter(like="lag_")

    ax = canvas.axes_or_new(ax)
    band = ax.axhspan(-row["band"], row["band"], **canvas.BAND)
    ax.bar(np.arange(1, lags + 1), correlations, width=0.35, color=canvas.OBSERVED)
    ax.axhline(0, color=canvas.MUTED, linewidth=0.8)
    reach = 1.6 * max(row["band"], correlations.abs().max())
    ax.set_ylim(-reach, reach)
    ax.locator_params(axis="x", integer=True)
    canvas.add_legend(ax, {"Independent years: 95% band": band}, "upper left")
    title = at_site("autocorrelation", site)
    return canvas.finish(ax, title, "Lag (years)", "Correlation of residuals")


@working("Plotting")
def plot_margin_check(
    model: AnyModel,
    site: Hashable = None,
    *,
    at: At = None,
    confidence: float = 0.95,
    interval: Literal["delta", "profile"] = "delta",
    units: str | None = None,
    ax: "Sequence[Axes] | np.ndarray | None" = None,
) -> np.ndarray:
    """Plot one site's fit against its data: probabilities, quantiles, return levels, density.

    Parameters
    ----------
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
        Fitted to data.
    site : hashable, optional
        The site to plot, as for `plot_maxima`.
    at : number or dict, optional
        The period; needed with a trend. Each observation is moved to the level as rare in it.
    confidence : float
        The coverage of the band around the return levels.
    interval : {"delta", "profile"}
        The method for that band, as in `Margin.return_level`.
    units : str, optional
        The unit of the observations; by default that of the fitted data.
    ax : four Axes, optional
        Where to draw; by default in a new figure.

    Returns
    -------
    ndarray of Axes, of shape (2, 2)
        The four panels.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> margin = ms.GEVMargin().fit(book.maxima)
    >>> ms.plot_margin_check(margin, "S01").shape
    (2, 2)
    """
    if ax is not None and np.array(ax).size != 4:
        raise TypeError(
            f"ax must hold 4 axes, as from pyplot.subplots(2, 2); got {np.array(ax).size}."
        )
    peril, site = _peril_at(model, site)
    check = MarginCheck.at_site(peril.margin_estimator, site, at, units, confidence, interval)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(2, 2, figsize=(8.4, 6.4), layout="constrained")[1]
    for draw, panel in zip(check.panels, np.array(ax).flat, strict=True):
        draw(canvas.axes_or_new(panel))
    return np.array(ax).reshape(2, 2)


def _peril_at(model: AnyModel, site: Hashable) -> tuple[Peril, Hashable]:
    """Return a site's peril and its name within that peril. A lone peril need not be named.

    A model's only peril need not be named.
    """
    weather = weather_of(model)
    if len(weather.perils) == 1 and not isinstance(site, tuple):
        return next(iter(weather.perils.values())), site
    return weather.peril_at(site)


def _site_position(site: Hashable, known: pd.Index, where: str) -> int:
    """Return the position of a site, which need not be named if it is the only one."""
    if site is not None:
        return int(locate([site], known, where)[0])
    if len(known) > 1:
        raise InputError(f"There are {len(known)} sites in {where}; name one of {listing(known)}.")
    return 0


def _fitted_observations(margin: FittedMargin, site: Hashable) -> pd.Series:
    """Return one site's observations by year, without gaps, as a Series named after the site."""
    record = margin.record
    row = _site_position(site, record.sites, "the margin")
    return pd.Series(record.values[row], record.years, name=record.sites[row]).dropna()


@attrs.frozen(eq=False)
class MarginCheck:
    """A site's observations beside its fitted distribution in one period.

    Attributes
    ----------
    levels : ndarray
        The observations, detrended to the period, from the mildest to the most extreme.
    probabilities : ndarray
        The model's probability of a milder year than each.
    """

    site: Hashable
    distribution: Distribution
    levels: Floats
    probabilities: Floats
    return_levels: pd.DataFrame
    confidence: float
    name: str
    units: str

    @classmethod
    def at_site(
        cls,
        estimator: Margin,
        site: Hashable,
        at: At,
        units: str | None,
        confidence: float = 0.95,
        interval: Literal["delta", "profile"] = "delta",
    ) -> Self:
        """Compute the check for one site of a fitted margin."""
        margin = result_of(estimator)
        readings = _fitted_observations(margin, site)
        site, levels = readings.name, readings.to_numpy()
        distribution, index = margin.distribution_at(at, [site])[0], IndexWords.of(margin, units)
        name = index.name
        frechet = (
            margin.distribution_by_year(readings.index, [site]).frechet(levels[:, None]).ravel()
        )
        if margin.has_trend:
            levels = distribution.level(1 / frechet.clip(*FRECHET_RANGE))
            name += f", as in {period_name(at)}"
        with np.errstate(divide="ignore"):
            probabilities = np.exp(-1 / np.sort(frechet))
        coverage = confidence if margin.has_intervals else None
        return cls(
            site,
            distribution,
            distribution.sign * np.sort(distribution.sign * levels),
            probabilities,
            estimator.return_level(_RETURN_PERIODS, at, coverage, interval=interval, sites=[site]),
            confidence,
            name,
            index.unit,
        )

    @property
    def panels(self) -> list[Callable[[Axes], None]]:
        """The functions that draw each panel on an `Axes`, in the paper's order."""
        return [self._probability, self._quantile, self.return_level, self._density]

    @property
    def _label(self) -> str:
        return canvas.with_units(self.name, self.units)

    @property
    def _positions(self) -> Floats:
        """The empirical chance of a milder year than each reading."""
        return np.arange(1, len(self.levels) + 1) / (len(self.levels) + 1)

    def _probability(self, ax: Axes) -> None:
        _plot_against_diagonal(ax, self._positions, self.probabilities)
        self._finish(ax, "probabilities", "Empirical chance of a milder year", "Model's chance")

    def _quantile(self, ax: Axes) -> None:
        _plot_against_diagonal(ax, self.distribution.level(-np.log(self._positions)), self.levels)
        self._finish(
            ax, "quantiles", canvas.with_units("Model's quantile", self.units), self._label
        )

    def return_level(self, ax: Axes) -> None:
        """Draw the panel of return levels."""
        table, entries = self.return_levels, dict[str, Any]()
        (entries["Record"],) = ax.plot(1 / (1 - self._positions), self.levels, **canvas.POINTS)
        (entries["Model"],) = ax.plot(_RETURN_PERIODS, table["level"], color=canvas.MODEL)
        if "lower" in table and np.isfinite(table["upper"] - table["lower"]).any():
            band = ax.fill_between(_RETURN_PERIODS, table["lower"], table["upper"], **canvas.BAND)
            entries[f"{100 * self.confidence:g}% interval"] = band
        canvas.add_legend(
            ax, entries, "lower right" if self.distribution.sign > 0 else "upper right"
        )
        periods = canvas.return_period_axis(ax, _RETURN_PERIODS[-1])
        self._finish(ax, "return levels", periods, self._label)

    def _density(self, ax: Axes) -> None:
        bins = bin_edges(self.levels, "sqrt")
        ax.hist(self.levels, bins, density=True, color=canvas.MUTED, alpha=0.4, rwidth=0.94)
        ax.plot(*density_curve(self.distribution, self.levels), color=canvas.MODEL)
        self._finish(ax, "density", self._label, "Probability density")

    def _finish(self, ax: Axes, title: str, x: str, y: str) -> None:
        canvas.finish(ax, at_site(title, self.site), x, y)


def bin_edges(values: Floats, bins: Literal["sqrt"] | int) -> Any:
    """Return the edges of a histogram. For rounded values, a bin is a whole number of steps."""
    edges, step = np.histogram_bin_edges(values, bins), detect_resolution(values)
    if step is None:
        return edges
    # Bins that held unequal numbers of possible readings would show false peaks.
    width = step * max(round((edges[1] - edges[0]) / step), 1)
    return np.arange(edges[0] - step / 2, edges[-1] + width, width)


def density_curve(distribution: Distribution, shown: Floats) -> tuple[Floats, Floats]:
    """Return levels that span the distribution's bulk and `shown`, and the unrounded density."""
    # Following a heavy tail beyond eight scales would squeeze the bulk out of sight.
    reach = 8 * distribution.scale
    bulk = distribution.level(-np.log([0.0005, 0.999])).clip(
        distribution.location - reach, distribution.location + reach
    )
    ends = np.concatenate([bulk, shown - distribution.scale / 2, shown + distribution.scale / 2])
    levels = np.union1d(
        np.linspace(ends.min(), ends.max(), 300), np.linspace(bulk[0], bulk[1], 100)
    )
    return levels, np.exp(distribution.unrounded_log_density(levels))


def _plot_against_diagonal(ax: Axes, x: Floats, y: Floats) -> None:
    ax.plot(x, y, **canvas.POINTS)
    ends = [min(x.min(), y.min()), max(x.max(), y.max())]
    ax.plot(ends, ends, color=canvas.MODEL, linewidth=1)
