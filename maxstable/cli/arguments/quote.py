"""The flags of ``maxstable quote``."""

import argparse

from maxstable.cli.arguments.files import add_file_options
from maxstable.cli.arguments.loads import add_load_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
    add = parser.add_argument
    add("candidates", metavar="CONTRACTS", help="a table with a row a candidate")
    add("--model", metavar="FILE", required=True, help="the book that --save-model wrote")
    add("--forecast", type=int, metavar="YEAR", help="the year to price with a saved forecast")
    add("--at", type=int, metavar="YEAR", help="the year to price with any saved model")
    add("--out", metavar="FILE", help="write the quotes as CSV")
    strike = parser.add_mutually_exclusive_group().add_argument
    strike("--strikes", type=float, nargs="+", metavar="X", help="quote each at all of these")
    strike("--rate-on-line", type=float, metavar="SHARE", help="find the strike that costs this")
    add_load_options(parser)
    add_file_options(parser)
