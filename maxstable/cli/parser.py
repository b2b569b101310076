"""The parser of all commands."""

import argparse

from maxstable import __version__
from maxstable.cli.arguments import demo, maxima, price, quote


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands."""
    # No abbreviations: a flag added later would break a script that used one.
    parser = argparse.ArgumentParser(
        prog="maxstable", description="Price weather derivatives on extremes.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"maxstable {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_arguments in [
        ("demo", "price a small book on synthetic data, and write a report", demo.add_arguments),
        ("maxima", "turn daily records into a table of seasonal extremes", maxima.add_arguments),
        (
            "price",
            "fit a model to station records, and price a book of contracts",
            price.add_arguments,
        ),
        ("quote", "quote candidates against a saved book, also by strike", quote.add_arguments),
    ]:
        description = f"{summary.capitalize()}."
        add_arguments(
            commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        )
    return parser
