"""The flags of every command. Nothing heavy is imported, so that --help answers at once."""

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
    "gaussian",
    "student",
    "inverted-brown-resnick",
)

#: What a command's help begins with. Lines are shown as they are, so they must fit 80 columns.
_EXAMPLES = {
    "price": """\
  Write example files, and price their sheet for 2027:
    maxstable demo --write-inputs . --no-report
    maxstable price terms.csv --daily daily --forecast 2027

  Add a risk load, write a report and a workbook, and save the book:
    maxstable price terms.csv --daily daily --forecast 2027 --loss-ratio 0.65 \\
        --report report.html --out premiums.xlsx --save-model book.json

  Simulate the days, so that all contracts share one weather:
    maxstable price terms.csv --daily daily --forecast 2027 --method daily

  Price the saved book for another year, with no new fit:
    maxstable price terms.csv --model book.json --at 2028

  Mark a book of the daily method on newer files, with no new fit:
    maxstable price terms.csv --model book.json --daily daily --as-of 2027-07-20
""",
    "quote": """\
  Quote at several strikes, and write the grid:
    maxstable quote new.csv --model book.json --strikes 40 41 42 --out grid.xlsx

  See how well each candidate would have matched the client's losses:
    maxstable quote new.csv --model book.json --losses losses.csv --plot fit.png
""",
    "settle": """\
  Settle the example's sheet for 2025, and write a statement to send:
    maxstable settle terms.csv --daily daily --year 2025 --report statement.html
""",
}


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of all commands."""
    # No abbreviations: a flag added later would break a script that used one.
    parser = argparse.ArgumentParser(
        prog="maxstable", description="Price weather derivatives on extremes.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"maxstable {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in [
        ("demo", "price a small book on synthetic data, and write a report", _add_demo_arguments),
        ("maxima", "turn daily records into a table of seasonal extremes", _add_maxima_arguments),
        (
            "price",
            "fit a model to station records, and price a book of contracts",
            _add_price_arguments,
        ),
        ("quote", "quote candidates against a saved book, also by strike", _add_quote_arguments),
        (
            "settle",
            "work out what each contract owes, from the days observed",
            _add_settle_arguments,
        ),
    ]:
        description = f"{summary.capitalize()}."
        if name in _EXAMPLES:
            description += f"\n\nexamples:\n{_EXAMPLES[name]}"
        command = commands.add_parser(
            name,
            help=summary,
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        add_arguments(command)
    return parser


def daily_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read_daily` that the flags set."""
    names = "source_units columns date_format date_column site_column value_column time_zone"
    names += " day_start day_coverage na_values blank_is_zero"
    return {name: getattr(options, name) for name in names.split()}


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that every reader takes."""
    return {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}


def _add_file_options(parser: argparse.ArgumentParser) -> Any:
    """Add the group of flags on file formats, and return its ``add_argument``."""
    add = parser.add_argument_group("read files whose layout is not recognised").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", help="the text encoding, if not UTF-8, UTF-16 or Windows-1252")
    add("--sheet", help="the sheet to read in each workbook")
    return add


def _add_daily_options(add: Any) -> None:
    """Add the flags that say how to read daily files, with a group's ``add_argument``."""
    add(
        "--source-units",
        metavar="UNITS",
        help="the unit of daily files that state none, such as F or '0.1 C' for tenths",
    )
    add("--na-values", nargs="+", metavar="CODE", help="further codes for a missing value")
    add("--blank-is-zero", action="store_true", default=None, help="read empty rain cells as 0")
    add(
        "--columns",
        nargs="+",
        metavar="TITLE",
        help="column titles for files with no header, such as: date - tmax ('-' skips a column)",
    )
    add("--date-format", metavar="FORMAT", help="of dates, such as %%d/%%m/%%Y, or excel")
    for holds in ("date", "site", "value"):
        add(f"--{holds}-column", metavar="TITLE", help=f"the column that holds the {holds}")
    add(
        "--time-zone",
        metavar="ZONE",
        help="the zone in which hours are grouped into days, such as Europe/Madrid or UTC-7 "
        "(default: the clock of the files)",
    )
    add(
        "--day-start",
        type=float,
        default=0,
        metavar="HOUR",
        help="for hourly files: 9 starts a day at 09:00, and -15 ends it then (default: 0)",
    )
    add(
        "--day-coverage",
        type=float,
        metavar="SHARE",
        help="the share of its hourly readings that a day needs (default: 0.9; for rain, 1)",
    )


def _add_load_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags for the risk load, the costs and the simulation."""
    add = parser.add_argument_group("charge for risk and costs").add_argument
    add(
        "--multiplier",
        type=float,
        metavar="X",
        help="the risk load as a multiple of the risk that --load names (default: no load)",
    )
    add(
        "--loss-ratio",
        type=float,
        metavar="SHARE",
        help="or size the load so that the book's expected payout is this share of its premium "
        "before costs, such as 0.65",
    )
    add(
        "--return-on-capital",
        type=float,
        metavar="RATE",
        help="or size it to earn this rate, such as 0.08, on the book's 1-in-200 payout less its "
        "mean",
    )
    add(
        "--load",
        choices=("variance", "std-dev", "tail-value"),
        help="the measure of risk that is charged for (default: variance with --multiplier, "
        "otherwise std-dev). Name it to replace a saved load of another kind",
    )
    add(
        "--allocation",
        metavar="RULE",
        help="how contracts share a variance load: covariance_share (default), shapley, marginal "
        "or standalone",
    )
    add(
        "--return-period",
        type=float,
        metavar="YEARS",
        help="the return period of a tail-value load (default: 100), or of the capital (default: "
        "200)",
    )
    add(
        "--expenses",
        type=float,
        metavar="SHARE",
        help="as a share of the gross premium (default: 0)",
    )
    add(
        "--brokerage",
        type=float,
        metavar="SHARE",
        help="as a share of the gross premium (default: 0)",
    )

    add = parser.add_argument_group("control the simulation").add_argument
    add(
        "--simulated-years",
        type=int,
        metavar="N",
        help="the years to simulate under --method daily (default: 50,000), or for baskets and "
        "layers (default: enough for a standard error of 0.5%%)",
    )
    add("--seed", type=int, help="for all that is simulated (default: 0, or a saved book's)")
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="parallel workers, or -1 for every core (default: up to 4). Results do not depend on "
        "it",
    )


def _add_demo_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--write-inputs",
        metavar="FOLDER",
        help="keep the example files: terms.csv and daily, and for a table of maxima "
        "contracts.csv, maxima.csv and sites.csv. Files that differ are not overwritten",
    )
    add(
        "--report",
        metavar="FILE",
        default="demo-report.html",
        help="where to write the report (default: %(default)s)",
    )
    add("--no-report", dest="report", action="store_const", const=None, help="write no report")


def _add_maxima_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("daily", nargs="+", metavar="DAILY", help="files or folders of daily or hourly records")
    add(
        "--out",
        metavar="FILE",
        required=True,
        help="the CSV to write, years by sites. FILE.json beside it says what the table holds",
    )
    add("--sites-out", metavar="FILE", help="also write the coordinates that the files hold")
    add("--element", default="TMAX", help="TMAX (default), TMIN, PRCP, WSFG, WSF5 or RH")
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
        help="the share of its days that a season needs (default: 0.8 for an extreme, else 1)",
    )

    group = parser.add_argument_group("the index")
    add = group.add_mutually_exclusive_group().add_argument
    add("--extreme", choices=("max", "min"), help="the season's highest (default) or lowest")
    add(
        "--index",
        metavar="KIND",
        help="max, min, mean, total, count (of days past a threshold), spell (their longest run) "
        "or events (their separate runs)",
    )
    add = group.add_argument
    add(
        "--above",
        type=float,
        metavar="LEVEL",
        help="the threshold of a count, spell, events or total; a day exactly at it counts",
    )
    add("--below", type=float, metavar="LEVEL", help="the same, for low readings")
    add("--min-days", type=int, metavar="DAYS", help="the length that an event needs (default: 1)")
    add(
        "--window",
        type=_window,
        metavar="DAYS",
        help="take the extreme over runs of this many days, or over each 'month' (default: single "
        "days)",
    )
    add(
        "--aggregate",
        choices=("sum", "mean", "min", "max"),
        help="how the days of a window are combined",
    )

    add = parser.add_argument_group("to read only a part").add_argument
    add("--sites", nargs="+", metavar="SITE", help="names, or one file of sites with coordinates")
    add(
        "--box",
        nargs=4,
        type=float,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="only the sites within these longitudes and latitudes",
    )
    add("--years", nargs=2, type=int, metavar=("FIRST", "LAST"), help="only these calendar years")

    _add_daily_options(_add_file_options(parser))


def _window(text: str) -> int | str:
    if text != "month" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"needs a number of days or 'month', got {text!r}")
    return text if text == "month" else int(text)


def _add_price_arguments(parser: argparse.ArgumentParser) -> None:
    # The usual line would list every flag, and push the examples off the screen.
    parser.usage = "%(prog)s CONTRACTS (--daily | --maxima | --model) PATH [options]"
    parser.add_argument("contracts", metavar="CONTRACTS", help="the sheet of terms, as CSV or xlsx")

    group = parser.add_argument_group("give the weather (one of the first three)")
    group.add_argument(
        "--daily", nargs="+", metavar="FOLDER", help="files or folders of daily records"
    )
    add = group.add_mutually_exclusive_group().add_argument
    add("--maxima", metavar="FILE", help="a table of extremes, years by sites")
    add(
        "--model",
        metavar="FILE",
        help="price with what --save-model wrote, without a fit. With --daily too, mark it on "
        "newer days",
    )
    add = group.add_argument
    add(
        "--sites",
        metavar="FILE",
        help="coordinates, if the daily files lack them; only these sites are then read. With "
        "--forecast, it may list sites with no data. Not needed if all contracts share a site",
    )
    add(
        "--units",
        help="the units of the strikes, such as F or F,in (default: those of the files). Daily "
        "records are converted; for a table or a saved model it is only a label",
    )

    add = parser.add_argument_group("choose the year").add_argument
    add(
        "--forecast",
        type=int,
        metavar="YEAR",
        help="fit the recommended model, with its trend and uncertainty, and price this year. "
        "Use it for a new price; --daily needs it",
    )
    add(
        "--at",
        type=int,
        metavar="YEAR",
        help="only name the year, for a model that is chosen otherwise: a saved one (--model), "
        "whose own year is the default, or a plain GEV with --trend",
    )

    add = parser.add_argument_group("mark a season under way, or renew").add_argument
    add("--as-of", metavar="DATE", help="leave out the days after this one, such as 2027-07-20")
    add(
        "--shift",
        type=_shift,
        nargs="+",
        action="extend",
        metavar="ELEMENT=X",
        help="under the daily method, move the days to come: TMAX=0.5 or PRCP=-10%%",
    )
    add("--since", metavar="FILE", help="explain each change of premium since this saved book")

    add = parser.add_argument_group("write the results").add_argument
    add("--out", metavar="FILE", help="write the premiums as CSV, or a workbook (.xlsx)")
    add("--report", metavar="FILE", help="write an HTML report")
    add("--title", help="the heading of the report and the workbook")
    add("--currency", help="a label for money, such as EUR; nothing is converted")
    add(
        "--for-client",
        nargs="?",
        const=True,
        metavar="NAME",
        help="write --report and --out without the load, costs or other clients (column 'client')",
    )
    add("--save-model", metavar="FILE", help="write the fitted model and book as JSON")

    _add_load_options(parser)

    add = parser.add_argument_group("choose the method and the data to fit").add_argument
    add(
        "--method",
        choices=("index", "daily"),
        help="with --daily: fit each index separately (default), or simulate the days, so that all "
        "contracts share one weather. daily takes no --bootstrap, and none of the flags that "
        "tune the index method",
    )
    add("--from-year", type=int, metavar="YEAR", help="leave out earlier seasons")
    add(
        "--adjust-breaks",
        nargs="?",
        const=True,
        metavar="FILE",
        help="adjust the years before station moves: those found, or a file of sites and dates",
    )
    add(
        "--min-coverage",
        type=float,
        metavar="SHARE",
        help="the share of its days that a season needs (default: 0.8 for an extreme, else 1). "
        "Under --method daily it affects only the historical payouts",
    )

    add = parser.add_argument_group("tune the index method").add_argument
    add(
        "--process",
        choices=("auto", *PROCESSES),
        metavar="NAME",
        help=f"the dependence between sites: {', '.join(PROCESSES)}, or auto (default: the best "
        "of all, or without --forecast the max-stable one with the lowest CLIC)",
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
        help="the step to which readings are rounded: auto (default: found in the data), none, or "
        "a number",
    )
    add(
        "--trend",
        choices=("site", "common"),
        nargs="?",
        const="common",
        help="without --forecast: a trend in location for each site, or one common to all, which "
        "forecasts better (default: no trend). --trend with no value means --trend common.",
    )
    add(
        "--shape",
        choices=("site", "common"),
        help="without --forecast: a tail shape for each site (default), or one for all",
    )
    add(
        "--drop-unusable",
        action="store_true",
        default=None,
        help="leave out, with a warning, sites that cannot be fitted (default: an error)",
    )

    add = parser.add_argument_group("check the price").add_argument
    add(
        "--bootstrap",
        type=int,
        nargs="?",
        const=200,
        metavar="N",
        help="intervals for the premiums, from N resamples (200 if no N is given). The CSV gains "
        "lower, upper and predictive_premium",
    )
    add(
        "--confidence",
        type=float,
        metavar="LEVEL",
        help="the level of those intervals (default: 0.9)",
    )
    add(
        "--backtest",
        type=int,
        nargs="?",
        const=25,
        metavar="YEARS",
        help="forecast each of the last years from those before it (25 if no number is given)",
    )
    _add_daily_options(_add_file_options(parser))


def _add_settle_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CONTRACTS --daily FOLDER --year YEAR [options]"
    add = parser.add_argument
    add("contracts", metavar="CONTRACTS", help="the sheet; its column 'backup' may name stations")
    add("--daily", nargs="+", metavar="FOLDER", required=True, help="files or folders of records")
    add("--year", type=int, required=True, help="the year that was priced, in which seasons end")
    add("--sites", metavar="FILE", help="coordinates, to read a grid at those places")
    add("--units", help="of the strikes, such as F or F,in; the files are converted to it")

    add = parser.add_argument_group("write the results").add_argument
    add("--out", metavar="FILE", help="the amounts as CSV, or a workbook (.xlsx) with every day")
    add("--report", metavar="FILE", help="the statement, as an HTML page to send")
    add("--for-client", metavar="NAME", help="only the rows with this name in the column 'client'")
    add("--title", help="the heading of the page and the workbook")
    add("--currency", help="a label for money, such as EUR; nothing is converted")
    _add_daily_options(_add_file_options(parser))


def _shift(text: str) -> tuple[str, str]:
    element, _, amount = text.partition("=")
    if not (element and amount):
        raise argparse.ArgumentTypeError(f"needs the form TMAX=0.5 or PRCP=-10%, got {text!r}")
    return element.upper(), amount


def check_source(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    """Require one source of weather. Only a saved book can be given newer daily files."""
    if options.command != "price":
        return
    if not (options.daily or options.maxima or options.model):
        parser.error("one of the arguments --daily --maxima --model is required")
    if options.daily and options.maxima:
        parser.error("argument --maxima: not allowed with argument --daily")


def _resolution(text: str) -> float | str:
    try:
        return text if text in ("auto", "none") else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"needs 'auto', 'none' or a number, got {text!r}"
        ) from None


def _add_quote_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s CONTRACTS --model FILE [options]"
    add = parser.add_argument
    add(
        "candidates",
        metavar="CONTRACTS",
        help="a sheet of terms. Each row is quoted as the only contract to join the book",
    )
    add("--model", metavar="FILE", required=True, help="the book that --save-model wrote")
    add("--at", type=int, metavar="YEAR", help="the year to price (default: the saved book's)")
    add("--forecast", type=int, metavar="YEAR", help="the same, if the saved model is a forecast")
    add("--out", metavar="FILE", help="write the quotes as CSV, or a workbook (.xlsx)")
    strike = parser.add_mutually_exclusive_group().add_argument
    strike(
        "--strikes",
        type=float,
        nargs="+",
        metavar="X",
        help="quote each row at all of these strikes. A layer is quoted once, on its own terms",
    )
    strike(
        "--rate-on-line",
        type=float,
        metavar="SHARE",
        help="or find the mildest strike whose gross premium is at most this share of the cover",
    )
    parser.add_argument("--currency", help="a label for money, such as EUR; nothing is converted")

    add = parser.add_argument_group("measure the basis risk").add_argument
    add("--losses", metavar="FILE", help="the client's own losses, in the columns year and loss")
    add(
        "--bad-loss",
        type=float,
        metavar="AMOUNT",
        help="the least loss of a bad year (default: that of the worst fifth of the years)",
    )
    add(
        "--confidence",
        type=float,
        metavar="LEVEL",
        help="the level of the intervals (default: 0.9)",
    )
    add(
        "--plot",
        metavar="FILE",
        help="draw the losses and payouts of the best twelve quotes, as .png, .svg or .pdf",
    )
    _add_load_options(parser)
    _add_file_options(parser)
