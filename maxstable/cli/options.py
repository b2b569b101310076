"""From a command's flags to the library's arguments: the model, the load and the costs."""

from argparse import Namespace
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, cast

import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.findings import for_book_at
from maxstable._core.messages import command_line, listing
from maxstable.cli.console import Console, as_flag
from maxstable.cli.parser import daily_options, file_options
from maxstable.contracts.base import Contract, sites_of
from maxstable.contracts.composite import with_sites
from maxstable.daily.weather import DailyWeather
from maxstable.dependence.comparison import reason_for_best
from maxstable.desk.fitting import (
    ONLY_FOR_INDICES,
    Choices,
    FittedBook,
    extreme_of,
    fit_dependence,
    fit_forecast,
    fit_sheet,
    on_indices,
    since,
    with_low_sides,
)
from maxstable.desk.inputs import DailyFiles, reconcile_sites
from maxstable.desk.marking import require_daily_method, with_days
from maxstable.exceptions import InputError
from maxstable.indices.base import check_unit
from maxstable.indices.standard import index_in
from maxstable.io.files import OtherContentError
from maxstable.io.maxima import read_maxima
from maxstable.io.sites import read_sites
from maxstable.margins.design import Pooled
from maxstable.margins.gev.estimator import GEVMargin
from maxstable.models.weather import weather_of
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, TargetLoad, VarianceLoad
from maxstable.pricing.portfolio import Portfolio, priced_model
from maxstable.report.canvas import with_units
from maxstable.sheets.reader import only_unit, read_sheet
from maxstable.storage.saving import load

_LOCATION_BY_TREND: dict[str | None, Any] = {
    None: None,
    "site": "year",
    "common": Pooled("year", site_intercepts=True),
}
_GEV_FLAGS = ("trend", "shape")
_FIT_FLAGS = (
    *("sites", "process", "max_distance", "extreme", "resolution", "drop_unusable", "from_year"),
    *("min_coverage", "adjust_breaks"),
    *_GEV_FLAGS,
)
_INDEX_METHOD_FLAGS = (
    *("process", "max_distance", "extreme", "resolution", "drop_unusable", "bootstrap"),
    *_GEV_FLAGS,
)


_LOAD_SIZE_FLAGS = ("multiplier", "loss_ratio", "return_on_capital")
#: The flags that only one kind of load takes, and that kind.
_LOAD_BY_FLAG = {"allocation": "variance", "return_period": "tail-value"}


def fitted_book(options: Namespace, console: Console) -> FittedBook:
    """Return the book with its model, from daily files, a table or a saved model."""
    if options.model:
        _refuse(options, _FIT_FLAGS, "is for a new fit; --model prices with a saved one.")
        console.say(f"Model: as saved in {options.model}.")
        book = book_from_saved(load(options.model), options.contracts, options)
        if options.method not in (None, "index" if weather_of(book).perils else "daily"):
            raise InputError(f"{options.model} was not fitted with --method {options.method}.")
        if options.as_of:
            require_daily_method(book, "as_of")
        return FittedBook(_with_newer_days(book, options) if options.daily else book)
    if options.maxima:
        _refuse(options, ["as_of"], "cuts daily files; it needs --daily.")
    if options.method != "daily":
        _refuse(options, ["shift"], "moves simulated days; it needs --method daily.")
    if options.method == "daily":
        _refuse(options, ["maxima"], "holds no days. --method daily needs --daily and --forecast.")
        _refuse(options, _INDEX_METHOD_FLAGS, ONLY_FOR_INDICES)
    if options.forecast is not None:
        _refuse(options, _GEV_FLAGS, "is for the plain GEV margin; --forecast needs no tuning.")
    choices = Choices(
        method=options.method or "index",
        from_year=options.from_year,
        min_coverage=options.min_coverage,
        process=None if options.process == "auto" else options.process,
        max_distance=options.max_distance,
        resolution={None: "auto", "none": None}.get(options.resolution, options.resolution),
        drop_unusable=bool(options.drop_unusable),
        adjust_breaks=options.adjust_breaks,
        n_jobs=options.jobs,
    )
    sites = _read(read_sites, options.sites, options) if options.sites else None
    return (_from_daily if options.daily else _from_table)(options, sites, choices, console)


def _with_newer_days(book: Portfolio, options: Namespace) -> Portfolio:
    """Add the days in the files to a saved book, in the units of its fit."""
    if (weather := weather_of(book)).perils:
        raise InputError(
            "--model takes newer --daily files only if it was fitted with --method daily. Leave "
            "--model out to fit anew."
        )
    weather = cast(DailyWeather, weather)
    for element, unit in weather.units.items():
        check_unit(options.units, {"element": element, "units": unit})
    layout = file_options(options) | daily_options(options)
    if isinstance(sites := weather.design.sites, pd.DataFrame):
        layout["sites"] = sites  # A grid is read at the places of the fit.
    units = [*weather.units.values()] or options.units
    files = DailyFiles(options.daily, units, layout, options.as_of)
    needed = weather.sources_at(sites_of(book.contracts))
    files.read_ahead(needed)
    return with_days(book, {element: files.element(element) for element in needed})


def book_from_saved(saved: Any, path: str, options: Namespace) -> Portfolio:
    """Build a book from a file of contracts, with a saved model and its year, load and costs."""
    weather = weather_of(saved)
    if options.forecast and not weather.is_forecast:
        raise InputError(f"{options.model} holds no forecast. Price it with --at, or fit anew.")
    known = [p.margin.sites for p in weather.perils.values() if p.margin.sites is not None]
    units = [str(p.margin.metadata.get("units", "")) for p in weather.perils.values()]
    if not weather.perils:
        known = [own.known.columns for own in cast(DailyWeather, weather).elements.values()]
        units = [*cast(DailyWeather, weather).units.values()]
    sites = list(dict.fromkeys(site for own in known for site in own)) or None
    at = period(options) or getattr(saved, "at", None)
    days_of = only_unit(",".join([getattr(options, "units", None) or "", *units]))
    sheet = read_sheet(
        path,
        sites,
        days_of=days_of,
        year=at.get("year") if isinstance(at, Mapping) else at,
        one_year=bool(weather.perils),
        **file_options(options),
    )
    contracts = sheet.contracts
    if not weather.perils:
        contracts = on_indices(sheet.with_default_index())
    elif None not in weather.perils:
        contracts = with_low_sides(sheet.with_default_index().contracts, weather.perils)
    terms = saved.get_params(deep=False) if isinstance(saved, Portfolio) else {}
    terms |= {"model": priced_model(saved), "contracts": contracts, "notes": sheet.notes, "at": at}
    return Portfolio(**terms)


def period(options: Namespace) -> int | None:
    """Return the year to price."""
    if options.forecast is not None and options.at not in (None, options.forecast):
        raise InputError("--forecast and --at name different years; give one.")
    return options.at if options.forecast is None else options.forecast


def _refuse(options: Namespace, names: Iterable[str], reason: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise InputError(f"{as_flag(name)} {reason}")


def _from_daily(
    options: Namespace, sites: pd.DataFrame | None, choices: Choices, console: Console
) -> FittedBook:
    if options.forecast is None:
        raise InputError("With --daily, name the year to price, as in --forecast 2027.")
    _refuse(options, ["extreme"], "is for --maxima; a sheet says it in its column 'index'.")
    layout = file_options(options) | daily_options(options)
    files = DailyFiles(options.daily, options.units, layout, options.as_of)
    fitted = fit_sheet(options.contracts, files, sites, options.forecast, choices)
    if not (weather := weather_of(fitted.portfolio)).perils:
        for element, days in cast(DailyWeather, weather).days.items():
            console.say(
                f"Element: {with_units(element, days.attrs.get('units'))}. "
                f"Days: {days.index[0]:%Y-%m-%d} to {days.index[-1]:%Y-%m-%d}. "
                f"Sites: {days.shape[1]}. Model: DailyModel."
            )
    for peril in weather.perils.values():
        margin, record = peril.margin, peril.margin.record
        assert margin.index is not None
        dependence = "" if peril.is_bare else f", {peril.process.candidate}"
        console.say(
            f"Index: {margin.index.describe(margin.metadata.get('units'))}. "
            f"Years: {record.years.min()} to {record.years.max()}. Sites: {len(record.sites)}. "
            f"Model: {margin.design.name}{dependence}."
        )
    return fitted


def _from_table(
    options: Namespace, sites: pd.DataFrame | None, choices: Choices, console: Console
) -> FittedBook:
    sheet = read_sheet(
        options.contracts,
        days_of=only_unit(options.units),
        year=period(options),
        one_year=True,
        **file_options(options),
    )
    _refuse(options, ["min_coverage"], "is for --daily; a table's seasons are formed already.")
    _refuse(options, ["adjust_breaks"], "is for --daily: breaks are found in the days.")
    table = since(_read_table(options), choices.from_year)
    table, sites, contracts = reconcile_sites(
        table, sites, _on_this_table(sheet.contracts, table, options)
    )
    in_book = sites_of(contracts)
    tables: dict[Hashable, pd.DataFrame] = {None: table}
    if options.forecast is None:
        table = _table_for_gev(table, sites, in_book, options)
    console.say(
        f"Years: {table.index.min()} to {table.index.max()}. Sites: {table.shape[1]}. "
        f"Contracts: {len(contracts)}."
    )
    step = choices.resolution_of(table, future=options.forecast is not None)
    is_detected = choices.resolution == "auto"
    why = "as the data show (--resolution overrides)" if is_detected else "as --resolution says"
    console.say(f"Readings: {'not rounded' if step is None else f'rounded to {step:g}'}, {why}.")

    extreme: Any = options.extreme or extreme_of(index_in(table.attrs), contracts)
    with for_book_at(in_book):
        if options.forecast is not None:
            model, comparison = fit_forecast(table, sites, in_book, extreme, choices)
        else:
            margin = GEVMargin(
                location=_LOCATION_BY_TREND[options.trend],
                shape=Pooled() if options.shape == "common" else None,
                extreme=extreme,
                resolution=step,
                on_unusable="drop" if options.drop_unusable else "raise",
            ).fit(table)
            if sites is not None and len(margin.sites_) > 1:
                sites = sites.iloc[locate(margin.sites_, sites.index, options.sites)]
            model, comparison = fit_dependence(margin, table, sites, choices, copulas=False)
    if comparison is not None:
        name = comparison.table.index[0]
        why = f". {reason_for_best(comparison.table)[:-1]}" if options.forecast else ", by its CLIC"
        console.say("", comparison, "", f"Process: {name}{why} (--process names another).")
    elif choices.process and not weather_of(model).perils[None].is_bare:
        console.say(f"Process: {choices.process}.")
    book = Portfolio(model, contracts, notes=sheet.notes)
    return FittedBook(book, {None: comparison} if comparison else {}, tables)


def _read_table(options: Namespace) -> pd.DataFrame:
    try:
        return _read(read_maxima, options.maxima, options)
    except OtherContentError as error:
        raise InputError(
            f"{error}\n--maxima takes a table of years by sites, which 'maxstable maxima' makes "
            "from daily records."
        ) from None


def _on_this_table(
    contracts: list[Contract], table: pd.DataFrame, options: Namespace
) -> list[Contract]:
    """Drop the index from each contract's site, checking that it is the table's own index."""
    stated = str(index) if (index := index_in(table.attrs)) else None

    def plain(site: Hashable) -> Hashable:
        if not isinstance(site, tuple):
            return site
        if site[0] != stated:
            holds = f"holds {stated!r}" if stated else "does not say what it holds"
            raise InputError(
                f"The contracts name the index {site[0]!r}, but {options.maxima} {holds}. Price "
                "them from the daily records, with --daily and --forecast."
            )
        return site[1]

    return [with_sites(contract, plain) for contract in contracts]


def _table_for_gev(
    table: pd.DataFrame, sites: pd.DataFrame | None, in_book: list[Hashable], options: Namespace
) -> pd.DataFrame:
    locate(in_book, table.columns, options.maxima)
    if options.trend and options.at is None:
        raise InputError("With --trend, name the year to price, as in --at 2027.")
    if sites is None and len(in_book) > 1:
        raise InputError(f"The contracts lie at {listing(in_book)}; give --sites to place them.")
    return table[in_book] if sites is None else table


def _read(reader: Callable[..., pd.DataFrame], path: str, options: Namespace) -> pd.DataFrame:
    """Read a table, so that its errors do not suggest flags that are only for daily files."""
    keywords = file_options(options)
    with command_line({name: as_flag(name) for name in keywords}):
        return reader(path, **keywords)


def risk_load(options: Namespace) -> RiskLoad | None:
    """Build the risk load that the flags ask for, if any."""
    sizes, terms = given(options, _LOAD_SIZE_FLAGS), given(options, _LOAD_BY_FLAG)
    if len(sizes) > 1:
        raise InputError(f"{' and '.join(map(as_flag, sizes))} each size the load; give one.")
    if not sizes:
        if unused := [*given(options, [*_LOAD_BY_FLAG, "load"])]:
            raise InputError(
                f"{as_flag(unused[0])} needs --multiplier, the size of the load, or a target."
            )
        return None
    kind = options.load or ("variance" if "multiplier" in sizes else "std-dev")
    if "return_on_capital" in sizes and kind != "tail-value":
        terms.pop("return_period", None)  # Here it applies to the capital, not to the load.
    for name in terms:
        if _LOAD_BY_FLAG[name] != kind:
            raise InputError(f"{as_flag(name)} is for --load {_LOAD_BY_FLAG[name]}.")
    multiplier = sizes.get("multiplier", 1.0)
    if kind == "tail-value":
        load: RiskLoad = TailValueLoad(multiplier, random_state=options.seed or 0, **terms)
    else:
        load = (VarianceLoad if kind == "variance" else StdDevLoad)(multiplier, **terms)
    if "multiplier" in sizes:
        return load
    capital = given(options, ["return_period"])
    return TargetLoad(load, random_state=options.seed or 0, **sizes, **capital)


def set_terms_of_sale(book: Portfolio, load: RiskLoad | None, options: Namespace) -> None:
    """Set the load, costs and simulation from the flags, keeping saved values for the rest."""
    # A multiplier means something quite different for each kind of load.
    saved, is_unnamed = book.risk_load, options.multiplier is not None and not options.load
    if saved and is_unnamed and _load_rule(load) != _load_rule(saved):
        raise InputError(
            f"{options.model} has the load {saved}. --multiplier replaces all of it, so name the "
            "new one with --load."
        )
    terms = {
        "risk_load": load,
        "expenses": options.expenses,
        "brokerage": options.brokerage,
        "n_years": options.simulated_years,
        "random_state": options.seed,
    }
    book.set_params(**{name: value for name, value in terms.items() if value is not None})


def given(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of the named flags that have a value."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _load_rule(load: RiskLoad | None) -> tuple[type, str | None]:
    return type(load), getattr(load, "allocation", None)
