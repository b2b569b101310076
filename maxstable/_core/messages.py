"""The phrases that errors and findings share."""

import difflib
from collections.abc import Hashable, Iterable, Sequence

import pandas as pd


def quoted(name: object) -> str:
    """A label as a message shows it: text in quotes, numbers bare."""
    return repr(str(name)) if isinstance(name, str) else str(name)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Labels in a row, cut short: ``'A', 'B' and 3 more``."""
    shown = [quoted(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def nearest_names(name: object, known: Iterable[Hashable]) -> str:
    """A sentence that offers the known labels most like `name`."""
    by_text = {str(label).casefold(): label for label in known}
    close = difflib.get_close_matches(str(name).casefold(), by_text, n=3, cutoff=0.5)
    if close:
        return f"The nearest names are {listing(by_text[text] for text in close)}."
    return f"The names there are {listing(by_text.values())}."


def count_of(number: int, noun: str) -> str:
    """``1 contract``, ``2 contracts``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def naming(sites: pd.Index) -> str:
    """Some sites, as a message names them."""
    sites = sites.unique()
    return f"site {listing(sites)}" if len(sites) == 1 else f"sites {listing(sites)}"


def some(phrases: Sequence[str], most: int = 5) -> str:
    """The first few phrases, and how many more there are."""
    rest = len(phrases) - most
    return "; ".join(phrases[:most]) + (f"; and {rest} more" if rest > 0 else "")
