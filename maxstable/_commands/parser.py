"""The arguments of each command. It imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any

from maxstable import __version__

PROCESSES = (
    "brown-resnick",
    "extremal-t",
    "schlather",
    "schlather-cauchy",
    "schlather-powered-exponential",
    "smith",
    "independent",
)


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    # No abbreviations: a flag added later would break a script that used one.
    parser = argparse.ArgumentParser(
        prog="maxstable", description="Price weather derivatives on extremes.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"maxstable {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in [
        ("demo", "price a small book on synthetic data, and write a report", _demo),
        ("maxima", "turn daily records into a table of seasonal extremes", _maxima),
        ("price", "fit a model to station extremes, and price a book of contracts", _price),
    ]:
        description = f"{summary.capitalize()}."
        add_arguments(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return parser


def _demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--write-inputs", metavar="FOLDER", help="keep the three input files, as templates")
    add("--report", metavar="FILE", default="demo-report.html", help="default: %(default)s")
    add("--no-report", dest="report", action="store_const", const=None, help="write no report")


def _maxima(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("daily", nargs="+", metavar="DAILY", help="files or folders of daily records")
    add("--out", metavar="FILE", required=True, help="the CSV of extremes, years by sites")
    add("--sites-out", metavar="FILE", help="also write the coordinates that the files hold")
    add("--element", default="TMAX", help="TMAX (default), TMIN, PRCP, WSFG or WSF5")
    add("--units", help="the unit wanted, such as F, C, mm or in (default: that of the files)")

    add = parser.add_argument_group("the season").add_argument
    add(
        "--season",
        nargs=2,
        metavar="MM-DD",
        default=("06-01", "08-31"),
        help="first and last day (default: 06-01 08-31)",
    )
    add("--extreme", choices=("max", "min"), help="default: max; min for frost or drought")
    add("--window", type=_window, default=1, metavar="DAYS", help="days in a run, or 'month'")
    add("--aggregate", choices=("sum", "mean"), help="how the days of a window are combined")
    add(
        "--min-coverage",
        type=float,
        default=0.8,
        metavar="SHARE",
        help="of a season's days (default: 0.8)",
    )

    add = _add_file_options(parser)
    add("--source-units", metavar="UNITS", help="the unit of files that state none")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    for holds in ("date", "site", "value"):
        add(f"--{holds}-column", metavar="TITLE", help=f"the column that holds the {holds}")


def _price(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("contracts", metavar="CONTRACTS", help="a table with a row a contract")
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--maxima", metavar="FILE", help="a table of extremes, years by sites")
    source("--model", metavar="FILE", help="price with what --save-model wrote, without a fit")
    add("--sites", metavar="FILE", help="coordinates; not needed if all contracts share a site")
    add("--at", type=int, metavar="YEAR", help="the year to price; needed with a trend")

    add = parser.add_argument_group("results").add_argument
    add("--out", metavar="FILE", help="write the premiums as CSV")
    add("--report", metavar="FILE", help="write an HTML report")
    add("--units", help="the unit of the extremes, to label the report's plots")
    add("--save-model", metavar="FILE", help="write the fitted model and book as JSON")

    add = parser.add_argument_group("the fit").add_argument
    add(
        "--process",
        choices=("auto", *PROCESSES),
        metavar="NAME",
        help=f"auto (default: lowest CLIC), {', '.join(PROCESSES)}",
    )
    add(
        "--max-distance", type=float, metavar="D", help="fit only pairs this near (km for lon, lat)"
    )
    add(
        "--extreme",
        choices=("max", "min"),
        help="whether the table holds maxima (default) or minima",
    )
    add(
        "--resolution",
        type=_resolution,
        metavar="STEP",
        help="of the readings: auto (default), none, or a number",
    )
    add(
        "--trend",
        choices=("site", "common"),
        nargs="?",
        const="common",
        help="in location: one for each site, or one for all (if no word is given)",
    )
    add(
        "--shape",
        choices=("site", "common"),
        help="a tail shape for each site (default), or one for all",
    )
    add(
        "--drop-unusable",
        action="store_true",
        default=None,
        help="leave out sites with too short a record",
    )

    add = parser.add_argument_group("the risk load").add_argument
    add("--multiplier", type=float, metavar="X", help="its size; without it there is no load")
    add("--load", choices=("variance", "std-dev", "tail-value"), help="default: variance")
    add(
        "--allocation",
        metavar="RULE",
        help="of a variance load: covariance_share (default), shapley, marginal or standalone",
    )
    add("--return-period", type=float, metavar="YEARS", help="of a tail-value load (default: 100)")

    add = parser.add_argument_group("parameter risk").add_argument
    add(
        "--bootstrap",
        type=int,
        nargs="?",
        const=200,
        metavar="N",
        help="intervals for the premiums, from N resamples (200 if no N is given)",
    )
    add("--confidence", type=float, metavar="LEVEL", help="of those intervals (default: 0.9)")
    add("--seed", type=int, default=0, help="for all that is simulated (default: 0)")
    add("--jobs", type=int, metavar="N", help="workers; -1 for every core (default: 1)")
    _add_file_options(parser)


def _add_file_options(parser: argparse.ArgumentParser) -> Any:
    add = parser.add_argument_group("for files that leave it open").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="if not UTF-8, UTF-16 or Windows-1252")
    add("--sheet", help="the sheet of a workbook")
    return add


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every reader takes."""
    return {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}


def _window(text: str) -> int | str:
    if text != "month" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"needs a number of days or 'month', got {text!r}")
    return text if text == "month" else int(text)


def _resolution(text: str) -> float | str:
    try:
        return text if text in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"needs 'auto', 'none' or a number, got {text!r}"
        ) from None
