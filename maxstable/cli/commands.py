"""The commands: ``price``, ``quote``, ``settle``, ``maxima`` and ``demo``."""

import shlex
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import attrs
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.findings import warn
from maxstable._core.messages import MOST_RESAMPLES, MOST_YEARS, check_count, check_number
from maxstable._core.output import TableView
from maxstable.cli.console import Console, as_flag, workers
from maxstable.cli.options import fitted_book, period, risk_load, set_terms_of_sale
from maxstable.cli.parser import build_parser, daily_options, file_options
from maxstable.cli.quote import run_quote
from maxstable.datasets.synthetic import example_files, make_book, write_templates
from maxstable.desk.breaks import file_of
from maxstable.desk.fitting import FittedBook
from maxstable.desk.jobs import Job, check_outputs
from maxstable.desk.settlement import settle_sheet, with_all_digits
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.quality_checks import metadata_of, warn_of_wrong_season
from maxstable.indices.seasons import SUMMER, day_in_words
from maxstable.indices.standard import index_named
from maxstable.io.daily import read_daily
from maxstable.io.files import OtherContentError
from maxstable.io.sites import read_sites
from maxstable.io.writing import refuse_workbook, sidecar_of, write_csv, write_described
from maxstable.sheets.reader import contracts_table

#: These are left out of the options that a report lists.
_PATH_FLAGS = (
    "contracts",
    "maxima",
    "daily",
    "sites",
    "model",
    "out",
    "report",
    "save_model",
    "since",
)

_SETTLE_FLAGS = ("year", "units", "out", "report", "title", "currency", "for_client")

_INDEX_FLAGS = ("above", "below", "min_days", "window", "aggregate", "min_coverage")


def run_price(options: Namespace, console: Console) -> None:
    """Price a book, and write what the options ask for."""
    options.jobs = workers(options.jobs)
    load, at = risk_load(options), period(options)
    _check_studies(options)

    def fit() -> FittedBook:
        fitted = fitted_book(options, console)
        set_terms_of_sale(fitted.portfolio, load, options)
        # A book with both calls and puts may need two tables, whatever the flag says.
        only_puts = all(cover.direction == "below" for cover in fitted.portfolio.contracts)
        confirmed = options.extreme == "max" and only_puts
        return attrs.evolve(fitted, answered=("data.below-on-maxima",)) if confirmed else fitted

    sources = [options.maxima, *(options.daily or ()), options.sites, options.model]
    job = Job(
        at=at,
        inputs=[options.contracts, *filter(None, sources), *file_of(options.adjust_breaks)],
        out=options.out,
        report=options.report,
        save_model=options.save_model,
        units=None if options.daily else options.units,  # Daily files are converted to them.
        as_of=options.as_of,
        shift=_shifts(options),
        since=options.since,
        bootstrap=options.bootstrap,
        confidence=options.confidence,
        backtest=options.backtest,
        title=options.title,
        currency=options.currency,
        for_client=False if options.for_client is None else options.for_client,
        options={
            as_flag(name): value
            for name, value in vars(options).items()
            if value is not None and name not in (*_PATH_FLAGS, "command", "jobs")
        },
        seed=options.seed or 0,
        n_jobs=options.jobs,
    )
    job.run(fit, console)


def _shifts(options: Namespace) -> dict[str, str]:
    if len(shifts := dict(options.shift or ())) < len(options.shift or ()):
        raise InputError("--shift names an element twice.")
    return shifts


def _check_studies(options: Namespace) -> None:
    """Check the flags for simulation, bootstrap and backtest now, not after the slow fit."""
    if options.simulated_years is not None:
        check_count("simulated_years", options.simulated_years, most=MOST_YEARS)
    if options.backtest is not None:
        check_count("backtest", options.backtest)
    if options.bootstrap is None:
        if options.confidence is not None:
            raise InputError("--confidence is for the intervals of --bootstrap.")
    else:
        check_count("bootstrap", options.bootstrap, least=2, most=MOST_RESAMPLES)
        level = 0.9 if options.confidence is None else options.confidence
        options.confidence = check_number("confidence", level, 0, 1)


def run_settle(options: Namespace, console: Console) -> None:
    """Settle a sheet on the days observed, and write what the options ask for."""
    check_outputs([options.out, options.report], [options.contracts, options.sites])
    settlement = settle_sheet(
        options.contracts,
        options.daily,
        sites=read_sites(options.sites, **file_options(options)) if options.sites else None,
        **{name: getattr(options, name) for name in _SETTLE_FLAGS},
        **file_options(options) | daily_options(options),
    )
    console.say("", settlement, "")
    if len(settlement.members):
        console.say(TableView(with_all_digits(settlement.members), "The members of layers"), "")
    console.say(*(f"Wrote {path}." for path in (options.out, options.report) if path))


def run_maxima(options: Namespace, console: Console) -> None:
    """Reduce daily records to a table of seasonal values."""
    check_outputs([options.out, str(sidecar_of(options.out)), options.sites_out], options.daily)
    for name in filter(None, [options.out, options.sites_out]):
        refuse_workbook(name)
    layout = daily_options(options) | file_options(options) | _selection(options)
    daily = read_daily(options.daily, options.element, options.units, **layout)
    kind = options.index or options.extreme
    if kind is None and daily.attrs["element"] == "TMIN":
        warn(
            "data.warmest-nights",
            "These are the highest values of TMIN: the warmest nights. "
            "Pass --extreme min for the coldest, or --extreme max to confirm.",
        )
    terms = {name: getattr(options, name) for name in _INDEX_FLAGS}
    index = index_named(kind or "max", daily.attrs["element"], options.season or SUMMER, **terms)
    table = index(daily)
    table.attrs = metadata_of(table)
    if index.extreme and not options.season:
        warn_of_wrong_season(daily, SUMMER, index.extreme, options.window or 1, options.aggregate)
    if table.isna().all(axis=None):
        raise InputError("No season has enough readings; change --season or --min-coverage.")
    sites = _coordinates(table.columns, layout["sites"], options) if options.sites_out else None

    write_described(table, options.out)
    console.say(
        f"Wrote {options.out}: {_summary(index, table.attrs.get('units'))}.",
        f"Years: {table.index.min()} to {table.index.max()}. Sites: {table.shape[1]}. "
        f"Values: {table.count().sum():,} of {table.size:,}.",
    )
    if sites is not None:
        write_csv(sites, options.sites_out)
        console.say(f"Wrote {options.sites_out}.")


def _selection(options: Namespace) -> dict[str, Any]:
    sites = options.sites
    if sites is not None and len(sites) == 1 and Path(sites[0]).is_file():
        check_outputs([options.out, options.sites_out], sites)
        sites = read_sites(sites[0], **file_options(options))
    return {"sites": sites, "box": options.box, "years": options.years}


def _coordinates(names: pd.Index, chosen: object, options: Namespace) -> pd.DataFrame:
    if isinstance(chosen, pd.DataFrame):
        return chosen.loc[names].rename_axis("site")
    try:
        sites = read_sites(
            options.daily,
            sites=names,
            box=options.box,
            site_column=options.site_column,
            **file_options(options),
        )
    except OtherContentError:
        raise InputError(
            "--sites-out needs coordinates, and these files hold none. Add the publisher's list "
            "of stations to them (NOAA's is ghcnd-stations.txt), or leave --sites-out out."
        ) from None
    return sites.iloc[locate(names, sites.index, "the coordinates that the files hold")]


def _summary(index: WeatherIndex, units: str | None) -> str:
    unstated = "the unit of the files, which state none"
    if index.extreme is None:
        return f"{index.describe(units)}, in {index.unit_name(units) or unstated}"
    # Scripts may look for these words, which are older than the other indices.
    subject, terms = index.element, index.terms
    if window := terms.get("window"):
        span = "monthly" if window == "month" else f"{window}-day"
        plural = terms["aggregate"] + ("ima" if terms["aggregate"] in ("min", "max") else "s")
        subject = f"{span} {plural} of {subject}"
    season = " to ".join(map(day_in_words, index.season))
    return f"{index.extreme}ima of {subject} from {season}, in {units or unstated}"


def run_demo(options: Namespace, console: Console) -> None:
    """Write a synthetic term sheet and daily files, and price the sheet from them."""
    with TemporaryDirectory() as scratch:
        folder = Path(options.write_inputs or scratch)
        write_inputs(folder)
        command = ["price", str(folder / "terms.csv"), "--daily", str(folder / "daily")]
        command += ["--forecast", "2027", "--load", "std-dev", "--multiplier", "0.15"]
        pricing = build_parser().parse_args(command)
        pricing.report, pricing.title = options.report, "Demonstration on synthetic data"
        console.say("Synthetic daily temperatures, and four covers on frost and heat.")
        run_price(pricing, console)
    if options.write_inputs:
        console.say(f"Wrote the inputs. To price them again:\n  maxstable {shlex.join(command)}")
    else:
        console.say("For the input files, as templates: maxstable demo --write-inputs FOLDER")


def write_inputs(folder: Path) -> None:
    """Write the example's files, and the three tables of a book on seasonal maxima."""
    book = make_book()
    tables = {
        "contracts.csv": contracts_table(book.contracts).infer_objects().set_index("name"),
        "maxima.csv": book.maxima,
        "sites.csv": book.sites,
    }
    texts = {name: table.to_csv(lineterminator="\n") for name, table in tables.items()}
    write_templates(folder, texts | example_files())


COMMANDS = {
    "demo": run_demo,
    "maxima": run_maxima,
    "price": run_price,
    "quote": run_quote,
    "settle": run_settle,
}
