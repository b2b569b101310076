"""Contracts: what is paid, as a function of the weather."""

from maxstable.contracts.base import Contract
from maxstable.contracts.composite import Basket, Layer
from maxstable.contracts.settlement import check_contract
from maxstable.contracts.standard import (
    CappedContract,
    FlatContract,
    ProportionalContract,
    StepContract,
)

__all__ = [
    "Basket",
    "CappedContract",
    "Contract",
    "FlatContract",
    "Layer",
    "ProportionalContract",
    "StepContract",
    "check_contract",
]
