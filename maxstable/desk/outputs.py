"""Checking where results will go, before any long work, and writing the premiums there."""

from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from maxstable._core.typing import FilePath
from maxstable.contracts.base import site_name
from maxstable.exceptions import InputError
from maxstable.io.source import list_files
from maxstable.io.writing import write_csv
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.report.workbook import write_workbook


def check_outputs(outputs: Iterable[FilePath | None], inputs: Iterable[FilePath | None]) -> None:
    """Refuse an output that has no folder, would replace an input, or ends in ``.xls``."""
    taken = {path.resolve() for path in list_files(filter(None, inputs))}
    for name in filter(None, outputs):
        path = Path(name).resolve()
        if path in taken:
            raise InputError(
                f"{name} is among the inputs, or is another output, and would be overwritten."
            )
        if path.is_dir() or not path.parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"Cannot write {name}: {problem}.")
        if path.suffix.lower() == ".xls":
            raise InputError(f"Cannot write {name}: end it in .xlsx for a workbook, or in .csv.")
        taken.add(path)


def write_premiums(
    book: Portfolio, pricing: Pricing, table: pd.DataFrame, path: FilePath, **extras: Any
) -> None:
    """Write `table` as CSV, or a whole workbook with these `extras` if the name says so."""
    if Path(path).suffix.lower() == ".xlsx":
        write_workbook(book, path, at=pricing.at, **extras)
    else:
        write_csv(table.assign(site=table["site"].map(_plain_site)), path)


def _plain_site(site: Hashable) -> object:
    return site if isinstance(site, str | int) else site_name(site)
