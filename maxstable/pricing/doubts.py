"""Warnings for prices that say more of the model than of the weather."""

import attrs
import numpy as np

from maxstable._core.messages import listing, quoted, warn
from maxstable.exceptions import PricingWarning
from maxstable.margins import GEVMargin
from maxstable.margins.access import unrounded_lattices
from maxstable.margins.law import GEVLaw
from maxstable.pricing.book import Book
from maxstable.pricing.contracts import Contract
from maxstable.pricing.payout import on_readings
from maxstable.pricing.settlement import landmarks, pay

_NEVER = 1e-12
_ROUNDING_MATTERS = 0.03
_NEAR_MISS = 0.12  # In steps.
_UNRESOLVED = 1e-4


def warn_of_doubts(book: Book, margin: GEVMargin) -> None:
    """Give one warning for each kind of doubt, listing the contracts that it concerns."""
    doubts = (
        _never_pays(book),
        _ignores_rounding(book, margin),
        _just_misses(book),
        _too_rough(book),
    )
    for message in filter(None, doubts):
        warn(PricingWarning(message))


def _never_pays(book: Book) -> str | None:
    idle = np.flatnonzero(book.trigger_probability < _NEVER)
    if not len(idle):
        return None
    contract, law = book.contracts[idle[0]], book.laws[idle[0]]
    upwards = contract.direction == "above"
    end = law.level(0.0 if upwards == (law.sign > 0) else np.inf)
    reason = (
        f"the fitted {'upper' if upwards else 'lower'} end point at site {quoted(contract.site)} "
        f"is {end:.6g}"
        if np.isfinite(end)
        else f"the chance is under {_NEVER:g}"
    )
    return (
        f"Under this model {listing(book.labels[idle])} can never pay: {reason}. That price of "
        "zero is the model's, not nature's: records are broken. Check the strike and its unit, "
        "and see the predictive price from Portfolio.bootstrap."
    )


def _ignores_rounding(book: Book, margin: GEVMargin) -> str | None:
    lattices = unrounded_lattices(margin, book.sites)
    if not lattices:
        return None
    plain, rounded = book.mean, book.mean
    for k in np.flatnonzero(np.isfinite(plain)).tolist():
        resolution, origin = lattices[k]
        law = attrs.evolve(book.laws[k], resolution=resolution, origin=origin)
        edges = book.payouts[k].curve.edges
        rounded[k] = on_readings(book.contracts[k], law, resolution, edges).mean
    moved = np.flatnonzero(~np.isclose(rounded, plain, rtol=_ROUNDING_MATTERS, atol=0))
    if not len(moved):
        return None
    worst = moved[np.abs(rounded[moved] - plain[moved]).argmax()]
    resolution, _ = lattices[worst]
    return (
        f"The data are rounded to steps of {resolution:g}, but are priced as if they were not. "
        f"That moves the expected payout of {listing(book.labels[moved])} by more than "
        f"{_ROUNDING_MATTERS:.0%}: on rounded readings {quoted(book.labels[worst])} is worth about "
        f"{rounded[worst]:.4g}, not {plain[worst]:.4g}. Set GEVMargin(resolution={resolution:g})."
    )


def _just_misses(book: Book) -> str | None:
    """Readings converted from another unit, such as 41.667 °C, just short of a strike of 41.7."""
    law = book.laws[0]
    step = law.resolution
    if step is None or (law.origin == 0 and step == float(f"{step:.3g}")):
        return None
    missed = {
        name: miss
        for name, contract, own in zip(book.labels, book.contracts, book.laws, strict=True)
        if (miss := _near_miss(contract, own, step))
    }
    if not missed:
        return None
    strike, reading = next(iter(missed.values()))
    return (
        f"The model's nearest reading just misses the strike of {listing(missed)}: {reading:.8g} "
        f"does not trigger {strike:.8g}. If it should, set the strike half a step short of it."
    )


def _near_miss(contract: Contract, law: GEVLaw, step: float) -> tuple[float, float] | None:
    """A level at which the payoff jumps, and the reading that stops just short of that jump."""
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


def _too_rough(book: Book) -> str | None:
    errors = np.array([payout.error for payout in book.payouts])
    if not (errors > _UNRESOLVED).any():
        return None
    return (
        f"The payoff of {listing(book.labels[errors > _UNRESOLVED])} is too rough to integrate "
        f"exactly: the expected payout may be off by {100 * errors.max():.2g}%. Name its jumps and "
        "kinks in breakpoints(), or check the price with Portfolio.simulate."
    )
