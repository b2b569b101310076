"""The command ``quote``: candidates against a saved book."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import attrs
import pandas as pd

from maxstable._core.messages import check_number, count_of
from maxstable._core.output import TableView, views_of
from maxstable.cli.console import Console, as_flag, workers
from maxstable.cli.options import book_from_saved, given, risk_load, set_terms_of_sale
from maxstable.cli.parser import file_options
from maxstable.contracts.base import Contract, label
from maxstable.contracts.standard import with_strike
from maxstable.desk.jobs import check_outputs
from maxstable.desk.losses import basis_risk
from maxstable.desk.marking import as_last_priced
from maxstable.exceptions import InputError
from maxstable.io.losses import read_losses
from maxstable.io.writing import write_csv
from maxstable.pricing.basis_risk import SHARES, checked_losses
from maxstable.pricing.quotes import strike_of
from maxstable.report.basis_risk_plot import MOST_PANELS, check_picture_name, write_basis_risk_plot
from maxstable.report.spreadsheet import write_tables
from maxstable.report.wording import period_name
from maxstable.storage.saving import load

_PRINTED = (
    *("strike", "fair_strike", "trigger_probability", "expected_payout", "risk_load", "premium"),
    *("gross_premium", "max_payout", "rate_on_line", "return_period", "book_load_increase"),
)
_FIRST = (
    *("gross_premium", "premium", "strike", "fair_strike", "rate_on_line", "risk_load"),
    *("book_load_increase", "expected_payout", "max_payout"),
)


def run_quote(options: Namespace, console: Console) -> None:
    """Quote each candidate as if it alone were added to a saved book."""
    check_outputs([options.out, options.plot], [options.candidates, options.model, options.losses])
    losses = _losses(options)
    saved = load(options.model)
    book = book_from_saved(saved, options.candidates, options)
    candidates = book.contracts
    book.set_params(contracts=getattr(saved, "contracts", []))
    set_terms_of_sale(book, risk_load(options), options)
    book = as_last_priced(book)
    table = book.quotes(
        candidates,
        strikes=options.strikes and dict.fromkeys(options.strikes),
        rate_on_line=options.rate_on_line,
        n_jobs=workers(options.jobs),
    )
    when = "" if book.at is None else f" in {period_name(book.at)}"
    joined = count_of(len(book.contracts), "contract")
    basis = f"Each as the only one to join {joined}{when}. Risk load: {book.risk_load or 'none'}."
    console.say(basis, TableView(table.filter(_PRINTED), first=_FIRST))

    sheets = {"Quotes": TableView(table, first=_FIRST)}
    if options.strikes and table["strike"].notna().any():
        sheets["Grid"] = _grid(table)
    notes = [basis, f"Currency: {options.currency or 'that of the contracts'}."]
    if losses is not None:
        quoted = _as_quoted(candidates, table, by_strike=bool(options.strikes))
        risk = basis_risk(book, losses, quoted, **given(options, ["bad_loss", "confidence"]))
        console.say("", risk, "")
        notes += [view.heading for view in views_of(risk)]
        sheets["Basis risk"] = TableView(risk.table, percent=SHARES)
        yearly = pd.concat([risk.losses, risk.payouts.add_prefix("Payout: ")], axis=1)
        sheets["Losses and payouts"] = TableView(yearly, money=list(yearly))
        table = pd.concat([table, risk.table.reindex(label(quoted)).set_axis(table.index)], axis=1)
        if options.plot:
            write_basis_risk_plot(risk, options.plot, options.currency)
            best = f", with the best {MOST_PANELS}" * (len(risk.table) > MOST_PANELS)
            console.say(f"Wrote {options.plot}{best}.")
    if options.out:
        if Path(options.out).suffix.lower() == ".xlsx":
            warnings = dict.fromkeys(f"Warning: {finding}" for finding in console.raised)
            write_tables(sheets, options.out, "Quotes", [*notes, *warnings])
        else:
            write_csv(table, options.out)
        console.say(f"Wrote {options.out}.")


def _losses(options: Namespace) -> pd.Series | None:
    """Read the losses and check their flags now, not after the slow quotes."""
    if options.losses is None:
        for name in given(options, ["bad_loss", "confidence", "plot"]):
            raise InputError(f"{as_flag(name)} is for the basis risk of --losses.")
        return None
    if options.plot:
        check_picture_name(options.plot)
    if options.confidence is not None:
        check_number("confidence", options.confidence, 0, 1)
    return checked_losses(read_losses(options.losses, **file_options(options)))


def _as_quoted(
    candidates: Sequence[Contract], quotes: pd.DataFrame, *, by_strike: bool
) -> list[Contract]:
    """Return the contract of each quote. In a grid, its name includes its strike."""
    by_label, quoted = dict(zip(label(candidates), candidates, strict=True)), []
    for name, strike in quotes["strike"].items():
        contract = by_label[name]
        if not pd.isna(strike):
            contract = contract if strike == strike_of(contract) else with_strike(contract, strike)
            name = f"{name} at {strike:.12g}" if by_strike else name
        quoted.append(attrs.evolve(contract, name=name))
    return quoted


def _grid(quotes: pd.DataFrame) -> TableView:
    """Return the premium to quote, with a row for each candidate and a column for each strike."""
    premium = "gross_premium" if "gross_premium" in quotes else "premium"
    quotes = quotes.dropna(subset="strike").reset_index(names="contract")
    grid = quotes.groupby(["contract", "strike"], sort=False)[premium].first().unstack(sort=False)
    grid.columns = pd.Index([f"{premium} at {strike:.12g}" for strike in grid])
    return TableView(grid, money=list(grid))
