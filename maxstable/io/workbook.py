"""Convert Excel workbooks to CSV text, so that they are read like any other table."""

import csv
from io import BytesIO, StringIO
from typing import Any

from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.io.limits import check_size


def sheets_as_csv(name: str, data: bytes, sheet: str | None) -> dict[str, str]:
    """Return CSV text by sheet title: of `sheet`, or else of every visible, non-empty sheet."""
    from openpyxl import load_workbook  # Slow to import, and seldom needed.

    try:
        results = load_workbook(BytesIO(data), read_only=True, data_only=True)
        formulas = load_workbook(BytesIO(data), read_only=True)
        titles = [page.title for page in results.worksheets if page.sheet_state == "visible"]
        if sheet is not None:
            titles = [title for title in results.sheetnames if title.lower() == sheet.lower()]
            if not titles:
                raise InputError(
                    f"{name} has no sheet {sheet!r}; it has {listing(results.sheetnames)}."
                )
        texts = {title: _sheet_as_csv(name, results[title], formulas[title]) for title in titles}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise InputError(f"{name} is not a readable xlsx workbook ({error}).") from None
    return {title: text for title, text in texts.items() if text.strip(",\r\n")}


def _sheet_as_csv(name: str, results: Any, formulas: Any) -> str:
    # The size that a sheet declares is often wrong, and would cut rows off.
    results.reset_dimensions()
    formulas.reset_dimensions()
    rows: list[list[str]] = []
    width = 0
    for cells, formula in zip(results.iter_rows(), formulas.iter_rows(), strict=True):
        rows.append([_cell_text(*pair) for pair in zip(cells, formula, strict=True)])
        width = max(width, len(cells))
        check_size(name, len(rows) * max(width, 1), "cells")
    text = StringIO()
    csv.writer(text).writerows(row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(result: Any, formula: Any) -> str:
    if result.value is None:
        # A formula that was never calculated must not be mistaken for an empty cell.
        uncalculated = formula.data_type == "f" and result.data_type == "n"
        return f"{formula.value} (not calculated)" if uncalculated else ""
    if isinstance(result.value, float):
        text = f"{result.value:.15g}"  # The digits that Excel shows.
        # A fourth decimal keeps 1.125 from being read as thousands.
        return f"{text}0" if text[-4:-3] == "." and text[-3:].isdigit() else text
    return str(result.value)
