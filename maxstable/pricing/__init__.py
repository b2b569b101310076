"""From a model of the weather to money: contracts, risk loads and portfolios."""

from maxstable.pricing.contracts import (
    CappedContract,
    Contract,
    FlatContract,
    ProportionalContract,
)

__all__ = ["CappedContract", "Contract", "FlatContract", "ProportionalContract"]
