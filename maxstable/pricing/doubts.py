"""Warnings for prices that say more of the model than of the weather."""

import attrs
import numpy as np

from maxstable._core.messages import listing, quoted, warn
from maxstable.exceptions import PricingWarning
from maxstable.margins import GEVMargin
from maxstable.margins.access import unrounded_lattice
from maxstable.pricing.book import Book
from maxstable.pricing.contracts import FlatContract
from maxstable.pricing.payout import on_readings
from maxstable.pricing.settlement import settle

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
    lattice = unrounded_lattice(margin)
    if lattice is None:
        return None
    resolution, origin = lattice
    plain, rounded = book.mean, book.mean
    for k in np.flatnonzero(np.isfinite(plain)).tolist():
        law = attrs.evolve(book.laws[k], resolution=resolution, origin=origin)
        edges = book.payouts[k].curve.edges
        rounded[k] = on_readings(book.contracts[k], law, resolution, edges).mean
    moved = np.flatnonzero(~np.isclose(rounded, plain, rtol=_ROUNDING_MATTERS, atol=0))
    if not len(moved):
        return None
    worst = moved[np.abs(rounded[moved] - plain[moved]).argmax()]
    return (
        f"The data are rounded to steps of {resolution:g}, but are priced as if they were not. "
        f"That moves the expected payout of {listing(book.labels[moved])} by more than "
        f"{_ROUNDING_MATTERS:.0%}: on rounded readings {quoted(book.labels[worst])} is worth about "
        f"{rounded[worst]:.4g}, not {plain[worst]:.4g}. Set GEVMargin(resolution={resolution:g})."
    )


def _just_misses(book: Book) -> str | None:
    """Readings converted from another unit, such as 41.667 °C, just short of a strike of 41.7."""
    law = book.laws[0]
    if law.resolution is None or (law.origin, law.resolution) == (
        0,
        float(f"{law.resolution:.3g}"),
    ):
        return None
    missed = {}
    for name, contract in zip(book.labels, book.contracts, strict=True):
        if isinstance(contract, FlatContract):
            nearest = law.reading(np.array([contract.strike], dtype=float))
            close = abs(nearest[0] - contract.strike) < _NEAR_MISS * law.resolution
            if close and settle(contract, law, nearest)[0] == 0:
                missed[name] = contract.strike, nearest[0]
    if not missed:
        return None
    strike, reading = next(iter(missed.values()))
    return (
        f"The model's nearest reading just misses the strike of {listing(missed)}: {reading:.8g} "
        f"does not trigger {strike:.8g}. If it should, set the strike half a step short of it."
    )


def _too_rough(book: Book) -> str | None:
    errors = np.array([payout.error for payout in book.payouts])
    if not (errors > _UNRESOLVED).any():
        return None
    return (
        f"The payoff of {listing(book.labels[errors > _UNRESOLVED])} is too rough to integrate "
        f"exactly: the expected payout may be off by {100 * errors.max():.2g}%. Name its jumps and "
        "kinks in breakpoints(), or check the price with Portfolio.simulate."
    )
