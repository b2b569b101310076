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


def file_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords that every reader takes."""
    return {name: getattr(options, name) for name in ("decimal", "encoding", "sheet")}
