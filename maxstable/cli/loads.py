"""From a command's flags to a book's load and costs."""

from argparse import Namespace

from maxstable.cli.console import as_flag
from maxstable.exceptions import InputError
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, TargetLoad, VarianceLoad
from maxstable.pricing.portfolio import Portfolio

_SIZES = ("multiplier", "loss_ratio", "return_on_capital")


def risk_load(options: Namespace) -> RiskLoad | None:
    """The load that the flags ask for, if any."""
    sizes = {name: getattr(options, name) for name in _SIZES if getattr(options, name) is not None}
    if len(sizes) > 1:
        raise InputError(f"{' and '.join(map(as_flag, sizes))} each size the load; give one.")
    is_targeted = bool(sizes) and "multiplier" not in sizes
    kind = options.load or ("std-dev" if is_targeted else "variance")
    terms = {"allocation": "variance", "return_period": "tail-value", "load": kind}
    given = {name: getattr(options, name) for name in terms if getattr(options, name) is not None}
    capital = {"return_period": options.return_period} if "return_period" in given else {}
    if "return_on_capital" in sizes and kind != "tail-value":
        given.pop("return_period", None)
    for name in given:
        if not sizes:
            raise InputError(
                f"{as_flag(name)} needs --multiplier, the size of the load, or a target."
            )
        if terms[name] != kind:
            raise InputError(f"{as_flag(name)} is for --load {terms[name]}.")
    if not sizes:
        return None
    given.pop("load", None)
    multiplier = sizes.pop("multiplier", 1.0)
    if kind == "tail-value":
        load: RiskLoad = TailValueLoad(multiplier, random_state=options.seed, **given)
    else:
        load = (VarianceLoad if kind == "variance" else StdDevLoad)(multiplier, **given)
    return TargetLoad(load, random_state=options.seed, **sizes, **capital) if sizes else load


def set_terms_of_sale(book: Portfolio, load: RiskLoad | None, options: Namespace) -> None:
    """Give the book what the flags say. What they leave out stays as it was saved."""
    # A multiplier means something quite different for each kind of load.
    saved = book.risk_load
    if (
        load
        and saved
        and options.multiplier is not None
        and not options.load
        and _differs(load, saved)
    ):
        raise InputError(
            f"{options.model} has the load {saved}. --multiplier replaces all of it, so name the "
            "new one with --load."
        )
    terms = {
        "risk_load": load,
        "expenses": options.expenses,
        "brokerage": options.brokerage,
        "n_years": options.simulated_years,
        "random_state": options.seed or None,
    }
    book.set_params(**{name: value for name, value in terms.items() if value is not None})


def _differs(new: RiskLoad, saved: RiskLoad) -> bool:
    same_kind = type(new) is type(saved)
    return not same_kind or getattr(new, "allocation", None) != getattr(saved, "allocation", None)
