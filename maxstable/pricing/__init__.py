"""From a model of the weather to money: contracts, risk loads and portfolios."""

from maxstable.pricing.checks import check_contract
from maxstable.pricing.contracts import (
    CappedContract,
    Contract,
    FlatContract,
    ProportionalContract,
)
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, VarianceLoad
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing

__all__ = [
    "CappedContract",
    "Contract",
    "FlatContract",
    "Portfolio",
    "Pricing",
    "ProportionalContract",
    "RiskLoad",
    "StdDevLoad",
    "TailValueLoad",
    "VarianceLoad",
    "check_contract",
]
