"""From a command's flags to a book's load and costs."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from maxstable.cli.console import as_flag
from maxstable.exceptions import InputError
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, TargetLoad, VarianceLoad
from maxstable.pricing.portfolio import Portfolio

_SIZES = ("multiplier", "loss_ratio", "return_on_capital")
#: The flags that only one kind of load takes.
_OWNERS = {"allocation": "variance", "return_period": "tail-value"}


def risk_load(options: Namespace) -> RiskLoad | None:
    """The load that the flags ask for, if any."""
    sizes, terms = _given(options, _SIZES), _given(options, _OWNERS)
    if len(sizes) > 1:
        raise InputError(f"{' and '.join(map(as_flag, sizes))} each size the load; give one.")
    if not sizes:
        if idle := [*_given(options, [*_OWNERS, "load"])]:
            raise InputError(
                f"{as_flag(idle[0])} needs --multiplier, the size of the load, or a target."
            )
        return None
    kind = options.load or ("variance" if "multiplier" in sizes else "std-dev")
    if "return_on_capital" in sizes and kind != "tail-value":
        terms.pop("return_period", None)  # It is the capital's alone.
    for name in terms:
        if _OWNERS[name] != kind:
            raise InputError(f"{as_flag(name)} is for --load {_OWNERS[name]}.")
    multiplier = sizes.get("multiplier", 1.0)
    if kind == "tail-value":
        load: RiskLoad = TailValueLoad(multiplier, random_state=options.seed or 0, **terms)
    else:
        load = (VarianceLoad if kind == "variance" else StdDevLoad)(multiplier, **terms)
    if "multiplier" in sizes:
        return load
    capital = _given(options, ["return_period"])
    return TargetLoad(load, random_state=options.seed or 0, **sizes, **capital)


def set_terms_of_sale(book: Portfolio, load: RiskLoad | None, options: Namespace) -> None:
    """Give the book what the flags say. What they leave out stays as it was saved."""
    # A multiplier means something quite different for each kind of load.
    saved, is_unnamed = book.risk_load, options.multiplier is not None and not options.load
    if saved and is_unnamed and _rule(load) != _rule(saved):
        raise InputError(
            f"{options.model} has the load {saved}. --multiplier replaces all of it, so name the "
            "new one with --load."
        )
    terms = {
        "risk_load": load,
        "expenses": options.expenses,
        "brokerage": options.brokerage,
        "n_years": options.simulated_years,
        "random_state": options.seed,
    }
    book.set_params(**{name: value for name, value in terms.items() if value is not None})


def _given(options: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _rule(load: RiskLoad | None) -> tuple[type, str | None]:
    return type(load), getattr(load, "allocation", None)
