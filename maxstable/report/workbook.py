"""The Excel workbook: what each sheet holds, and how its cells are written."""

import io
import math
import re
import textwrap
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple
from warnings import WarningMessage

import pandas as pd

from maxstable._core.findings import Finding
from maxstable._core.output import atomic_text
from maxstable._core.progress import counted, working
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.contracts.base import Contract, site_name, sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.standard import SHEET_CONTRACTS
from maxstable.dependence.comparison import ProcessComparison
from maxstable.exceptions import InputError
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio
from maxstable.report.data import Case, open_case
from maxstable.report.wording import Terms, period_name

#: XML cannot hold these.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Excel reads _x0041_ as the letter A, unless its first underscore is itself written that way.
_ESCAPE_START = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
#: In UTF-16 units, of which an emoji takes two.
_LONGEST_TEXT = 32_767
#: Columns are measured in characters, and rows in points.
_NARROWEST, _WIDEST, _LINE, _TALLEST = 10, 70, 15, 409
#: Fewer columns than this are printed across one page.
_PRINTABLE = 20
_FONT = "Calibri"

_MONEY, _PERCENT, _WHOLE = "money", "0.00%", "#,##0"
_MOST_COLUMNS = 16_384
#: The terms that have a column: the usual ones, and then any other number of a sheet.
_TERMS = dict.fromkeys(["direction", "strike", "limit", "tick", "payout", "deductible"]) | {
    term: None
    for kind in SHEET_CONTRACTS
    for term, holds in kind.sheet_terms.items()
    if holds != "steps"
}

#: By column of a table: its heading, and its format.
_COLUMNS = {
    "quoted": ("Premium to quote", _MONEY),
    "max_payout": ("Cover", _MONEY),
    "rate_on_line": ("Rate on line", _PERCENT),
    "expected_payout": ("Expected payout", _MONEY),
    "risk_load": ("Risk load", _MONEY),
    "expenses": ("Expenses", _MONEY),
    "brokerage": ("Brokerage", _MONEY),
    "loss_ratio": ("Loss ratio before costs", _PERCENT),
    "std_dev": ("Standard deviation", _MONEY),
    "trigger_probability": ("Chance of paying", _PERCENT),
    "return_period": ("Pays 1 year in", "#,##0.0"),
    "simulation_error": ("Error of simulation", _MONEY),
    "lower": ("Premium, interval from", _MONEY),
    "upper": ("Premium, interval to", _MONEY),
    "predictive_premium": ("Predictive premium", _MONEY),
    "share": ("Share", _PERCENT),
    "value_at_risk": ("Value at risk", _MONEY),
    "value_at_risk_error": ("Error of value at risk", _MONEY),
    "tail_value_at_risk": ("Tail value", _MONEY),
    "tail_value_at_risk_error": ("Error of tail value", _MONEY),
    "charged": ("Premium before costs", _MONEY),
    "payout": ("Paid", _MONEY),
}


class Figure(NamedTuple):
    """A number, with Excel's format for it."""

    value: float
    style: str


class Sheet(NamedTuple):
    """Rows of text, numbers, `Figure` or None, of which the first is the heading."""

    rows: Sequence[Sequence[object]]
    has_total: bool = False


class _Column(NamedTuple):
    """Its cells, its width in characters, and by row the height of the texts that wrap."""

    cells: list[Figure | str | None]
    width: int
    heights: dict[int, int]


def as_xlsx(sheets: Mapping[str, Sheet], title: str) -> bytes:
    """The file."""
    from openpyxl import Workbook

    # Row by row: otherwise most of the time goes into `save`, which can show no progress.
    workbook, stream = Workbook(write_only=True), io.BytesIO()
    workbook.properties.title, workbook.properties.creator = _text(title), "maxstable"
    for name, sheet in sheets.items():
        by_column = list(zip_longest(*sheet.rows))
        columns = [_column(values) for values in counted(by_column, f"Laying out {name}")]
        page = workbook.create_sheet(name)
        _lay_out(page, columns)
        try:
            _fill(page, columns, sheet.has_total)
        finally:
            with suppress(StopIteration):  # An interrupt may have ended openpyxl's writer.
                page.close()
    workbook.save(stream)
    return stream.getvalue()


def _column(values: Sequence[object]) -> _Column:
    """Wide enough for its numbers, since one that does not fit shows as ####."""
    cells = [_content(value) for value in values]
    shown = [f"{cell.value:,.2f}" if isinstance(cell, Figure) else cell or "" for cell in cells]
    lines = [*shown[0].split(), *(line for text in shown[1:] for line in text.splitlines())]
    width = min(max([_NARROWEST, *map(len, lines)]), _WIDEST)
    heights = {
        row: _LINE * sum(len(textwrap.wrap(line, width)) for line in text.splitlines())
        for row, text in enumerate(shown, start=1)
        if len(text) > width or "\n" in text
    }
    return _Column(cells, width, heights)


def _content(given: object) -> Figure | str | None:
    value, style = given if isinstance(given, Figure) else (given, "General")
    if isinstance(value, Real) and math.isfinite(value):
        return Figure(float(value), style)
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    return "no limit" if isinstance(value, Real) and value == math.inf else _text(value)


def _lay_out(page: Any, columns: Sequence[_Column]) -> None:
    """All that must be settled before the first row is written."""
    from openpyxl.utils import get_column_letter

    for number, column in enumerate(columns, start=1):
        page.column_dimensions[get_column_letter(number)].width = 1.15 * column.width + 2
        for row, height in column.heights.items():
            size = page.row_dimensions[row]
            size.height = min(max(size.height or 0, height), _TALLEST)
    page.freeze_panes, page.print_title_rows = "B2", "1:1"
    page.page_setup.orientation = "landscape"
    if len(columns) < _PRINTABLE:
        page.sheet_properties.pageSetUpPr.fitToPage, page.page_setup.fitToHeight = True, 0


def _fill(page: Any, columns: Sequence[_Column], has_total: bool) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill

    left, right = (Alignment(side, "top", wrap_text=True) for side in ("left", "right"))
    # In a list of labels and values, a number on the right would be far from its label.
    alignments = [
        right if len(columns) > 2 and any(isinstance(c, Figure) for c in column.cells) else left
        for column in columns
    ]
    rows = list(zip(*(column.cells for column in columns), strict=True))
    for number, contents in enumerate(counted(rows, f"Writing {page.title}"), start=1):
        cells = [WriteOnlyCell(page) for _ in contents]
        for cell, content, alignment in zip(cells, contents, alignments, strict=True):
            if isinstance(content, Figure):
                cell.value, cell.number_format = content
            elif content is not None:
                # Otherwise =1+1 would be a formula and #N/A an error, now or when it is edited.
                cell.value, cell.data_type, cell.quotePrefix = content, "s", True
            if cell.data_type == "s" or len(columns) < _PRINTABLE:  # Styling is slow, cell by cell.
                cell.alignment = alignment
            if number == 1:
                cell.font = Font(_FONT, 11, bold=True, color="FFFFFF")
                cell.fill = PatternFill("solid", "0072B2")
            elif has_total and number == len(rows):
                cell.font = Font(_FONT, 11, bold=True)
        page.append(cells)


def _text(value: object) -> str:
    text = _CONTROLS.sub("\N{REPLACEMENT CHARACTER}", str(value))
    units = _ESCAPE_START.sub("_x005F_", text).encode("utf-16-le")
    return units[: 2 * _LONGEST_TEXT].decode("utf-16-le", "ignore")  # Drops half a character.


def sheets_of(case: Case) -> dict[str, Sheet]:
    """By name, without those for which the case has nothing."""
    layers = case.pricing.layers
    sheets = {
        "Summary": _summary(case),
        "Terms": _terms(case),
        "Premiums": _premiums(case),
        "Layers": _table(case, layers, ["Layer", "Member"]) if len(layers) else None,
        "History": _history(case),
        "Tail": _table(case, case.tail.table, ["1 year in"]),
        "Backtest": _backtest(case),
        "Warnings": _remarks(case),
        "Provenance": Sheet([("Item", "Value"), *case.provenance]),
    }
    return {name: sheet for name, sheet in sheets.items() if sheet is not None}


def _figure(case: Case, value: float, style: str = _MONEY) -> Figure:
    money = _WHOLE if case.is_shown_whole(value) else "#,##0.00"
    return Figure(value, money if style == _MONEY else style)


def _at_least(case: Case, value: float) -> Figure:
    """A lower bound: shown as one, and still a number that a formula can add up."""
    return Figure(value, '"≥ "' + _figure(case, value).style)


def _figures(case: Case, row: Mapping[str, float], columns: Iterable[str]) -> list[Figure | None]:
    return [_figure(case, row[c], _COLUMNS[c][1]) if c in row else None for c in columns]


def _table(
    case: Case, table: pd.DataFrame, corner: list[str], total: pd.Series | None = None
) -> Sheet:
    columns = [column for column in _COLUMNS if column in table]
    labels = table.index.to_frame().to_numpy(dtype=object).tolist()
    rows: list[list[object]] = [[*corner, *(_COLUMNS[column][0] for column in columns)]]
    for label, row in zip(labels, table.to_dict("records"), strict=True):
        rows.append([*label, *_figures(case, row, columns)])
    footer = [] if total is None else [["Total", *_figures(case, total, columns)]]
    return Sheet([*rows, *footer], has_total=total is not None)


def _summary(case: Case) -> Sheet:
    totals = [column for column in _COLUMNS if column in case.total]
    figures = zip(totals, _figures(case, case.total, totals), strict=True)
    rows: list[tuple[object, ...]] = [
        (case.title, None),
        ("Priced for", "any year" if case.at is None else period_name(case.at)),
        ("Currency", case.currency or "the contracts’ own"),
        ("Contracts", len(case.table)),
        ("Warnings about this price", len(case.warnings)),
        *((_COLUMNS[column][0], figure) for column, figure in figures),
        ("Loss, 1 year in 100", _figure(case, case.tail.table.loc[100, "value_at_risk"])),
        ("Simulated years", Figure(case.tail.n_years, _WHOLE)),
        ("Rule of the risk load", case.load or "None, so nothing is paid for bearing the risk"),
    ]
    if (both := case.both_ways) is not None:
        name, rival = both.index[-1], both.iloc[-1]
        rows.append((f"Standard deviation. {name}", _figure(case, rival["std_dev"])))
        rows.append((f"Loss, 1 year in 100. {name}", _figure(case, rival["value_at_risk"])))
    rows += [(index, f"Record: {span}. Trend: {trend}.") for index, span, trend in case.assumptions]
    return Sheet(rows)


def _terms(case: Case) -> Sheet:
    heading = ["Contract", "Member of", "Index", "Terms", "Sites", *map(str.capitalize, _TERMS)]
    return Sheet([heading, *_term_rows(case.book.contracts, case.terms.values(), None)])


def _term_rows(
    contracts: Iterable[Contract], worded: Iterable[Terms], layer: Hashable
) -> Iterator[list[object]]:
    for contract, terms in zip(contracts, worded, strict=True):
        given, sites = contract.get_params(), "; ".join(map(site_name, sites_of([contract])))
        numbers = [_term(given.get(name)) for name in _TERMS]
        yield [terms.name, layer, terms.index, terms.payout, sites, *numbers]
        yield from _term_rows(members_of(contract), terms.members, terms.name)


def _term(term: object) -> object:
    return Figure(term, _WHOLE) if isinstance(term, int | float) and term % 1 == 0 else term


def _premiums(case: Case) -> Sheet:
    table = case.table.replace({"return_period": math.inf}, math.nan)
    *rows, total = _table(case, table, ["Contract"], case.total).rows
    notes = [list(case.carried.columns), *case.carried.to_numpy(dtype=object).tolist()]
    with_notes = [[*row, *own] for row, own in zip(rows, notes, strict=True)]
    return Sheet([*with_notes, total], has_total=True)


def _history(case: Case) -> Sheet:
    if case.history is None:
        return Sheet([["There is no record at the contracts’ sites on which to settle them."]])
    paid, years = case.history.paid, case.history.by_year
    rows = [["Year, as recorded", "Total", "Contracts with no reading", *paid.columns]]
    by_year = zip(years.itertuples(), paid.to_numpy(), case.history.least.to_numpy(), strict=True)
    for (year, total, lacking), amounts, least in by_year:
        cells = [
            _at_least(case, bound) if bound > 0 else _figure(case, amount)
            for amount, bound in zip(amounts, least, strict=True)
        ]
        rows.append([year, (_at_least if lacking else _figure)(case, total), lacking, *cells])
    return Sheet(rows if len(rows[0]) <= _MOST_COLUMNS else list(zip(*rows, strict=True)))


def _backtest(case: Case) -> Sheet | None:
    if case.backtest is None or case.backtest.book is None:
        return None
    by_year = case.backtest.by_year.rename(columns={"premium": "charged"})
    return _table(case, by_year, ["Method", "Year"])


def _remarks(case: Case) -> Sheet:
    rows = [
        ("Note" if remark.is_note else "Warning", remark.topic, remark.text)
        for remark in (*case.warnings, *case.notes)
    ]
    clear = [] if case.warnings else [(None, None, "No warning bears on this price.")]
    return Sheet([("Kind", "Topic", "What was found, and what to do"), *clear, *rows])


@working("Writing")
def write_workbook(
    portfolio: Portfolio,
    path: FilePath,
    *,
    at: At = None,
    maxima: Data | None = None,
    comparison: ProcessComparison | Mapping[str, ProcessComparison] | None = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[Finding | Warning | WarningMessage | str] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> None:
    """Write the figures of the report as an Excel workbook.

    Its sheets hold a summary, the terms, the premiums, each year's payouts as the record was, the
    tail, the warnings and the provenance. Numbers keep all their digits, and text stays text.

    Parameters
    ----------
    portfolio : Portfolio
    path : path
        It must end in ``.xlsx``, and is replaced only once the file is whole.
    at, maxima, comparison, parameter_risk, backtest, warnings, inputs, options
        As for `write_report`.
    units, title, currency, random_state, n_jobs
        As for `write_report`.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.write_workbook(ms.Portfolio(book.model, book.contracts), "premiums.xlsx")
    >>> pd.read_excel("premiums.xlsx", "Premiums")["Contract"].tolist()
    ['heat-1', 'heat-2', 'heat-3', 'heat-4', 'Total']
    """
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"Cannot write {path}: the name of a workbook must end in .xlsx.")
    case = open_case(
        portfolio,
        [path],
        at=at,
        maxima=maxima,
        comparison=comparison,
        parameter_risk=parameter_risk,
        backtest=backtest,
        warnings=warnings,
        inputs=inputs,
        options=options,
        units=units,
        title=title,
        currency=currency,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    write_sheets(case, path)


def write_sheets(case: Case, path: FilePath) -> None:
    """Write the workbook of an open case, so that one case can serve a report too."""
    content = as_xlsx(sheets_of(case), case.title)
    with atomic_text(path) as stream:
        stream.buffer.write(content)
