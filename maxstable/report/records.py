"""One site's record: its readings over the years, and their autocorrelation."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import linregress

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import result_of
from maxstable._core.messages import quoted
from maxstable._core.typing import Data
from maxstable.exceptions import InputError
from maxstable.margins.design import calendar
from maxstable.margins.fitted import matched_to
from maxstable.models.multi_peril import columns_of
from maxstable.report import canvas, subjects
from maxstable.report.canvas import Axes
from maxstable.report.subjects import AnyModel
from maxstable.report.wording import IndexWords, at_site


def plot_maxima(
    maxima: Data,
    site: Hashable = None,
    *,
    model: AnyModel | None = None,
    units: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """One site's readings by year, with their least-squares trend and its p-value.

    Parameters
    ----------
    maxima : DataFrame, Series or array
        Any index, years by sites; or those of several perils, side by side.
    site : hashable, optional
        Needed if there are several. With several perils, a peril and a site.
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio, optional
        Adds the band in which the model puts nine readings in ten.
    units : str, optional
        Of the readings; by default ``maxima.attrs["units"]``.
    ax : Axes, optional
        Where to draw; by default in a new figure.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_maxima(book.maxima, "S01").get_title()
    'S01: record'
    """
    margin, own = None, site
    if model is not None:
        steps, own = subjects.peril_at(model, site)
        margin = result_of(steps.margin)
    if isinstance(site, tuple) and isinstance(maxima, pd.DataFrame) and maxima.columns.nlevels == 2:
        maxima, own = columns_of(maxima, site[0]), site[1]
    blocks = as_blocks(maxima) if margin is None else matched_to(margin, as_blocks(maxima))
    column = subjects.site_position(own, blocks.sites, "maxima")
    site = blocks.sites[column]
    readings = pd.Series(blocks.values[:, column], calendar(blocks.years)).dropna().sort_index()
    if (count := readings.index.nunique()) < 3:
        raise InputError(f"A trend needs 3 years with a reading; site {quoted(site)} has {count}.")
    years = readings.index.to_numpy()
    trend = linregress(years, readings)

    ax = canvas.axes_or_new(ax)
    ax.plot(years, readings, **canvas.READINGS)
    (line,) = ax.plot(years, trend.intercept + trend.slope * years, "--", color=canvas.ACCENT)
    chance = (
        "p < 0.001" if trend.pvalue < 0.001 else f"p = {np.nan_to_num(trend.pvalue, nan=1):.2g}"
    )
    entries: dict[str, Any] = {f"Trend: {10 * trend.slope:+,.3g} a decade ({chance})": line}
    if margin is not None:
        law = margin.law_by_year(years, [site])
        edges = law.level(-np.log([0.05, 0.95]))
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
    """The autocorrelation of one site's residuals, as in `Margin.autocorrelation`.

    If years are independent, about one lag in twenty leaves the band.

    Parameters
    ----------
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
        Fitted to data.
    site, ax
        As for `plot_maxima`.
    lags : int
        The longest lag, in years.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> margin = ms.GEVMargin().fit(book.maxima)
    >>> ms.plot_autocorrelation(margin, "S01").get_title()
    'S01: autocorrelation'
    """
    steps, site = subjects.peril_at(model, site)
    margin = steps.margin
    site = subjects.fitted_readings(result_of(margin), site).name
    row = margin.autocorrelation(lags).iloc[subjects.site_position(site, margin.sites_, "the fit")]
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
