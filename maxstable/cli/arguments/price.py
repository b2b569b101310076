"""The flags of ``maxstable price``."""

import argparse

from maxstable.cli.arguments.files import add_file_options

PROCESSES = (
    "brown-resnick",
    "extremal-t",
    "schlather",
    "schlather-cauchy",
    "schlather-powered-exponential",
    "smith",
    "independent",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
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
    add_file_options(parser)


def _resolution(text: str) -> float | str:
    try:
        return text if text in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"needs 'auto', 'none' or a number, got {text!r}"
        ) from None
