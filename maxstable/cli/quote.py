"""``maxstable quote``."""

from argparse import Namespace

from maxstable._core.messages import count_of
from maxstable._core.output import cells
from maxstable.cli.console import Console, workers
from maxstable.cli.fit import book_under, period
from maxstable.cli.loads import risk_load, set_terms_of_sale
from maxstable.desk.jobs import check_outputs
from maxstable.io.writing import refuse_workbook, write_csv
from maxstable.storage.saving import load

_SHOWN = (
    *("strike", "trigger_probability", "expected_payout", "risk_load", "premium"),
    *("gross_premium", "max_payout", "rate_on_line", "return_period"),
)


def run(options: Namespace, console: Console) -> None:
    """Quote each candidate as the only one to join a saved book."""
    check_outputs([options.out], [options.candidates, options.model])
    if options.out:
        refuse_workbook(options.out)
    saved = load(options.model)
    book = book_under(saved, options.candidates, options)
    candidates = book.contracts
    book.set_params(contracts=getattr(saved, "contracts", []))
    set_terms_of_sale(book, risk_load(options), options)
    table = book.quotes(
        candidates,
        period(options),
        strikes=options.strikes,
        rate_on_line=options.rate_on_line,
        n_jobs=workers(options.jobs),
    )
    joined = count_of(len(book.contracts), "contract")
    console.say(f"Each as the only one to join {joined}. Risk load: {book.risk_load or 'none'}.")
    console.say(cells(table.filter(_SHOWN), most=None).to_string())
    if options.out:
        write_csv(table, options.out)
        console.say(f"Wrote {options.out}.")
