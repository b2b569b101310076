"""What each sheet of the workbook holds."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping

import pandas as pd

from maxstable.contracts.base import Contract, site_name, sites_of
from maxstable.contracts.composite import members_of
from maxstable.report.case.case import Case
from maxstable.report.case.terms import Terms
from maxstable.report.wording import period_name
from maxstable.report.workbook.cells import Figure, Sheet

_MONEY, _PERCENT, _WHOLE = "money", "0.00%", "#,##0"
_MOST_COLUMNS = 16_384
_TERMS = ("direction", "strike", "limit", "tick", "payout", "deductible")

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
