"""Findings about prices that say more of the model, or of a slip, than of the weather."""

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import listing, quoted
from maxstable.contracts.base import Contract
from maxstable.contracts.settlement import landmarks, pay
from maxstable.contracts.strike import StrikeContract
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins.laws.base import Law
from maxstable.pricing.book import Book
from maxstable.pricing.quadrature.payout import on_readings

_NEVER, _HARDLY_EVER, _ALWAYS = 1e-12, 1e-5, 0.99
_ROUNDING_MATTERS = 0.03
_NEAR_MISS = 0.12  # In steps.
_UNRESOLVED = 1e-4


def check_payouts(book: Book, margin: FittedMargin) -> None:
    """Warn of payouts that the model gets wrong: one finding of each kind, for all contracts."""
    _never_pays(book)
    _ignores_rounding(book, margin)
    _just_misses(book)
    _too_rough(book)


def check_terms(book: Book, margin: FittedMargin) -> None:
    """Warn of strikes and directions that seem meant for other data: another unit, or minima."""
    if margin.data is None:
        return
    has_strike = np.array([isinstance(c, StrikeContract) for c in book.contracts])
    below = np.array([contract.direction == "below" for contract in book.contracts])
    on_minima = np.array([law.sign < 0 for law in book.laws])
    if (wrong := has_strike & on_minima & ~below).any():
        warn(
            "data.above-on-minima",
            f"The table holds minima, but these pay above their strike: "
            f"{listing(book.labels[wrong])}.",
            book.labels[wrong],
            'A contract on frost or drought needs direction="below".',
            "A contract on frost or drought needs 'below' in the column 'direction'.",
        )
    if (wrong := has_strike & ~on_minima & below).any():
        remedy = "Price contracts on minima by themselves, from a table of minima and with "
        warn(
            "data.below-on-maxima",
            f"The table is taken to hold maxima, but these pay below their strike: "
            f"{listing(book.labels[wrong])}.",
            book.labels[wrong],
            remedy + 'extreme="min". If they are meant for low maxima, the prices stand.',
            remedy + "--extreme min." + " To confirm maxima, fit with --extreme max." * all(wrong),
        )
    chance = book.trigger_probability
    for odd, code, how_often in (
        (chance >= _ALWAYS, "price.always-pays", "in nearly every year"),
        (
            (chance >= _NEVER) & (chance <= _HARDLY_EVER),
            "price.hardly-pays",
            "in under one year in 100,000",
        ),
    ):
        if len(named := book.labels[odd & has_strike]):
            remedy = (
                "Check that the strike is in the unit of the extremes, and check the direction."
            )
            warn(code, f"{listing(named)} would pay {how_often}.", named, remedy)


def _never_pays(book: Book) -> None:
    idle = np.flatnonzero(book.trigger_probability < _NEVER)
    if not len(idle):
        return
    upwards = book.contracts[idle[0]].direction == "above"
    end = book.laws[idle[0]].support[int(upwards)]
    reason = (
        f"the fitted {'upper' if upwards else 'lower'} end point at site "
        f"{quoted(book.sites[idle[0]])} is {end:.6g}"
        if np.isfinite(end)
        else f"the chance is under {_NEVER:g}"
    )
    remedy = "Check the strike and its unit, and see the predictive price from {}."
    warn(
        "price.never-pays",
        f"Under this model {listing(book.labels[idle])} can never pay: {reason}. That price of "
        "zero is the model's, not nature's: records are broken.",
        book.labels[idle],
        remedy.format("Portfolio.bootstrap"),
        remedy.format("--bootstrap"),
        end_point=end,
    )


def _ignores_rounding(book: Book, margin: FittedMargin) -> None:
    lattices = margin.ignored_rounding(book.sites)
    if not lattices:
        return
    plain, rounded = book.mean, book.mean
    for k in np.flatnonzero(np.isfinite(plain)).tolist():
        resolution, origin = lattices[k]
        law = attrs.evolve(book.laws[k], resolution=resolution, origin=origin)
        edges = book.payouts[k].curve.edges
        rounded[k] = on_readings(book.contracts[k], law, resolution, edges).mean
    moved = np.flatnonzero(~np.isclose(rounded, plain, rtol=_ROUNDING_MATTERS, atol=0))
    if not len(moved):
        return
    worst = moved[np.abs(rounded[moved] - plain[moved]).argmax()]
    resolution, _ = lattices[worst]
    warn(
        "price.rounding-ignored",
        f"The data are rounded to steps of {resolution:g}, but are priced as if they were not. "
        f"That moves the expected payout of {listing(book.labels[moved])} by more than "
        f"{_ROUNDING_MATTERS:.0%}: on rounded readings {quoted(book.labels[worst])} is worth about "
        f"{rounded[worst]:.4g}, not {plain[worst]:.4g}.",
        book.labels[moved],
        f"Set {margin.design.name}(resolution={resolution:g}).",
        f"Set --resolution {resolution:g}.",
        resolution=resolution,
        priced=plain[worst],
        rounded=rounded[worst],
    )


def _just_misses(book: Book) -> None:
    """Readings converted from another unit, such as 41.667 °C, just short of a strike of 41.7."""
    missed = {
        name: miss
        for name, contract, law in zip(book.labels, book.contracts, book.laws, strict=True)
        if (miss := _near_miss(contract, law))
    }
    if missed:
        strike, reading = next(iter(missed.values()))
        warn(
            "price.strike-just-missed",
            f"The model's nearest reading just misses the strike of {listing(missed)}: "
            f"{reading:.8g} does not trigger {strike:.8g}.",
            missed,
            "If it should, set the strike half a step short of it.",
            strike=strike,
            reading=reading,
        )


def _near_miss(contract: Contract, law: Law) -> tuple[float, float] | None:
    """A level at which the payoff jumps, and the reading that stops just short of that jump."""
    step = law.resolution
    if step is None or (law.origin == 0 and step == float(f"{step:.3g}")):
        return None
    levels = landmarks(contract)
    rate, gap = law.rate(levels), np.abs(law.reading(levels) - levels) / step
    levels = levels[(rate > _NEVER) & (rate < -np.log(_NEVER)) & (gap > 1e-6) & (gap < _NEAR_MISS)]
    if not len(levels):
        return None
    readings = law.reading(levels)
    on, beside, read = pay(
        contract, np.array([levels, levels + (readings - levels) / 1000, readings])
    )
    jumps = np.flatnonzero(np.abs(beside - on) > np.abs(read - on) / 2)
    return (levels[jumps[0]], readings[jumps[0]]) if len(jumps) else None


def _too_rough(book: Book) -> None:
    errors = np.array([payout.error for payout in book.payouts])
    if len(rough := book.labels[errors > _UNRESOLVED]):
        warn(
            "price.rough-payoff",
            f"The payoff of {listing(rough)} is too rough to integrate exactly: the expected "
            f"payout may be off by {100 * errors.max():.2g}%.",
            rough,
            "Name its jumps and kinks in breakpoints(), or check the price with "
            "Portfolio.simulate.",
            relative_error=errors.max(),
        )
