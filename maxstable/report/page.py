"""The HTML report: its tables and pictures, and the filling of its template."""

import base64
import io
import math
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any
from warnings import WarningMessage

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import site_index
from maxstable._core.findings import Finding, collect_findings
from maxstable._core.forks import forked_map
from maxstable._core.messages import count_of, some
from maxstable._core.output import atomic_text, money
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.contracts.base import sites_of
from maxstable.contracts.settlement import declared_breakpoints
from maxstable.contracts.wording import spelled_out
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import ProcessComparison, name_processes, reason_for_best
from maxstable.dependence.sites import coordinate_table
from maxstable.exceptions import InputError
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio
from maxstable.report import canvas
from maxstable.report.book_plots import Exceedance, Payoff, largest, plot_backtest, plot_premiums
from maxstable.report.breaks import breaks_summary, draw_breaks, drawn_breaks
from maxstable.report.canvas import Axes
from maxstable.report.checks import SIGNIFICANCE_LEVEL, failed_tests, failures
from maxstable.report.client import ClientPack
from maxstable.report.data import ReportData, collect_report_data
from maxstable.report.history import History
from maxstable.report.perils import BookPeril, change_per_decade, signed
from maxstable.report.recorded import SettledYears
from maxstable.report.renewal import STEPS, draw_waterfall
from maxstable.report.seasons import SEASONS_PRICED
from maxstable.report.simulation_errors import N_REPLICATES
from maxstable.report.site_plots import MarginCheck, plot_maxima
from maxstable.report.spatial_plots import (
    best_of_each_kind,
    plot_conditional_exceedance,
    plot_extremal_coefficients,
    plot_sites,
)
from maxstable.report.wording import ContractDescription, period_name, sentence, without_exponent

#: Picture sizes in inches. Two fill the page's width, and one fits a phone.
_HALF_WIDTH, _SMALL = (4.6, 3.3), (4.6, 2.6)

_STYLE = {
    "font.size": 9,
    "axes.titley": 1.0,  # A fixed position saves a search at every draw.
    "svg.fonttype": "none",  # Text stays text, so the browser finds a font for any script.
    "svg.hashsalt": "maxstable",  # Otherwise identifiers are random.
}
# Matplotlib's settings are global, and are changed for as long as a picture is being drawn.
_lock = threading.Lock()

#: The first page has room for this many contracts, or for the largest few of a longer book.
_MOST_ON_FIRST_PAGE, _LEADING_CONTRACTS = 8, 4
_MOST_BARS = 10

_RETURN_PERIODS = np.array([2, 10, 100])
#: Above this many contracts, fewer payoffs and sites are drawn, since each matters less.
_LARGE_BOOK = 30

_MOST_CURVES, _MOST_LINKS, _MOST_SEASONS_DRAWN, _MOST_RECORDS_DRAWN = 4, 6, 20, 12
#: A simulation error below this share of the book's size is only floating-point noise.
_NOISE = 1e-9
_MOST_WATERFALLS = 3
#: Dependence plots cost time for each pair of sites, while the years limit their precision.
_MOST_SITES_DRAWN = 60


@working("Writing")
def write_report(
    portfolio: Portfolio,
    path: FilePath,
    *,
    at: At = None,
    maxima: Data | None = None,
    comparison: ProcessComparison | Mapping[str, ProcessComparison] | None = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[Finding | Warning | WarningMessage | str] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    for_client: bool | str = False,
) -> None:
    """Write one self-contained HTML file: a page to sign, every contract, and the statistics.

    The warnings of the fit and of pricing go on the page, and are not issued again.

    Parameters
    ----------
    portfolio : Portfolio
        Fitted, or with a model that is fitted or fully given.
    path : path
        The file to write. An existing one is replaced only once the new one is complete.
    at : number or dict, optional
        The period to price; needed with a trend.
    maxima : DataFrame, Series or array, optional
        Historical data, as for `Portfolio.burn`; by default the data of the fit, if any.
    comparison : ProcessComparison, or a dict of them by peril, optional
        From `compare_processes` or `PricedSheet.comparisons`, to show the candidate processes.
    parameter_risk : ParameterRisk, optional
        From `Portfolio.bootstrap`, to show each premium's interval.
    backtest : Backtest, optional
        From `backtest`, to show how the model would have done.
    warnings : list of Finding, Warning, WarningMessage or str
        Earlier warnings to show, for example from reading files.
    inputs : list of paths
        Input files to list by base name, with their SHA-256.
    options : mapping, optional
        Settings to list in the report, as given.
    units : str, optional
        The unit of the observations; by default the data's ``attrs["units"]``. A unit that
        contradicts the data is an error, since nothing is converted.
    title, currency : str, optional
        The heading, and the name of the contracts' currency. Nothing is converted.
    random_state : None, int, Generator or RandomState
        The same seed gives the same figures. For anything but an int, a seed is drawn and shown.
    n_jobs : int, optional
        The number of workers, as in joblib. The figures do not depend on it.
    for_client : bool or str, default False
        Write the client's page instead: the gross premium, the terms and the past payouts, with
        no load, costs, figures of the model or warnings. A name keeps only the contracts that have
        it in the column ``client`` of the portfolio's `notes`; the whole book is still priced.

    Notes
    -----
    The tail comes from 200,000 simulated years. In a large book that falls to 20,000, or to 10,000
    under a max-stable process. A saved book does not keep the fits of the other candidates, so the
    best max-stable process is refitted for comparison, on networks of up to 150 sites. The trend
    that is shown is the slope of the model's mean over the 30 years up to `at`.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.write_report(portfolio, "report.html", title="Heat, 2027")
    >>> "Heat, 2027" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    report = collect_report_data(
        portfolio,
        [path],
        at=at,
        maxima=maxima,
        comparison=comparison,
        parameter_risk=parameter_risk,
        backtest=backtest,
        warnings=warnings,
        inputs=inputs,
        options=options,
        units=units,
        title=title,
        currency=currency,
        random_state=random_state,
        n_jobs=n_jobs,
        for_client=for_client,
    )
    write_page(report, path)


def write_page(report: ReportData | ClientPack, path: FilePath) -> None:
    """Write the HTML report from data that may also be used for a workbook."""
    page = _render(report)
    with atomic_text(path) as stream:
        stream.write(page)


@attrs.frozen
class Picture:
    """An image as a data URL, with its title as alternative text."""

    source: str
    title: str


def picture(draw: Callable[[Axes], object], size: tuple[float, float] = _HALF_WIDTH) -> Picture:
    """Render what `draw` puts on new axes as SVG, independently of pyplot and the user's style."""
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    with _lock, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, svg = Figure(size, dpi=72), io.BytesIO()
        _svg_canvas()(figure)
        # Near the final height, or the ticks would change after the layout has made room for them.
        figure.subplots_adjust(bottom=0.47 / size[1], top=1 - 0.25 / size[1])
        draw(ax := figure.add_subplot())
        # Once, by hand: a figure that owns a layout engine is drawn twice.
        TightLayoutEngine(pad=0.5).execute(figure)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    encoded = base64.b64encode(svg.getvalue()).decode("ascii")
    return Picture(f"data:image/svg+xml;base64,{encoded}", ax.get_title())


@cache
def _svg_canvas() -> Any:
    """Return a kind of canvas whose figures share one renderer, and so its cache of text sizes."""
    from matplotlib.backends.backend_svg import FigureCanvasSVG, RendererSVG

    renderer = RendererSVG(1, 1, io.StringIO())

    class Canvas(FigureCanvasSVG):
        def get_renderer(self) -> RendererSVG:
            return renderer

    return Canvas


def _leading_contracts(report: ReportData) -> pd.DataFrame:
    """Select the contracts for the first page."""
    return (
        report.table
        if len(report.table) <= _MOST_ON_FIRST_PAGE
        else largest(report.table, _LEADING_CONTRACTS)
    )


def _premiums_picture(report: ReportData) -> Picture:
    """Draw the largest premiums, split into their parts."""
    return picture(
        lambda ax: plot_premiums(
            report.pricing,
            parameter_risk=report.risk,
            max_contracts=_MOST_BARS,
            currency=report.currency,
            ax=ax,
        ),
    )


def _tail_section(report: ReportData) -> dict[str, Any]:
    """Return the table of value at risk by return period, and the exceedance curve."""
    past = report.history.comparable if report.history and not report.is_under_way else None
    curves = Exceedance.of(
        report.portfolio, report.book, report.tail, past, report.seed, report.n_jobs
    )
    table = report.tail.table
    if curves.independent is not None:
        table = table.assign(independent=curves.independent.table["value_at_risk"])
    return {
        "table": table.rename(index="1 year in {:,.0f}".format),
        "picture": picture(lambda ax: curves.draw(ax, report.currency)),
    }


def _history_section(report: ReportData) -> dict[str, Any] | None:
    """Compare the book's detrended past payouts with the model, in a table and a picture."""
    if report.history is None:
        return None
    history, table, total = report.history, report.history.table, report.history.total
    if report.seasons and report.seasons.is_conditioned:
        # These figures are not the premiums', whose errors stand elsewhere.
        table = table.join(history.pricing.table["simulation_error"])
        total["simulation_error"] = total["std_dev"] / math.sqrt(SEASONS_PRICED)
    return {
        "table": table.assign(marked=failures(table["p_value"])),
        "total": total,
        "picture": picture(lambda ax: _draw_years(ax, report, history)),
    }


def _backtest_picture(report: ReportData) -> Picture | None:
    """Draw the backtest, if there was one."""
    if (result := report.backtest) is None:
        return None
    return picture(lambda ax: plot_backtest(result, currency=report.currency, ax=ax))


def _draw_years(ax: Axes, report: ReportData, history: History) -> None:
    payouts = history.comparable
    paid, complete = payouts.sum(axis=1), payouts.notna().all(axis=1).to_numpy()
    is_calendar = paid.index.dtype.kind in "iuf"
    years = paid.index if is_calendar else np.arange(len(paid))
    entries: dict[str, Any] = {}
    for name, chosen, colour in [
        (f"History{', detrended' * report.has_trend}", complete, canvas.OBSERVED),
        ("Only the contracts with a reading", ~complete, canvas.LOAD),
    ]:
        if chosen.any():
            entries[name] = ax.vlines(years[chosen], 0, paid[chosen], colour, linewidth=1.6)
            ax.plot(years[chosen], paid[chosen], ".", color=colour, markersize=3)  # Shows a zero.
    expected = ax.axhline(history.pricing.total["expected_payout"], color=canvas.MODEL)
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    ax.locator_params(axis="x", integer=True, nbins=6)
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries | {"Model's expected payout": expected}, "upper right")
    label = canvas.with_units("Total payout", report.currency)
    canvas.finish(ax, "What the book would have paid", "Year" if is_calendar else "Block", label)


def _sites_table(report: ReportData) -> pd.DataFrame:
    """Tabulate each site's return levels, trend and tests, with failed sites first."""
    table = pd.concat([_return_levels(report, peril) for peril in report.perils.values()])
    table[report.sites.columns] = report.sites.to_numpy()
    table["marked"] = report.sites.index.isin(failed_tests(report.sites).index)
    return table.sort_values("marked", ascending=False, kind="stable")


def _payoff_pictures(report: ReportData) -> list[Picture]:
    """Draw the payoffs of the contracts with the largest premiums."""
    return [
        _payoff_picture(report, name) for name in largest(report.table, _most_drawn(report)).index
    ]


def _site_pictures(report: ReportData) -> dict[str, list[Picture]]:
    """Draw a few sites, by heading: those that failed a test, then those with most premium."""
    failed = set(failed_tests(report.sites).index)
    ranked = sorted(
        ((key not in failed, rank, order), peril, site)
        for order, peril in enumerate(report.perils.values())
        for rank, (key, site) in enumerate(zip(peril.keys, peril.sites, strict=True))
        if site in peril.observed_sites
    )
    return {
        f"{peril.station(site)}: {peril.words}": _margin_pictures(report, peril, site)
        for _, peril, site in ranked[: _most_drawn(report)]
    }


def _most_drawn(report: ReportData) -> int:
    return 2 if len(report.table) > _LARGE_BOOK else 4


def _return_levels(report: ReportData, peril: BookPeril) -> pd.DataFrame:
    distribution = peril.margin.distribution_at(report.at, peril.sites)
    levels = distribution.quantile(-np.log1p(-1 / _RETURN_PERIODS[:, None]))
    columns = [f"level_{period}" for period in _RETURN_PERIODS]
    table = pd.DataFrame(levels.T, site_index(map(peril.station, peril.sites)), columns)
    if (change := change_per_decade(peril, report.at)) is not None:
        table["change"] = change
    if len(report.perils) > 1:
        table["detail"] = sentence(peril.words) + f" ({peril.index.unit})" * bool(peril.index.unit)
    return table


def _payoff_picture(report: ReportData, name: Hashable) -> Picture:
    contract = report.contracts[name]
    sites, joint = sites_of([contract]), report.book.joint
    if report.perils:
        station = report.weather.peril_at(sites[0])[1]
    else:  # Days are costly, so only those of this contract are drawn.
        station, joint = report.places[sites[0]].station, report.weather.joint(report.at, sites)
    payoff = Payoff.of(contract, joint, report.places[sites[0]].index, station, report.currency)
    mean, chance = report.table.loc[name, ["expected_payout", "trigger_probability"]]
    return picture(partial(payoff.draw, name=name, mean=mean, chance=chance), _SMALL)


def _margin_pictures(report: ReportData, peril: BookPeril, site: Hashable) -> list[Picture]:
    margin, units, pictures = peril.model.margin_estimator, peril.index.readings_unit, []
    with suppress(InputError):  # This plot needs calendar years.
        record = partial(plot_maxima, peril.margin.history, site, model=margin, units=units)
        pictures.append(picture(lambda ax: record(ax=ax), _SMALL))
    check = MarginCheck.at_site(margin, site, report.at, units)
    return [*pictures, picture(check.return_level, _SMALL)]


def _dependence_sections(report: ReportData) -> list[dict[str, Any]]:
    """Make a section for each peril with several sites in the book, where dependence matters."""
    return [
        _dependence_section(report, peril)
        for peril in report.perils.values()
        if len(peril.sites) > 1
    ]


def _links_table(report: ReportData) -> pd.DataFrame:
    """Tabulate the strongest correlations between the book's perils."""
    rows = [
        (
            sentence(report.perils[link.first].words),
            f"with {report.perils[link.second].words}",
            link.mean,
            link.std_error,
        )
        for link in report.weather.fitted_links
        if link.first in report.perils and link.second in report.perils
    ]
    table = pd.DataFrame(rows, columns=["peril", "detail", "correlation", "std_error"])
    strongest = table.sort_values("correlation", key=abs, ascending=False).head(_MOST_LINKS)
    return strongest.set_index("peril")


def _stations_map(report: ReportData) -> Picture | None:
    """Map the stations of the fit and of the contracts, if they all lie in one plane."""
    found_tables = [_station_coordinates(peril) for peril in report.perils.values()]
    if report.seasons:
        found_tables = [report.seasons.coordinates]
    tables = [places for places in found_tables if places is not None]
    if not tables or len(tables) < len(report.perils):
        return None
    places = pd.concat(tables)
    used = places[~places.index.duplicated()]
    found = _picture_or_reason(lambda ax: plot_sites(used, report.book.contracts, ax=ax))
    return found if isinstance(found, Picture) else None


def _dependence_section(report: ReportData, peril: BookPeril) -> dict[str, Any]:
    process, fitted = peril.model.process_estimator, peril.model.process
    candidates = {} if peril.comparison is None else peril.comparison.processes
    table = fitted.ranking if peril.comparison is None else peril.comparison.table
    same = (
        name for name, other in candidates.items() if _process_name(other) == _process_name(process)
    )
    name = fitted.candidate or next(same, _process_name(process))

    alternatives = {}
    if peril.comparison is not None:
        alternatives = best_of_each_kind(peril.comparison)
    elif report.sensitivity is not None and peril.name in report.sensitivity.processes:
        alternatives = dict([report.sensitivity.processes[peril.name]])
    drawn = [(name, process), *(other for other in alternatives.items() if other[0] != name)]
    curves = {spelled_out(str(label)): each for label, each in drawn[:_MOST_CURVES]}
    return {
        "index": peril.words,
        "name": name,
        "candidates": None if table is None else table.rename(index=lambda n: spelled_out(str(n))),
        "reason": reason_for_best(table) if table is not None and table.index[0] == name else "",
        "lowest": None if table is None else _lowest_clic(table),
        "estimates": None if fitted.estimates is None else process.summary(),
        "pictures": _dependence_pictures(peril, curves),
    }


def _lowest_clic(table: pd.DataFrame) -> pd.Series | None:
    """Return the row of the candidate with the lowest CLIC, if another was preferred to it."""
    if "verdict" not in table or not table["delta_clic"].iloc[0] > 0:
        return None
    return table.loc[table["delta_clic"].idxmin()]


def _process_name(process: MaxStableProcess) -> str:
    """Name the family with its fixed parameters, which a refit does not change."""
    (kind,) = name_processes(process)
    return kind


def _dependence_pictures(
    peril: BookPeril, curves: dict[str, MaxStableProcess]
) -> list[Picture | str]:
    """Draw dependence by distance and by level, or give the reason why a picture is missing."""
    sites = peril.model.process_estimator.sites
    if peril.frechet is None:
        return ["The model keeps no data, and none was given."]
    if sites is None:
        return ["The sites have no coordinates."]
    stride = math.ceil(peril.frechet.shape[1] / _MOST_SITES_DRAWN)
    frechet = peril.frechet.iloc[:, ::stride]
    return [
        _picture_or_reason(lambda ax: plot_extremal_coefficients(frechet, sites, curves, ax=ax)),
        _picture_or_reason(lambda ax: plot_conditional_exceedance(frechet, curves, ax=ax)),
    ]


def _picture_or_reason(draw: Callable[[Axes], object]) -> Picture | str:
    try:
        return picture(draw)
    except InputError as error:
        return str(error)


def _station_coordinates(peril: BookPeril) -> pd.DataFrame | None:
    sites, fitted = peril.model.process_estimator.sites, peril.margin.sites
    if sites is None:
        return None
    places = coordinate_table(sites)
    if not isinstance(sites, pd.DataFrame) and fitted is not None and len(fitted) == len(places):
        places = places.set_axis(fitted)
    return places[places.index.isin([*peril.sites, *([] if fitted is None else fitted)])]


def _seasons_section(report: ReportData) -> dict[str, Any]:
    """Compare the simulated seasons with history, in two tables and a picture for each site."""
    seasons = report.seasons
    assert seasons is not None
    drawn = range(min(len(seasons.sites), _MOST_SEASONS_DRAWN))
    return {
        "table": seasons.table,
        "correlations": seasons.correlations(_MOST_LINKS),
        "pictures": [picture(partial(seasons.draw, position=k), _SMALL) for k in drawn],
    }


def _mark_section(report: ReportData) -> dict[str, Any] | None:
    """Tabulate and draw the season so far, if it has begun."""
    if (seasons := report.seasons) is None or not seasons.begun:
        return None
    table = report.table.assign(**seasons.marks)
    last_day = max(days.dropna(how="all").index[-1] for days in seasons.weather.days.values())
    sites = seasons.sites_under_way[:_MOST_SEASONS_DRAWN]
    return {
        "table": table,
        "total": table.filter(["already_due", "expected_payout", "quoted"]).sum(),
        "last_day": f"{last_day:%Y-%m-%d}",
        "pictures": [picture(partial(seasons.draw_fan, site=site), _SMALL) for site in sites],
    }


def _renewal_section(report: ReportData) -> dict[str, Any] | None:
    """Draw the waterfall of the book, and of the contracts whose premiums changed most."""
    if (table := report.renewal) is None:
        return None
    largest_changes = (table["premium"] - table["last_premium"]).abs().nlargest(_MOST_WATERFALLS)
    names = [None, *largest_changes.index] if len(table) > 1 else [None]
    draws = (partial(draw_waterfall, table, name, report.currency) for name in names)
    return {
        "columns": [(step, heading, "money") for step, heading in STEPS.items()],
        "total": table.filter(list(STEPS)).sum(),
        "pictures": [picture(draw, _SMALL) for draw in draws],
    }


def _record_pictures(pack: ClientPack) -> list[Picture]:
    """Draw the past indices of the contracts with the largest premiums."""
    if pack.recorded is None:
        return []
    names = largest(pack.table.rename(columns={"quoted": "premium"}), _MOST_RECORDS_DRAWN).index
    return [
        picture(partial(_draw_record, own=own, terms=pack.terms[name]), _SMALL)
        for name in names
        if (own := pack.recorded.settled[name]).level.count()
    ]


def _draw_record(ax: Axes, own: SettledYears, terms: ContractDescription) -> None:
    """Draw a contract's index by year, with the levels at which its payoff changes."""
    is_calendar = own.level.index.dtype.kind in "iuf"
    years = own.level.index if is_calendar else np.arange(len(own.level))
    level, paid, entries = own.level.to_numpy(), own.paid.to_numpy(), dict[str, Any]()
    ax.plot(years, level, color=canvas.MUTED, linewidth=0.7)
    for name, chosen, colour in [
        ("Pays", paid > 0, canvas.ACCENT),
        ("Negative payout", paid < 0, canvas.MODEL),
    ]:
        if chosen.any():
            (entries[name],) = ax.plot(years[chosen], level[chosen], "o", color=colour, ms=3.5)
    ax.plot(years[paid == 0], level[paid == 0], ".", color=canvas.MUTED, markersize=3)
    for breakpoint in declared_breakpoints(own.contract):
        entries["Levels in the terms"] = ax.axhline(breakpoint, c=canvas.OBSERVED, ls="--", lw=0.7)
    low, high = ax.get_ylim()
    ax.set_ylim(top=high + 0.13 * len(entries) * (high - low))
    ax.locator_params(axis="x", integer=True, nbins=6)
    canvas.plain_ticks(ax.yaxis)
    if entries:
        canvas.add_legend(ax, entries, "upper left")
    axis = "What the members pay" if own.members else canvas.with_units("Index", terms.unit)
    canvas.finish(ax, canvas.wrapped(own.name, 40), "Year" if is_calendar else "Block", axis)


def _breaks_section(report: ReportData) -> dict[str, Any] | None:
    """Tabulate and draw the breaks at the contracts' stations, if they were searched for."""
    if all(own.series is None and own.table.empty for own in report.breaks):
        return None
    drawn = drawn_breaks(report.breaks)
    return {
        "table": breaks_summary(report.breaks),
        "untested": some([own.title for own in report.breaks if own.series is None]),
        "pictures": [picture(partial(draw_breaks, own), _SMALL) for own in drawn],
    }


#: Each variable of the template, and the function that computes it.
_PARTS: dict[str, Callable[[ReportData], Any]] = {
    "leading": _leading_contracts,
    "mark": _mark_section,
    "renewal": _renewal_section,
    "premiums": _premiums_picture,
    "payoffs": _payoff_pictures,
    "tail": _tail_section,
    "history": _history_section,
    "backtest": _backtest_picture,
    "map": _stations_map,
    "breaks": _breaks_section,
}
_PARTS_OF_MARGINS = {
    "dependence": _dependence_sections,
    "links": _links_table,
    "sites": _sites_table,
    "site_pictures": _site_pictures,
}


def render(template: str, filters: Mapping[str, Any], **values: object) -> str:
    """Fill a template, escaping every value."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        filters, count_of=count_of, period=period_name, sentence=sentence, spelled_out=spelled_out
    )
    environment.tests["present"] = lambda cell: pd.notna(cell) and cell != ""
    return environment.get_template(template).render(values)


def _render(report: ReportData | ClientPack) -> str:
    filters = {"number": partial(_format_number, report)}
    if isinstance(report, ClientPack):
        return render("client.html", filters, report=report, records=_record_pictures(report))
    makers = _PARTS | (_PARTS_OF_MARGINS if report.perils else {"seasons": _seasons_section})
    with collect_findings():  # Drawing would repeat findings that the report already has.
        names = [*reversed(makers)]  # The slowest first, so that the processes finish together.
        made = forked_map(lambda name: makers[name](report), names, "Drawing the report")
        parts = dict(zip(names, made, strict=True))
        parts |= {"significance_level": SIGNIFICANCE_LEVEL, "n_replicates": N_REPLICATES}
        return render("report.html", filters, report=report, **parts)


def _format_number(report: ReportData | ClientPack, value: float, style: str = "money") -> str:
    """Format a number in a named style or a Python format. A small one never shows as zero."""
    if math.isnan(value):
        return "not stated" if style == "cover" else "–"
    match style:
        case "cover" if math.isinf(value):
            return "no limit"
        case "error" if value <= _NOISE * abs(report.total["quoted"]):
            return "0"
        case "money" | "cover" | "error":
            text = f"{value:z,.0f}" if report.hides_cents(value) else money(value)
        case "percent":
            text = format(100 * value, ".2g" if 0 < abs(value) < 0.01 else "z,.1f")
        case "p-value":
            text = f"{value:.0e}" if 0 < value < 0.001 else f"{value:.3f}"
        case "level":
            text = format(value, "z,.1f" if abs(value) >= 1 else "z.2f")
        case "change":
            text = signed(value)
        case _:
            text = format(value, style)
    return without_exponent(text).replace("-", "−") + "%" * (style == "percent")
