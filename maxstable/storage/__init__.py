"""The library's own objects, to and from files."""

from maxstable.sheets.reader import read_contracts
from maxstable.storage.saving import load, save

__all__ = ["load", "read_contracts", "save"]
