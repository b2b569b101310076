"""The flags of ``maxstable price``."""

import argparse

from maxstable.cli.arguments.files import add_daily_options, add_file_options
from maxstable.cli.arguments.loads import add_load_options

PROCESSES = (
    "brown-resnick",
    "extremal-t",
    "schlather",
    "schlather-cauchy",
    "schlather-powered-exponential",
    "smith",
    "independent",
    "gaussian",
    "student",
    "inverted-brown-resnick",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
    add = parser.add_argument
    add("contracts", metavar="CONTRACTS", help="a table with a row a contract")
    source = parser.add_mutually_exclusive_group(required=True).add_argument
    source("--daily", nargs="+", metavar="FOLDER", help="files or folders of daily records")
    source("--maxima", metavar="FILE", help="a table of extremes, years by sites")
    source("--model", metavar="FILE", help="price with what --save-model wrote, without a fit")
    add("--sites", metavar="FILE", help="coordinates; not needed if all contracts share a site")
    add("--forecast", type=int, metavar="YEAR", help="price this year, with the recommended model")
    add("--at", type=int, metavar="YEAR", help="the year to price with --trend or a saved model")

    add = parser.add_argument_group("results").add_argument
    add("--out", metavar="FILE", help="write the premiums as CSV, or a workbook (.xlsx)")
    add("--report", metavar="FILE", help="write an HTML report")
    add("--units", help="of the strikes, such as F or F,in; --daily converts to it")
    add("--title", help="of the report and the workbook")
    add("--currency", help="to show beside money, such as EUR")
    add("--save-model", metavar="FILE", help="write the fitted model and book as JSON")

    add = parser.add_argument_group("the fit").add_argument
    add("--from-year", type=int, metavar="YEAR", help="leave out earlier seasons")
    add("--min-coverage", type=float, metavar="SHARE", help="of its days that a season needs")
    add(
        "--process",
        choices=("auto", *PROCESSES),
        metavar="NAME",
        help=f"auto (default: the best), {', '.join(PROCESSES)}",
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

    add_load_options(parser)

    add = parser.add_argument_group("checks of the price").add_argument
    add(
        "--bootstrap",
        type=int,
        nargs="?",
        const=200,
        metavar="N",
        help="intervals for the premiums, from N resamples (200 if no N is given)",
    )
    add("--confidence", type=float, metavar="LEVEL", help="of those intervals (default: 0.9)")
    add(
        "--backtest",
        type=int,
        nargs="?",
        const=25,
        metavar="YEARS",
        help="forecast each of the last years from those before it (25 if no number is given)",
    )
    add_daily_options(add_file_options(parser))


def _resolution(text: str) -> float | str:
    try:
        return text if text in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"needs 'auto', 'none' or a number, got {text!r}"
        ) from None
