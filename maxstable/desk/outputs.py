"""Checking where results will go, before any long work, and writing the premiums there."""

from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import site_name
from maxstable.exceptions import InputError
from maxstable.io.files import list_files
from maxstable.io.writing import write_csv
from maxstable.pricing.portfolio import Portfolio
from maxstable.report.case.opening import open_case
from maxstable.report.case.review import Review
from maxstable.report.page.writing import write_page
from maxstable.report.premiums import with_intervals
from maxstable.report.workbook.writing import write_sheets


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


@working("Writing")
def write_results(
    book: Portfolio,
    review: Review,
    out: FilePath | None,
    report: FilePath | None,
    **extras: Any,
) -> None:
    """Write the premiums, as CSV or as a workbook, and the report; see `write_report`."""
    workbook = out if out and Path(out).suffix.lower() == ".xlsx" else None
    if out and not workbook:
        table = with_intervals(review.pricing, review.risk)
        write_csv(table.assign(site=table["site"].map(_plain_site)), out)
    if workbook or report:
        case = open_case(book, filter(None, [workbook, report]), review=review, **extras)
        if workbook:
            write_sheets(case, workbook)
        if report:
            write_page(case, report)


def _plain_site(site: Hashable) -> object:
    return site if isinstance(site, str | int) else site_name(site)
