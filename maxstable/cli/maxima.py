"""``maxstable maxima``."""

from argparse import Namespace
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.findings import warn
from maxstable.cli.arguments.files import daily_options, file_options
from maxstable.cli.console import Console
from maxstable.desk.jobs import check_outputs
from maxstable.exceptions import InputError
from maxstable.indices.base import day_in_words, in_words, unit_of_index
from maxstable.indices.seasons import SUMMER
from maxstable.indices.standard import block_index
from maxstable.io.daily import read_daily
from maxstable.io.files import OtherContentError
from maxstable.io.sites import read_sites
from maxstable.io.writing import refuse_workbook, sidecar_of, write_csv, write_described

_TERMS = ("above", "below", "window", "aggregate", "min_coverage")


def run(options: Namespace, console: Console) -> None:
    """Reduce daily records to a table of seasonal values."""
    check_outputs([options.out, str(sidecar_of(options.out)), options.sites_out], options.daily)
    for name in filter(None, [options.out, options.sites_out]):
        refuse_workbook(name)
    layout = daily_options(options) | file_options(options) | _selection(options)
    daily = read_daily(options.daily, options.element, options.units, **layout)
    index = options.index or options.extreme
    if index is None and daily.attrs["element"] == "TMIN":
        warn(
            "data.warmest-nights",
            "These are the highest values of TMIN: the warmest nights. "
            "Pass --extreme min for the coldest, or --extreme max to confirm.",
        )
    terms = {name: getattr(options, name) for name in _TERMS}
    table = block_index(daily, index or "max", options.season or SUMMER, **terms)
    if table.isna().all(axis=None):
        raise InputError("No season has enough readings; change --season or --min-coverage.")
    sites = _coordinates(table.columns, layout["sites"], options) if options.sites_out else None

    write_described(table, options.out)
    console.say(
        f"Wrote {options.out}: {_summary(table.attrs)}.",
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


def _summary(attrs: Mapping[Hashable, Any]) -> str:
    unstated = "the unit of the files, which state none"
    if attrs["index"] not in ("max", "min"):
        return f"{in_words(attrs)}, in {unit_of_index(attrs) or unstated}"
    # Scripts may look for these words, which are older than the other indices.
    subject = attrs["element"]
    if window := attrs.get("window"):
        span = "monthly" if window == "month" else f"{window}-day"
        plural = attrs["aggregate"] + ("ima" if attrs["aggregate"] in ("min", "max") else "s")
        subject = f"{span} {plural} of {subject}"
    season = " to ".join(map(day_in_words, attrs["season"]))
    return f"{attrs['index']}ima of {subject} from {season}, in {attrs.get('units', unstated)}"
