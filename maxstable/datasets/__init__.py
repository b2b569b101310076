"""Data to try the library on."""

from maxstable.datasets.ghcn import fetch_ghcn
from maxstable.datasets.paper import fetch_midwest, fetch_phoenix

__all__ = ["fetch_ghcn", "fetch_midwest", "fetch_phoenix"]
