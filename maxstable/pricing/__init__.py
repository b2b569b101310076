"""Pricing contracts under a model of the weather: portfolios, risk loads and their results."""

from maxstable.contracts.base import Contract
from maxstable.contracts.settlement import check_contract
from maxstable.contracts.standard import CappedContract, FlatContract, ProportionalContract
from maxstable.pricing.backtesting import Backtest, backtest
from maxstable.pricing.basis_risk import BasisRisk
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.burn import Burn
from maxstable.pricing.loads import RiskLoad, StdDevLoad, TailValueLoad, TargetLoad, VarianceLoad
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.tail import Tail

# Release 0.1.0 exported the contracts from here.
__all__ = [
    "Backtest",
    "BasisRisk",
    "Burn",
    "CappedContract",
    "Contract",
    "FlatContract",
    "ParameterRisk",
    "Portfolio",
    "Pricing",
    "ProportionalContract",
    "RiskLoad",
    "StdDevLoad",
    "Tail",
    "TailValueLoad",
    "TargetLoad",
    "VarianceLoad",
    "backtest",
    "check_contract",
]
