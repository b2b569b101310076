"""The flags of ``maxstable maxima``."""

import argparse

from maxstable.cli.arguments.files import add_daily_options, add_file_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
    add = parser.add_argument
    add("daily", nargs="+", metavar="DAILY", help="files or folders of daily or hourly records")
    add("--out", metavar="FILE", required=True, help="the CSV to write, years by sites")
    add("--sites-out", metavar="FILE", help="also write the coordinates that the files hold")
    add("--element", default="TMAX", help="TMAX (default), TMIN, PRCP, WSFG or WSF5")
    add("--units", help="the unit wanted, such as F, C, mm or in (default: that of the files)")

    add = parser.add_argument_group("the season").add_argument
    add(
        "--season",
        nargs=2,
        metavar="MM-DD",
        help="first and last day (default: 06-01 08-31)",
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="of a season's days (default: 0.8 for an extreme, else 1)",
    )

    group = parser.add_argument_group("the index")
    add = group.add_mutually_exclusive_group().add_argument
    add("--extreme", choices=("max", "min"), help="default: max; min for frost or drought")
    add(
        "--index",
        choices=("max", "min", "count", "spell", "total"),
        help="an extreme, or the days past a threshold, their longest run, or the season's sum",
    )
    add = group.add_argument
    add("--above", type=float, metavar="LEVEL", help="the threshold; a day at it counts")
    add("--below", type=float, metavar="LEVEL", help="the same, for low readings")
    add("--window", type=_window, metavar="DAYS", help="days in a run, or 'month'")
    add(
        "--aggregate",
        choices=("sum", "mean", "min", "max"),
        help="how the days of a window are combined",
    )

    add = parser.add_argument_group("to read only a part").add_argument
    add("--sites", nargs="+", metavar="SITE", help="names, or one file of sites with coordinates")
    add("--box", nargs=4, type=float, metavar=("WEST", "SOUTH", "EAST", "NORTH"), help="degrees")
    add("--years", nargs=2, type=int, metavar=("FIRST", "LAST"), help="calendar years")

    add_daily_options(add_file_options(parser))


def _window(text: str) -> int | str:
    if text != "month" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"needs a number of days or 'month', got {text!r}")
    return text if text == "month" else int(text)
