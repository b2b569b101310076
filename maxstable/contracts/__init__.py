"""Contracts: what is paid, as a function of the weather."""

from maxstable.contracts.base import Contract, Position
from maxstable.contracts.composite import Basket, Layer
from maxstable.contracts.settlement import check_contract
from maxstable.contracts.standard import (
    CappedContract,
    FlatContract,
    LinearContract,
    ProportionalContract,
    StepContract,
    SwapContract,
)

__all__ = [
    "Basket",
    "CappedContract",
    "Contract",
    "FlatContract",
    "Layer",
    "LinearContract",
    "Position",
    "ProportionalContract",
    "StepContract",
    "SwapContract",
    "check_contract",
]
