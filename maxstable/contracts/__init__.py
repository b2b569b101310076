"""Contracts: what is paid, as a function of the weather."""

from maxstable.contracts.base import Contract
from maxstable.contracts.capped import CappedContract
from maxstable.contracts.checks import check_contract
from maxstable.contracts.flat import FlatContract
from maxstable.contracts.proportional import ProportionalContract

__all__ = ["CappedContract", "Contract", "FlatContract", "ProportionalContract", "check_contract"]
