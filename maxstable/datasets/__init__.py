"""Data to try the library on."""

from maxstable.datasets.ghcn import fetch_ghcn, fetch_midwest, fetch_phoenix
from maxstable.datasets.synthetic import SyntheticBook, make_book, write_example

__all__ = [
    "SyntheticBook",
    "fetch_ghcn",
    "fetch_midwest",
    "fetch_phoenix",
    "make_book",
    "write_example",
]
