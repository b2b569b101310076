"""The command ``quote``: candidates against a saved book."""

from argparse import Namespace
from pathlib import Path

import pandas as pd

from maxstable._core.messages import count_of
from maxstable._core.output import TableView
from maxstable.cli.console import Console, workers
from maxstable.cli.options import book_from_saved, risk_load, set_terms_of_sale
from maxstable.desk.jobs import check_outputs
from maxstable.io.writing import write_csv
from maxstable.report.tables import write_tables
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
    check_outputs([options.out], [options.candidates, options.model])
    saved = load(options.model)
    book = book_from_saved(saved, options.candidates, options)
    candidates = book.contracts
    book.set_params(contracts=getattr(saved, "contracts", []))
    set_terms_of_sale(book, risk_load(options), options)
    table = book.quotes(
        candidates,
        strikes=options.strikes,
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
    if options.out:
        if Path(options.out).suffix.lower() == ".xlsx":
            warnings = dict.fromkeys(f"Warning: {finding}" for finding in console.raised)
            write_tables(sheets, options.out, "Quotes", [basis, *warnings])
        else:
            write_csv(table, options.out)
        console.say(f"Wrote {options.out}.")


def _grid(quotes: pd.DataFrame) -> TableView:
    """Return the premium to quote, with a row for each candidate and a column for each strike."""
    premium = "gross_premium" if "gross_premium" in quotes else "premium"
    quotes = quotes.dropna(subset="strike").reset_index(names="contract")
    grid = quotes.groupby(["contract", "strike"], sort=False)[premium].first().unstack(sort=False)
    grid.columns = pd.Index([f"{premium} at {strike:.12g}" for strike in grid])
    return TableView(grid, money=list(grid))
