"""Contracts: what is paid, as a function of the weather."""

from maxstable.contracts.base import Contract
from maxstable.contracts.basket import Basket
from maxstable.contracts.capped import CappedContract
from maxstable.contracts.checks import check_contract
from maxstable.contracts.flat import FlatContract
from maxstable.contracts.layer import Layer
from maxstable.contracts.proportional import ProportionalContract
from maxstable.contracts.step import StepContract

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
