"""Saving and loading models and portfolios, and reading contracts."""

from maxstable.sheets.reader import read_contracts
from maxstable.storage.saving import load, save

__all__ = ["load", "read_contracts", "save"]
