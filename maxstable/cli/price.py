"""``maxstable price``."""

from argparse import Namespace

import attrs

from maxstable._core.messages import MOST_RESAMPLES, MOST_YEARS, check_count, check_number
from maxstable._core.output import cells
from maxstable.cli.console import Console, as_flag, workers
from maxstable.cli.fit import fitted_book, period
from maxstable.cli.loads import risk_load, set_terms_of_sale
from maxstable.desk.jobs import check_outputs, write_results
from maxstable.exceptions import InputError
from maxstable.indices.base import check_unit
from maxstable.pricing.backtesting import backtest
from maxstable.pricing.portfolio import steps_of
from maxstable.report.checks import review_book
from maxstable.storage.saving import save

_PATHS = ("contracts", "maxima", "daily", "sites", "model", "out", "report", "save_model")


def run(options: Namespace, console: Console) -> None:
    """Price a book, and write what the options ask for."""
    options.jobs, seed = workers(options.jobs), options.seed or 0
    sources = [options.maxima, *(options.daily or ()), options.sites, options.model]
    inputs = [options.contracts, *filter(None, sources)]
    check_outputs([options.out, options.report, options.save_model], inputs)
    load, at = risk_load(options), period(options)
    _check_studies(options)
    console.holds = True
    book, comparisons = fitted_book(options, console)
    weather = steps_of(book).fitted
    for model in weather.models.values():
        check_unit(options.units, model.margin.metadata)
    set_terms_of_sale(book, load, options)
    no_load = "none, so a premium is the expected payout (--loss-ratio sets one)"
    console.say(f"Risk load: {book.risk_load or no_load}.")
    if at is not None and not weather.has_trend:
        console.say(f"Trend: none, so {at} is priced like any year (--forecast allows for one).")

    # A book that pays both ways may need two tables, whatever the flag says.
    if options.extreme == "max" and all(c.direction == "below" for c in book.contracts):
        console.answered.add("data.below-on-maxima")
    pricing = book.price(at, n_jobs=options.jobs)
    console.say("", pricing, "")
    if len(pricing.layers):
        console.say("Each member's share of its layer", cells(pricing.layers).to_string(), "")
    risk, history = None, None
    if options.bootstrap is not None:
        risk = book.bootstrap(
            at=at,
            n_resamples=options.bootstrap,
            confidence=options.confidence,
            random_state=seed,
            n_jobs=options.jobs,
        )
        console.say(risk, "")
    if options.backtest is not None:
        if weather.history is None:
            raise InputError("--backtest needs data, and the saved model has none.")
        history = backtest(
            book, weather.history, years=options.backtest, random_state=seed, n_jobs=options.jobs
        )
        console.say(history, "")

    unanswered = tuple(f for f in pricing.findings if f.code not in console.answered)
    review = review_book(
        book,
        attrs.evolve(pricing, findings=unanswered),
        comparison=comparisons,
        parameter_risk=risk,
        backtest=history,
        warnings=console.findings,
        stations=console.stations,
        units=None if options.daily else options.units,
        seed=seed,
    )
    console.show_remarks(review.remarks)
    extras = {
        "inputs": inputs,
        "options": {
            as_flag(name): value
            for name, value in vars(options).items()
            if value is not None and name not in (*_PATHS, "command", "jobs")
        },
        "title": options.title,
        "currency": options.currency,
        "random_state": seed,
        "n_jobs": options.jobs,
    }
    if options.save_model:
        save(book, options.save_model)
    write_results(book, review, options.out, options.report, **extras)
    for path in filter(None, [options.out, options.save_model, options.report]):
        console.say(f"Wrote {path}.")


def _check_studies(options: Namespace) -> None:
    """Refuse now what would otherwise fail after the fit."""
    if options.simulated_years is not None:
        check_count("simulated_years", options.simulated_years, most=MOST_YEARS)
    if options.backtest is not None:
        check_count("backtest", options.backtest)
    if options.bootstrap is None:
        if options.confidence is not None:
            raise InputError("--confidence is for the intervals of --bootstrap.")
    else:
        check_count("bootstrap", options.bootstrap, least=2, most=MOST_RESAMPLES)
        level = 0.9 if options.confidence is None else options.confidence
        options.confidence = check_number("confidence", level, 0, 1)
