"""The HTML report: its tables and pictures, and the filling of its template."""

import base64
import io
import math
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from warnings import WarningMessage

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import site_index
from maxstable._core.findings import Finding, collect_findings
from maxstable._core.messages import count_of
from maxstable._core.output import atomic_text, money
from maxstable._core.progress import counted, working
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.contracts.base import sites_of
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
from maxstable.report.canvas import Axes
from maxstable.report.checks import LEVEL, failed_tests, failures
from maxstable.report.data import Case, open_case
from maxstable.report.perils import BookPeril, change_in_a_decade, signed
from maxstable.report.site_plots import MarginCheck, plot_maxima
from maxstable.report.spatial_plots import (
    best_of_each_kind,
    plot_conditional_exceedance,
    plot_extremal_coefficients,
    plot_sites,
)
from maxstable.report.wording import period_name, sentence

#: In inches. Two fill the page's width, and one fits a phone.
HALF, SMALL = (4.6, 3.3), (4.6, 2.6)

_STYLE = {
    "font.size": 9,
    "axes.titley": 1.0,  # Otherwise a place for it is searched for, at every pass.
    "svg.fonttype": "none",  # Text stays text, so the browser finds a font for any script.
    "svg.hashsalt": "maxstable",  # Otherwise identifiers are random.
}
# Matplotlib's settings are global, and are changed for as long as a picture is being drawn.
_lock = threading.Lock()

#: The first page has room for this many contracts, or for the largest few of a longer book.
_FIRST_PAGE, _FEW = 8, 4
_MOST_BARS = 10

_RETURN_PERIODS = np.array([2, 10, 100])
#: In a book of more contracts than this, no one of them says much, and fewer are drawn.
_LARGE_BOOK = 30

_MOST_CURVES, _MOST_LINKS = 4, 6
#: The years limit what a picture can show, and the pairs of sites are what it costs.
_MOST_SITES = 60


@attrs.frozen
class Picture:
    """An image as a data address, with its title for those who cannot see it."""

    source: str
    title: str


def picture(draw: Callable[[Axes], object], size: tuple[float, float] = HALF) -> Picture:
    """What `draw` puts on new axes, without pyplot and whatever the user's style."""
    from matplotlib import style
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import TightLayoutEngine

    with _lock, style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure, svg = Figure(size, dpi=72), io.BytesIO()
        draw(ax := figure.add_subplot())
        # Once, by hand: a figure that owns a layout engine is drawn twice.
        TightLayoutEngine(pad=0.5).execute(figure)
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(["Date", "Creator"]))
    encoded = base64.b64encode(svg.getvalue()).decode("ascii")
    return Picture(f"data:image/svg+xml;base64,{encoded}", ax.get_title())


def leading_contracts(case: Case) -> pd.DataFrame:
    """The rows of the first page."""
    return case.table if len(case.table) <= _FIRST_PAGE else largest(case.table, _FEW)


def premiums_picture(case: Case) -> Picture:
    """The largest premiums, in their parts."""
    return picture(
        lambda ax: plot_premiums(
            case.pricing,
            parameter_risk=case.risk,
            max_contracts=_MOST_BARS,
            currency=case.currency,
            ax=ax,
        ),
    )


def tail_section(case: Case) -> dict[str, Any]:
    """The value at risk by return period, and the exceedance curve."""
    past = case.history and case.history.comparable
    curves = Exceedance.beside(case.portfolio, case.book, case.tail, past, case.seed, case.n_jobs)
    table = case.tail.table
    if curves.independent is not None:
        table = table.assign(independent=curves.independent.table["value_at_risk"])
    return {
        "table": table.rename(index="1 year in {:,.0f}".format),
        "picture": picture(lambda ax: curves.draw(ax, case.currency)),
    }


def history_section(case: Case) -> dict[str, Any] | None:
    """What the book would have paid in the period's climate, beside what the model expects."""
    if case.history is None:
        return None
    table, payouts = case.history.table, case.history.comparable
    return {
        "table": table.assign(marked=failures(table["p_value"])),
        "picture": picture(lambda ax: _draw_years(ax, case, payouts)),
    }


def backtest_picture(case: Case) -> Picture | None:
    """If there was a backtest."""
    if (result := case.backtest) is None:
        return None
    return picture(lambda ax: plot_backtest(result, currency=case.currency, ax=ax))


def _draw_years(ax: Axes, case: Case, payouts: pd.DataFrame) -> None:
    paid, complete = payouts.sum(axis=1), payouts.notna().all(axis=1).to_numpy()
    is_calendar = paid.index.dtype.kind in "iuf"
    years = paid.index if is_calendar else np.arange(len(paid))
    entries: dict[str, Any] = {}
    for name, chosen, colour in [
        (f"History{', detrended' * case.has_trend}", complete, canvas.OBSERVED),
        ("Only the contracts with a reading", ~complete, canvas.LOAD),
    ]:
        if chosen.any():
            entries[name] = ax.vlines(years[chosen], 0, paid[chosen], colour, linewidth=1.6)
            ax.plot(years[chosen], paid[chosen], ".", color=colour, markersize=3)  # Shows a zero.
    expected = ax.axhline(case.total["expected_payout"], color=canvas.MODEL)
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    ax.locator_params(axis="x", integer=True, nbins=6)
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries | {"Model's expected payout": expected}, "upper right")
    label = canvas.with_units("Total payout", case.currency)
    canvas.finish(ax, "What the book would have paid", "Year" if is_calendar else "Block", label)


def sites_table(case: Case) -> pd.DataFrame:
    """Each site's levels in the period priced, its trend and its tests; failed ones first."""
    table = pd.concat([_levels(case, peril) for peril in case.perils.values()])
    table[case.sites.columns] = case.sites.to_numpy()
    table["marked"] = case.sites.index.isin(failed_tests(case.sites).index)
    return table.sort_values("marked", ascending=False, kind="stable")


def payoff_pictures(case: Case) -> list[Picture]:
    """Of the contracts with the largest premiums."""
    return [_payoff(case, name) for name in largest(case.table, _most_drawn(case)).index]


def site_pictures(case: Case) -> dict[str, list[Picture]]:
    """By heading: the sites that failed a test, and then each peril's site of most premium."""
    failed = set(failed_tests(case.sites).index)
    ranked = sorted(
        ((key not in failed, rank, order), peril, site)
        for order, peril in enumerate(case.perils.values())
        for rank, (key, site) in enumerate(zip(peril.keys, peril.sites, strict=True))
        if site in peril.on_record
    )
    return {
        f"{peril.station(site)}: {peril.words}": _site(case, peril, site)
        for _, peril, site in ranked[: _most_drawn(case)]
    }


def _most_drawn(case: Case) -> int:
    return 2 if len(case.table) > _LARGE_BOOK else 4


def _levels(case: Case, peril: BookPeril) -> pd.DataFrame:
    distribution = peril.margin.distribution_at(case.at, peril.sites)
    levels = distribution.quantile(-np.log1p(-1 / _RETURN_PERIODS[:, None]))
    columns = [f"level_{period}" for period in _RETURN_PERIODS]
    table = pd.DataFrame(levels.T, site_index(map(peril.station, peril.sites)), columns)
    if (change := change_in_a_decade(peril, case.at)) is not None:
        table["change"] = change
    if len(case.perils) > 1:
        table["detail"] = sentence(peril.words) + f" ({peril.index.unit})" * bool(peril.index.unit)
    return table


def _payoff(case: Case, name: Hashable) -> Picture:
    contract = case.contracts[name]
    first = sites_of([contract])[0]
    peril = next(peril for peril in case.perils.values() if first in peril.keys)
    station = peril.sites[peril.keys.index(first)]
    payoff = Payoff.of(contract, case.book.joint, peril.index, station, case.currency)
    mean, chance = case.table.loc[name, ["expected_payout", "trigger_probability"]]
    return picture(partial(payoff.draw, name=name, mean=mean, chance=chance), SMALL)


def _site(case: Case, peril: BookPeril, site: Hashable) -> list[Picture]:
    margin, units, pictures = peril.model.margin_estimator, peril.index.readings_unit, []
    with suppress(InputError):  # It needs calendar years, as the table's dashes show.
        record = partial(plot_maxima, peril.margin.history, site, model=margin, units=units)
        pictures.append(picture(lambda ax: record(ax=ax), SMALL))
    check = MarginCheck.at_site(margin, site, case.at, units)
    return [*pictures, picture(check.return_level, SMALL)]


def dependence_sections(case: Case) -> list[dict[str, Any]]:
    """One for each peril with several sites in the book. In the others it moves no price."""
    return [_section(case, peril) for peril in case.perils.values() if len(peril.sites) > 1]


def links_table(case: Case) -> pd.DataFrame:
    """The strongest correlations between the book's perils."""
    rows = [
        (
            sentence(case.perils[link.first].words),
            f"with {case.perils[link.second].words}",
            link.mean,
            link.std_error,
        )
        for link in case.weather.fitted_links
        if link.first in case.perils and link.second in case.perils
    ]
    table = pd.DataFrame(rows, columns=["peril", "detail", "correlation", "std_error"])
    strongest = table.sort_values("correlation", key=abs, ascending=False).head(_MOST_LINKS)
    return strongest.set_index("peril")


def stations_map(case: Case) -> Picture | None:
    """The stations of the fit and of the contracts, if they lie in one plane."""
    tables = [places for peril in case.perils.values() if (places := _places(peril)) is not None]
    if len(tables) < len(case.perils):
        return None
    places = pd.concat(tables)
    used = places[~places.index.duplicated()]
    found = _picture_or_reason(lambda ax: plot_sites(used, case.book.contracts, ax=ax))
    return found if isinstance(found, Picture) else None


def _section(case: Case, peril: BookPeril) -> dict[str, Any]:
    process, fitted = peril.model.process_estimator, peril.model.process
    candidates = {} if peril.comparison is None else peril.comparison.processes
    table = fitted.ranking if peril.comparison is None else peril.comparison.table
    same = (name for name, rival in candidates.items() if _kind(rival) == _kind(process))
    name = fitted.candidate or next(same, _kind(process))

    rivals = {}
    if peril.comparison is not None:
        rivals = best_of_each_kind(peril.comparison)
    elif case.rival is not None and peril.name in case.rival.processes:
        rivals = dict([case.rival.processes[peril.name]])
    drawn = [(name, process), *(rival for rival in rivals.items() if rival[0] != name)]
    curves = {spelled_out(str(label)): each for label, each in drawn[:_MOST_CURVES]}
    return {
        "index": peril.words,
        "name": name,
        "candidates": None if table is None else table.rename(index=lambda n: spelled_out(str(n))),
        "reason": reason_for_best(table) if table is not None and table.index[0] == name else "",
        "estimates": None if fitted.estimates is None else process.summary(),
        "pictures": _against_data(peril, curves),
    }


def _kind(process: MaxStableProcess) -> str:
    """The family with its given parameters, which a refit leaves as they are."""
    (kind,) = name_processes(process)
    return kind


def _against_data(peril: BookPeril, curves: dict[str, MaxStableProcess]) -> list[Picture | str]:
    """By distance and by level; in place of either, the reason why there is no such picture."""
    sites = peril.model.process_estimator.sites
    if peril.frechet is None:
        return ["The model keeps no data, and none was given."]
    if sites is None:
        return ["The sites have no coordinates."]
    stride = math.ceil(peril.frechet.shape[1] / _MOST_SITES)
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


def _places(peril: BookPeril) -> pd.DataFrame | None:
    sites, fitted = peril.model.process_estimator.sites, peril.margin.sites
    if sites is None:
        return None
    places = coordinate_table(sites)
    if not isinstance(sites, pd.DataFrame) and fitted is not None and len(fitted) == len(places):
        places = places.set_axis(fitted)
    return places[places.index.isin([*peril.sites, *([] if fitted is None else fitted)])]


#: By the template's name for a part of the page, what makes it from a case.
_PARTS = {
    "leading": leading_contracts,
    "premiums": premiums_picture,
    "payoffs": payoff_pictures,
    "tail": tail_section,
    "history": history_section,
    "backtest": backtest_picture,
    "dependence": dependence_sections,
    "links": links_table,
    "map": stations_map,
    "sites": sites_table,
    "site_pictures": site_pictures,
}


def render(case: Case) -> str:
    """The page. Every value is escaped."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=partial(_number, case),
        count_of=count_of,
        period=period_name,
        sentence=sentence,
        spelled_out=spelled_out,
    )
    environment.tests["present"] = lambda cell: pd.notna(cell) and cell != ""
    with collect_findings():  # Drawing repeats what the case has found already.
        parts = {name: make(case) for name, make in counted(_PARTS.items(), "Drawing the report")}
        return environment.get_template("report.html").render(case=case, level=LEVEL, **parts)


def _number(case: Case, value: float, style: str = "money") -> str:
    """A number in a named style or a format of Python's. A small one never passes for zero."""
    if math.isnan(value):
        return "not stated" if style == "cover" else "–"
    match style:
        case "cover" if math.isinf(value):
            return "no limit"
        case "money" | "cover":
            text = f"{value:z,.0f}" if case.is_shown_whole(value) else money(value)
        case "percent":
            text = format(100 * value, ".2g" if 0 < abs(value) < 0.01 else "z,.1f") + "%"
        case "p-value":
            text = f"{value:.0e}" if 0 < value < 0.001 else f"{value:.3f}"
        case "level":
            text = format(value, "z,.1f" if abs(value) >= 1 else "z.2f")
        case "change":
            text = signed(value)
        case _:
            text = format(value, style)
    return text.replace("-", "−")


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
) -> None:
    """Write one self-contained HTML file: a page to sign, every contract, and the statistics.

    The warnings of the fit and of pricing go on the page, and are not issued again.

    Parameters
    ----------
    portfolio : Portfolio
        Fitted, or with a model that is fitted or fully given.
    path : path
        Replaced only once the file is whole.
    at : number or dict, optional
        The period to price; needed with a trend.
    maxima : DataFrame, Series or array, optional
        The history, as for `Portfolio.burn`; by default the data of the fit, if any.
    comparison : ProcessComparison, or a dict of them by peril, optional
        From `compare_processes` or `PricedSheet.comparisons`, to show the rivals of the process.
    parameter_risk : ParameterRisk, optional
        From `Portfolio.bootstrap`, to show each premium's interval.
    backtest : Backtest, optional
        From `backtest`, to show how the model would have done.
    warnings : list of Finding, Warning, WarningMessage or str
        Raised earlier, for example while files were read.
    inputs : list of paths
        Listed by base name, with their SHA-256.
    options : mapping, optional
        Listed as given.
    units : str, optional
        Of the readings; by default what the data say in ``attrs["units"]``. A unit that
        contradicts theirs is an error, since nothing is converted.
    title, currency : str, optional
        The heading, and the name of the contracts' money. Nothing is converted.
    random_state : None, int, Generator or RandomState
        The same seed gives the same figures. For anything but an int, a seed is drawn and shown.
    n_jobs : int, optional
        As in joblib. The figures do not depend on it.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> portfolio = ms.Portfolio(book.model, book.contracts, ms.StdDevLoad(0.15))
    >>> ms.write_report(portfolio, "report.html", title="Heat, 2027")
    >>> "Heat, 2027" in Path("report.html").read_text(encoding="utf-8")
    True
    """
    case = open_case(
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
    )
    write_page(case, path)


def write_page(case: Case, path: FilePath) -> None:
    """Write the report of an open case, so that one case can serve a workbook too."""
    page = render(case)
    with atomic_text(path) as stream:
        stream.write(page)
