"""``maxstable maxima``."""

from argparse import Namespace
from calendar import month_name

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.sites import locate
from maxstable.cli.arguments.files import file_options
from maxstable.cli.console import Console
from maxstable.cli.outputs import check_outputs
from maxstable.exceptions import InputError
from maxstable.indices import block_maxima
from maxstable.io import read_daily, read_sites
from maxstable.io.source import OtherContentError
from maxstable.io.writing import write_csv

_LAYOUT = ("source_units", "date_format", "date_column", "site_column", "value_column")


def run(options: Namespace, console: Console) -> None:
    """Reduce daily records to a table of seasonal extremes."""
    check_outputs([options.out, options.sites_out], options.daily)
    layout = {name: getattr(options, name) for name in _LAYOUT} | file_options(options)
    daily = read_daily(options.daily, options.element, options.units, **layout)
    extreme, element = options.extreme or "max", daily.attrs["element"]
    if options.extreme is None and element == "TMIN":
        warn(
            "data.warmest-nights",
            "These are the highest values of TMIN: the warmest nights. "
            "Pass --extreme min for the coldest, or --extreme max to confirm.",
        )
    extremes = block_maxima(
        daily,
        tuple(options.season),
        extreme,
        options.min_coverage,
        window=options.window,
        aggregate=options.aggregate,
    )
    if extremes.isna().all(axis=None):
        raise InputError("No season has enough readings; change --season or --min-coverage.")
    sites = _coordinates(extremes.columns, options) if options.sites_out else None

    write_csv(extremes, options.out)
    unit = daily.attrs.get("units", "the unit of the files, which state none")
    console.say(
        f"Wrote {options.out}: {extreme}ima of {_index(element, options)} from "
        f"{' to '.join(map(_in_words, options.season))}, in {unit}.",
        f"Years: {extremes.index.min()} to {extremes.index.max()}. Sites: {extremes.shape[1]}. "
        f"Values: {extremes.count().sum():,} of {extremes.size:,}.",
    )
    if sites is not None:
        write_csv(sites, options.sites_out)
        console.say(f"Wrote {options.sites_out}.")


def _coordinates(names: pd.Index, options: Namespace) -> pd.DataFrame:
    try:
        sites = read_sites(
            options.daily, sites=names, site_column=options.site_column, **file_options(options)
        )
    except OtherContentError:
        raise InputError(
            "--sites-out needs coordinates, and these files hold none. Add the publisher's list "
            "of stations to them (NOAA's is ghcnd-stations.txt), or leave --sites-out out."
        ) from None
    return sites.iloc[locate(names, sites.index, "the coordinates that the files hold")]


def _index(element: str, options: Namespace) -> str:
    if options.window == 1:
        return element
    span = "monthly" if options.window == "month" else f"{options.window}-day"
    return f"{span} {options.aggregate}s of {element}"


def _in_words(month_day: str) -> str:
    """``6 January`` for ``01-06``, which its writer may have meant for 1 June."""
    month, day = map(int, month_day.split("-"))
    return f"{day} {month_name[month]}"
