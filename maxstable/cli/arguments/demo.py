"""The flags of ``maxstable demo``."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare them."""
    add = parser.add_argument
    add("--write-inputs", metavar="FOLDER", help="keep the input files, as templates")
    add("--report", metavar="FILE", default="demo-report.html", help="default: %(default)s")
    add("--no-report", dest="report", action="store_const", const=None, help="write no report")
