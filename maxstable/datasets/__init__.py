"""Data to try the library on."""

from maxstable.datasets.example import write_example
from maxstable.datasets.ghcn import fetch_ghcn
from maxstable.datasets.paper import fetch_midwest, fetch_phoenix
from maxstable.datasets.synthetic import SyntheticBook, make_book

__all__ = [
    "SyntheticBook",
    "fetch_ghcn",
    "fetch_midwest",
    "fetch_phoenix",
    "make_book",
    "write_example",
]
