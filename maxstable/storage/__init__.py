"""The library's own objects, to and from files."""

from maxstable.storage.contracts import read_contracts

__all__ = ["read_contracts"]
