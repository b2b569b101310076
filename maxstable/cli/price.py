"""``maxstable price``."""

from argparse import Namespace

from maxstable._core.checks import check_number
from maxstable.cli.arguments.files import file_options
from maxstable.cli.console import Console, as_flag
from maxstable.cli.fit import fit
from maxstable.cli.outputs import check_outputs
from maxstable.dependence import ProcessComparison
from maxstable.exceptions import InputError
from maxstable.io import read_maxima, read_sites
from maxstable.io.source import OtherContentError
from maxstable.io.writing import write_csv
from maxstable.pricing import Portfolio, RiskLoad, StdDevLoad, TailValueLoad, VarianceLoad
from maxstable.pricing.portfolio import priced_model, steps_of
from maxstable.storage import load, read_contracts, save
from maxstable.storage.contracts import reconcile_sites

_FIT_OPTIONS = (
    "sites",
    "process",
    "max_distance",
    "extreme",
    "resolution",
    "trend",
    "shape",
    "drop_unusable",
)
_PATHS = ("contracts", "maxima", "sites", "model", "out", "report", "save_model")


def run(options: Namespace, console: Console, title: str | None = None) -> None:
    """Price a book, and write what the options ask for."""
    inputs = [options.contracts, options.maxima, options.sites, options.model]
    check_outputs([options.out, options.report, options.save_model], inputs)
    risk_load = _risk_load(options)
    _check_bootstrap(options)
    if options.model:
        book, comparison = _saved_book(options, risk_load), None
        console.say(f"Model: as saved in {options.model}.")
    else:
        book, comparison = _fitted_book(options, risk_load, console)
    no_load = "none, so a premium is the expected payout (--multiplier sets one)"
    console.say(f"Risk load: {book.risk_load or no_load}.")
    if options.at is not None and not steps_of(book).fitted.margin.has_trend:
        console.say(f"Trend: none, so {options.at} is priced like any year (--trend fits one).")

    # A book that pays both ways may need two tables, whatever the flag says.
    if options.extreme == "max" and all(c.direction == "below" for c in book.contracts):
        console.answered.add("data.below-on-maxima")
    pricing = book.price(options.at, n_jobs=options.jobs)
    console.say("", pricing, "")
    table, risk = pricing.table, None
    if options.bootstrap is not None:
        risk = book.bootstrap(
            at=options.at,
            n_resamples=options.bootstrap,
            confidence=options.confidence,
            random_state=options.seed,
            n_jobs=options.jobs,
        )
        console.say(risk, "")
        table = table.join(risk.table.drop(columns="premium"))

    if options.out:
        write_csv(table, options.out)
        console.say(f"Wrote {options.out}.")
    if options.save_model:
        save(book, options.save_model)
        console.say(f"Wrote {options.save_model}.")
    if options.report:
        from maxstable.report import write_report

        write_report(
            book,
            options.report,
            at=options.at,
            comparison=comparison,
            parameter_risk=risk,
            warnings=console.findings,
            inputs=list(filter(None, inputs)),
            options={
                as_flag(name): value
                for name, value in vars(options).items()
                if value is not None and name not in (*_PATHS, "command")
            },
            units=options.units,
            title=title,
            random_state=options.seed,
            n_jobs=options.jobs,
        )
        console.say(f"Wrote {options.report}.")


def _fitted_book(
    options: Namespace, risk_load: RiskLoad | None, console: Console
) -> tuple[Portfolio, ProcessComparison | None]:
    reading = file_options(options)
    try:
        maxima = read_maxima(options.maxima, **reading)
    except OtherContentError as error:
        raise InputError(
            f"{error}\n--maxima takes a table of years by sites, which 'maxstable maxima' makes "
            "from daily records."
        ) from None
    maxima, sites, contracts = reconcile_sites(
        maxima,
        read_sites(options.sites, **reading) if options.sites else None,
        read_contracts(options.contracts, **reading),
    )
    model, comparison = fit(maxima, sites, contracts, options, console)
    return Portfolio(model, contracts, risk_load), comparison


def _saved_book(options: Namespace, risk_load: RiskLoad | None) -> Portfolio:
    for name in _FIT_OPTIONS:
        if getattr(options, name) is not None:
            raise InputError(f"{as_flag(name)} is for a new fit; --model prices with a saved one.")
    model = load(options.model)
    if isinstance(model, Portfolio):
        # A multiplier means something quite different for each kind of load.
        if (
            risk_load
            and model.risk_load
            and not options.load
            and not _same_rule(risk_load, model.risk_load)
        ):
            raise InputError(
                f"{options.model} has the load {model.risk_load}. --multiplier replaces all of "
                "it, so name the new one with --load."
            )
        model, risk_load = priced_model(model), risk_load or model.risk_load
    known = steps_of(model).fitted.margin.sites
    return Portfolio(
        model, read_contracts(options.contracts, sites=known, **file_options(options)), risk_load
    )


def _same_rule(new: RiskLoad, saved: RiskLoad) -> bool:
    return type(new) is type(saved) and (
        getattr(new, "allocation", None) == getattr(saved, "allocation", None)
    )


def _check_bootstrap(options: Namespace) -> None:
    if options.bootstrap is None:
        if options.confidence is not None:
            raise InputError("--confidence is for the intervals of --bootstrap.")
    else:
        level = 0.9 if options.confidence is None else options.confidence
        options.confidence = check_number("confidence", level, 0, 1)


def _risk_load(options: Namespace) -> RiskLoad | None:
    kind = options.load or "variance"
    terms = {"allocation": "variance", "return_period": "tail-value", "load": kind}
    given = {name: getattr(options, name) for name in terms if getattr(options, name) is not None}
    for name in given:
        if options.multiplier is None:
            raise InputError(f"{as_flag(name)} needs --multiplier, the size of the load.")
        if terms[name] != kind:
            raise InputError(f"{as_flag(name)} is for --load {terms[name]}.")
    if options.multiplier is None:
        return None
    given.pop("load", None)
    if kind == "tail-value":
        return TailValueLoad(options.multiplier, random_state=options.seed, **given)
    return (VarianceLoad if kind == "variance" else StdDevLoad)(options.multiplier, **given)
