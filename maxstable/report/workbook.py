"""The Excel workbook: what each of its sheets holds."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias
from warnings import WarningMessage

import pandas as pd

import maxstable
from maxstable._core.findings import Finding
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.contracts.base import Contract, held, site_name, sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.standard import SHEET_CONTRACTS
from maxstable.dependence.comparison import ProcessComparison
from maxstable.exceptions import InputError
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio
from maxstable.report.canvas import with_units
from maxstable.report.client import ClientPack
from maxstable.report.data import ReportData, collect_report_data
from maxstable.report.recorded import BURN_YEARS, SettledYears, burn_window
from maxstable.report.renewal import STEPS
from maxstable.report.spreadsheet import ROW, Number, Worksheet, column_letters, write_xlsx
from maxstable.report.wording import ContractDescription, period_name

_MONEY, _PERCENT, _WHOLE = "money", "0.00%", "#,##0"
_MOST_COLUMNS = 16_384
#: With more terms or members, a formula could pass Excel's limit of 8,192 characters.
_MOST_LIVE_TERMS, _MOST_LIVE_MEMBERS = 100, 800
_ABOUT_BURN = (
    "Change a shaded cell there, and its payouts and burn follow; the premiums and the other "
    "sheets do not. A burn is the mean payout of the latest years, as recorded, without those "
    "that lack data. A season stands under the year in which it ends, and a contract on later "
    "seasons under the year that would have been priced."
)

#: The desk's figures, or the part of them that a client sees.
_Shown: TypeAlias = ReportData | ClientPack
#: The contract terms that get a column: the usual ones, then the other numeric terms of a sheet.
_TERM_COLUMNS = dict.fromkeys(["direction", "strike", "limit", "tick", "payout", "deductible"]) | {
    term: None
    for kind in SHEET_CONTRACTS
    for term, holds in kind.sheet_terms.items()
    if holds != "pairs"
}

#: By column of a table: its heading, and its format.
_COLUMNS = {
    "quoted": ("Premium to quote", _MONEY),
    "max_payout": ("Cover", _MONEY),
    "rate_on_line": ("Rate on line", _PERCENT),
    "so_far": ("Index so far", "General"),
    "already_due": ("Already due", _MONEY),
    "expected_payout": ("Expected payout", _MONEY),
    "risk_load": ("Risk load", _MONEY),
    "expenses": ("Expenses", _MONEY),
    "brokerage": ("Brokerage", _MONEY),
    "loss_ratio": ("Loss ratio before costs", _PERCENT),
    "std_dev": ("Standard deviation", _MONEY),
    "trigger_probability": ("Chance of paying", _PERCENT),
    "return_period": ("Pays 1 year in", "#,##0.0"),
    "simulation_error": ("Error of simulation", _MONEY),
    "premium_error": ("Simulation error of the premium", _MONEY),
    **{f"burn_{n}": (f"{n}-year burn", _MONEY) for n in BURN_YEARS},
    "by_index_method": ("Expected payout by the index method", _MONEY),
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
    for_client: bool | str = False,
) -> None:
    """Write the figures of the report as an Excel workbook.

    Its sheets hold a summary, the terms, the premiums, each past year's index and payout as
    recorded, the tail, the warnings and the provenance. In the sheet Burn, payouts are formulas of
    the terms. Numbers keep all their digits, and text stays text.

    Parameters
    ----------
    portfolio : Portfolio
        Fitted, or with a model that is fitted or fully given.
    path : path
        The ``.xlsx`` file to write. An existing one is replaced only once the new one is complete.
    at : number or dict, optional
        The period to price; needed with a trend.
    maxima : DataFrame, Series or array, optional
        Historical data; by default the data of the fit, if any.
    comparison, parameter_risk, backtest : ProcessComparison, ParameterRisk, Backtest, optional
        The results of further studies to show, as for `write_report`.
    warnings, inputs, options : list, list of paths and mapping, optional
        Earlier warnings, input files and settings to list, as for `write_report`.
    units, title, currency : str, optional
        The unit of the observations, the heading, and the currency. Nothing is converted.
    random_state : None, int, Generator or RandomState
        The same seed gives the same figures, here and in `write_report`.
    n_jobs : int, optional
        The number of workers, as in joblib.
    for_client : bool or str, default False
        Write the client's workbook instead, as for `write_report`.

    Notes
    -----
    Every built-in payoff has a formula, up to 50 steps or points. A contract of your own needs a
    ``payoff_formula``; without one, its payouts are fixed numbers.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.write_workbook(ms.Portfolio(book.model, book.contracts), "premiums.xlsx")
    >>> pd.read_excel("premiums.xlsx", "Premiums")["Contract"].tolist()
    ['heat-1', 'heat-2', 'heat-3', 'heat-4', 'Total']
    """
    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"Cannot write {path}: the name of a workbook must end in .xlsx.")
    report = collect_report_data(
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
        for_client=for_client,
    )
    write_sheets(report, path)


def write_sheets(report: _Shown, path: FilePath) -> None:
    """Write the workbook from data that may also be used for an HTML report."""
    write_xlsx(_worksheets(report), path, report.title)


def _worksheets(report: _Shown) -> dict[str, Worksheet]:
    """Return the worksheets by name, leaving out those with nothing to show."""
    if isinstance(report, ClientPack):
        return {
            "Summary": _client_summary(report),
            "Terms": _terms(report),
            "Premiums": _table(report, _with_burn(report), ["Contract"], report.total),
            **_burn_sheets(report),
            "History": _history(report),
        }
    layers = report.pricing.layers
    sheets = {
        "Summary": _summary(report),
        "Terms": _terms(report),
        "Premiums": _premiums(report),
        "Layers": _table(report, layers, ["Layer", "Member"]) if len(layers) else None,
        "Season so far": _marks(report),
        "Renewal": _renewal(report),
        **_burn_sheets(report),
        "History": _history(report),
        "Tail": _table(report, report.tail.table, ["1 year in"]),
        "Backtest": _backtest(report),
        "Warnings": _remarks(report),
        "Provenance": Worksheet([("Item", "Value"), *report.provenance]),
    }
    return {name: sheet for name, sheet in sheets.items() if sheet is not None}


def _number(report: _Shown, value: float, style: str = _MONEY) -> Number:
    money = _WHOLE if report.hides_cents(value) else "#,##0.00"
    return Number(value, money if style == _MONEY else style)


def _at_least(report: _Shown, value: float) -> Number:
    """Format a lower bound with "≥", as a number that a formula can still add up."""
    return Number(value, '"≥ "' + _number(report, value).style)


def _numbers(
    report: _Shown, row: Mapping[str, float], columns: Iterable[str]
) -> list[Number | None]:
    return [_number(report, row[c], _COLUMNS[c][1]) if c in row else None for c in columns]


def _table(
    report: _Shown, table: pd.DataFrame, row_headings: list[str], total: pd.Series | None = None
) -> Worksheet:
    columns = [column for column in _COLUMNS if column in table]
    labels = table.index.to_frame().to_numpy(dtype=object).tolist()
    rows: list[list[object]] = [[*row_headings, *(_COLUMNS[column][0] for column in columns)]]
    for label, row in zip(labels, table.to_dict("records"), strict=True):
        rows.append([*label, *_numbers(report, row, columns)])
    footer = [] if total is None else [["Total", *_numbers(report, total, columns)]]
    return Worksheet([*rows, *footer], has_total=total is not None)


def _totals(report: _Shown) -> list[tuple[object, ...]]:
    totals = [column for column in _COLUMNS if column in report.total]
    figures = zip(totals, _numbers(report, report.total, totals), strict=True)
    return [(_COLUMNS[column][0], figure) for column, figure in figures]


def _client_summary(pack: ClientPack) -> Worksheet:
    rows: list[tuple[object, ...]] = [
        (pack.title, None),
        *([("Client", pack.client)] if pack.client else []),
        ("Priced for", "any year" if pack.at is None else period_name(pack.at)),
        ("Currency", pack.currency or "the contracts’ own"),
        ("Contracts", len(pack.table)),
        *_totals(pack),
    ]
    if pack.receives:
        rows.append(("Signs", "The client pays a negative payout, and receives a negative premium"))
    if pack.is_under_way:
        rows.append(("Season under way", "The premium allows for the days already on record"))
    if pack.recorded:
        rows.append(("The sheet Burn", _ABOUT_BURN))
    return Worksheet([*rows, ("Written by", f"maxstable {maxstable.__version__}")])


def _summary(report: ReportData) -> Worksheet:
    rows: list[tuple[object, ...]] = [
        (report.title, None),
        ("Priced for", "any year" if report.at is None else period_name(report.at)),
        *([("All totals are over", report.pricing.period)] if report.pricing.period else []),
        ("Currency", report.currency or "the contracts’ own"),
        ("Contracts", len(report.table)),
        ("Warnings about this price", len(report.warnings)),
        *_totals(report),
        ("Loss, 1 year in 100", _number(report, report.tail.table.loc[100, "value_at_risk"])),
        ("Simulated years", Number(report.tail.n_years, _WHOLE)),
        ("Rule of the risk load", report.load or "None, so nothing is paid for bearing the risk"),
    ]
    if report.receives:
        rows.append(("Signs", "A negative payout is received, and a negative premium is paid"))
    if len(hedges := report.table.index[report.table["risk_load"] < 0]):
        rows.append(("Hedges, whose load is negative", "; ".join(map(str, hedges))))
    if (both := report.risk_by_dependence) is not None:
        name, max_stable = both.index[-1], both.iloc[-1]
        rows.append((f"Standard deviation. {name}", _number(report, max_stable["std_dev"])))
        rows.append((f"Loss, 1 year in 100. {name}", _number(report, max_stable["value_at_risk"])))
    rows += [
        (index, f"Record: {span}. Trend: {trend}.") for index, span, trend in report.assumptions
    ]
    if report.unit_advice:
        rows.append(("Unit", report.unit_advice))
    if report.recorded:
        rows.append(("The sheet Burn", _ABOUT_BURN))
    return Worksheet(rows)


def _terms(report: _Shown) -> Worksheet:
    heading = [
        "Contract",
        "Member of",
        "Index",
        "Terms",
        "Sites",
        *map(str.capitalize, _TERM_COLUMNS),
        "Side",
        "Share",
    ]
    return Worksheet([heading, *_term_rows(report.contracts.values(), report.terms.values(), None)])


def _term_rows(
    contracts: Iterable[Contract], worded: Iterable[ContractDescription], layer: Hashable
) -> Iterator[list[object]]:
    for contract, terms in zip(contracts, worded, strict=True):
        inner, share = held(contract)
        given, sites = inner.get_params(), "; ".join(map(site_name, sites_of([contract])))
        position = ["sold" if share > 0 else "bought", Number(abs(share), _PERCENT)]
        numbers = [_term(given.get(name)) for name in _TERM_COLUMNS]
        yield [terms.name, layer, terms.index, terms.payout, sites, *numbers, *position]
        yield from _term_rows(members_of(contract), terms.members, terms.name)


def _term(term: object) -> object:
    return Number(term, _WHOLE) if isinstance(term, int | float) and term % 1 == 0 else term


def _with_burn(report: _Shown) -> pd.DataFrame:
    return report.table.join(report.recorded.burn) if report.recorded else report.table


def _premiums(report: ReportData) -> Worksheet:
    table, totals = _with_burn(report).replace({"return_period": math.inf}, math.nan), report.total
    if errors := report.errors:
        table = table.assign(premium_error=errors.table["quoted"])
        own = {"premium_error": errors.total["quoted"]}
        totals = pd.Series({**totals, **own, "simulation_error": errors.total["expected_payout"]})
    *rows, total = _table(report, table, ["Contract"], totals).rows
    notes = [
        list(report.extra_columns.columns),
        *report.extra_columns.to_numpy(dtype=object).tolist(),
    ]
    with_notes = [[*row, *own] for row, own in zip(rows, notes, strict=True)]
    return Worksheet([*with_notes, total], has_total=True)


def _burn_sheets(report: _Shown) -> dict[str, Worksheet]:
    """Return the sheet Burn, continued on further sheets if Excel has too few columns."""
    if report.recorded is None:
        return {}
    listed = [
        row
        for name, own in report.recorded.settled.items()
        for row in _burn_contracts(own, report.terms[name], report.table.loc[name].to_dict(), "")
    ]
    size = (_MOST_COLUMNS - 1) // 2
    return {
        f"Burn {k // size + 1}" if k else "Burn": _burn_sheet(report, listed[k : k + size])
        for k in range(0, len(listed), size)
    }


class _BurnContract(NamedTuple):
    """A contract or a layer's member in the sheet Burn. A member has no `figures` of pricing."""

    settled: SettledYears
    heading: str
    unit: str
    figures: Mapping[str, float]


def _burn_contracts(
    own: SettledYears, terms: ContractDescription, figures: Mapping[str, float], layer: str
) -> Iterator[_BurnContract]:
    yield _BurnContract(own, f"{own.name}{layer}", terms.unit, figures)
    for member, words in zip(own.members, terms.members, strict=True):
        yield from _burn_contracts(member, words, {}, f", in {own.name}")


def _burn_sheet(report: _Shown, contracts: Sequence[_BurnContract]) -> Worksheet:
    """Lay out two columns a contract: its terms, its price, its burn, and its years from the last.

    Formulas are made of cell addresses only, so that no text of the user's can enter one.
    """
    letters = {id(own.settled): column_letters(2 * k + 3) for k, own in enumerate(contracts)}
    n_terms = max(len(_live_payoff(own.settled.contract, "A", "A")[1]) for own in contracts) or 1
    figures = [column for column in ("quoted", "expected_payout") if column in report.table]
    labels = ["Year", "Terms", *[None] * (n_terms - 1)]
    labels += [*(_COLUMNS[c][0] for c in [*figures, *(f"burn_{n}" for n in BURN_YEARS)]), None]
    years = contracts[0].settled.paid.index
    rows = range(len(labels) + len(years), len(labels), -1)  # The row of each year.
    columns: list[list[object]] = [[*labels, *years[::-1]]]
    for k, (own, heading, unit, priced) in enumerate(contracts):
        left, right = column_letters(2 * k + 2), letters[id(own)]
        payoff, terms = _live_payoff(own.contract, left, right)
        names = [*(name for name, _ in terms), *["Not live: no formula"] * (payoff is None)]
        inputs = [Number(value, _term_style(value), is_input=True) for _, value in terms]
        spans, burns = zip(
            *(_burn(report, own.paid, n, right, rows) for n in BURN_YEARS), strict=True
        )
        members = [letters.get(id(member)) for member in own.members]
        is_live = 0 < len(members) <= _MOST_LIVE_MEMBERS and all(members)
        levels = [
            _number(report, x)._replace(formula="+".join(f"{m}{row}" for m in members))
            if is_live
            else Number(float(f"{x:.15g}"), "General")
            for x, row in zip(own.level, rows, strict=True)
        ]
        paid = [
            _number(report, x)._replace(formula=payoff and payoff.replace(ROW, str(row)))
            for x, row in zip(own.paid, rows, strict=True)
        ]
        pad, blank = [None] * n_terms, [None] * len(figures)
        index = with_units(f"{heading}: {'members’ total' if members else 'index'}", unit)
        columns.append([index, *[*names, *pad][:n_terms], *blank, *spans, None, *levels[::-1]])
        prices = _numbers(report, priced, figures)
        top = [f"{heading}: payout", *[*inputs, *pad][:n_terms], *prices, *burns, None]
        columns.append([*top, *paid[::-1]])
    return Worksheet(list(zip(*columns, strict=True)))


def _live_payoff(
    contract: Contract, index_column: str, term_column: str
) -> tuple[str | None, list[tuple[str, float]]]:
    """Return the payoff's formula with `ROW` for the row, and the terms that it reads."""
    terms: list[tuple[str, float]] = []

    def cell(name: str, value: float) -> str:
        terms.append((name, float(value)))
        return f"${term_column}${len(terms) + 1}"

    formula = contract.payoff_formula(index_column + ROW, cell)
    if formula is None or len(terms) > _MOST_LIVE_TERMS:
        return None, []
    return formula, terms


def _term_style(value: float) -> str:
    """Group the digits of a large term. A small one shows whatever decimals are typed into it."""
    return _WHOLE if abs(value) >= 1e4 and math.isclose(value, round(value)) else "General"


def _burn(
    report: _Shown, paid: pd.Series, n_years: int, column: str, rows: Sequence[int]
) -> tuple[str, Number | None]:
    """Return the years of a burn in words, and its cell."""
    if not len(window := burn_window(paid, n_years)):
        return "Too few years", None
    cells = f"{column}{rows[window[-1]]}:{column}{rows[window[0]]}"
    mean = _number(report, paid.to_numpy()[window].mean())._replace(formula=f"AVERAGE({cells})")
    return f"{len(window)} of {n_years} years, to {paid.index[window[-1]]}", mean


def _history(report: _Shown) -> Worksheet:
    if report.recorded is None:
        return Worksheet([["There is no record at the contracts’ sites on which to settle them."]])
    paid, years = report.recorded.paid, report.recorded.by_year
    rows = [["Year, as recorded", "Total", "Contracts with no reading", *paid.columns]]
    by_year = zip(
        years.itertuples(), paid.to_numpy(), report.recorded.least.to_numpy(), strict=True
    )
    for (year, total, lacking), amounts, least in by_year:
        cells = [
            _at_least(report, bound) if bound > 0 else _number(report, amount)
            for amount, bound in zip(amounts, least, strict=True)
        ]
        style = _at_least if lacking and not report.receives else _number
        rows.append([year, style(report, total), lacking, *cells])
    return Worksheet(rows if len(rows[0]) <= _MOST_COLUMNS else list(zip(*rows, strict=True)))


def _marks(report: ReportData) -> Worksheet | None:
    if report.seasons is None or not report.seasons.begun:
        return None
    table = report.seasons.marks.join(report.table[["expected_payout", "simulation_error"]])
    return _table(report, table, ["Contract"], table[["already_due", "expected_payout"]].sum())


def _renewal(report: ReportData) -> Worksheet | None:
    if (table := report.renewal) is None:
        return None
    rows = [*table.iterrows(), ("Total", table.filter(list(STEPS)).sum())]
    body = [[name, *(_number(report, step) for step in steps)] for name, steps in rows]
    return Worksheet(
        [["Contract", *(STEPS.get(step, "Error of simulation") for step in table)], *body],
        has_total=True,
    )


def _backtest(report: ReportData) -> Worksheet | None:
    if report.backtest is None or report.backtest.book is None:
        return None
    by_year = report.backtest.by_year.rename(columns={"premium": "charged"})
    return _table(report, by_year, ["Method", "Year"])


def _remarks(report: ReportData) -> Worksheet:
    rows = [
        ("Note" if remark.is_note else "Warning", remark.topic, remark.text)
        for remark in (*report.warnings, *report.notes)
    ]
    clear = [] if report.warnings else [(None, None, "No warning bears on this price.")]
    return Worksheet([("Kind", "Topic", "What was found, and what to do"), *clear, *rows])
