"""Readers for files of maxima, sites and daily observations."""

from importlib import import_module

from maxstable.io.daily import read_daily
from maxstable.io.maxima import read_maxima
from maxstable.io.sites import read_sites

__all__ = ["block_coverage", "block_maxima", "read_daily", "read_maxima", "read_sites"]


def __getattr__(name: str) -> object:
    # Release 0.1.0 exported these from here. They belong to a later stage, so import them lazily.
    if name in ("block_coverage", "block_maxima"):
        return getattr(import_module("maxstable.indices"), name)
    raise AttributeError(f"module 'maxstable.io' has no attribute {name!r}")
