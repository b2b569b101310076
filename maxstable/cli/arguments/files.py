"""The flags that every reader takes."""

import argparse
from typing import Any


def add_file_options(parser: argparse.ArgumentParser) -> Any:
    """Add them as a group, and return the function that adds more to it."""
    add = parser.add_argument_group("for files that leave it open").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="if not UTF-8, UTF-16 or Windows-1252")
    add("--sheet", help="the sheet of a workbook")
    return add


def add_daily_options(add: Any) -> None:
    """Add the flags that say how to read daily files, with a group's ``add_argument``."""
    add("--source-units", metavar="UNITS", help="the unit of the daily files")
    add("--columns", nargs="+", metavar="TITLE", help="for files with no header: date - tmax")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y, or excel")
    for holds in ("date", "site", "value"):
        add(f"--{holds}-column", metavar="TITLE", help=f"the column that holds the {holds}")
    add("--time-zone", metavar="ZONE", help="for hourly files: Europe/Madrid, or UTC-7")
    add("--day-start", type=float, default=0, metavar="HOUR", help="when their days begin")
    add("--day-coverage", type=float, metavar="SHARE", help="of a day's hours (0.9; rain: 1)")


def daily_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `read_daily` that those flags stand for."""
    names = "source_units columns date_format date_column site_column value_column time_zone"
    return {name: getattr(options, name) for name in (*names.split(), "day_start", "day_coverage")}


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every reader takes."""
    return {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}
