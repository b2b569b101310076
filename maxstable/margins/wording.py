"""Messages about many sites: one for each kind of doubt, never one a site."""

import pandas as pd

from maxstable._core.messages import listing, warn
from maxstable._core.typing import Mask
from maxstable.exceptions import FitWarning

_MOST_PHRASES = 5


def naming(sites: pd.Index) -> str:
    """Some sites, as a message names them."""
    sites = sites.unique()
    return f"site {listing(sites)}" if len(sites) == 1 else f"sites {listing(sites)}"


def some(phrases: list[str]) -> str:
    """The first few phrases, and how many more there are."""
    rest = len(phrases) - _MOST_PHRASES
    return "; ".join(phrases[:_MOST_PHRASES]) + (f"; and {rest} more" if rest > 0 else "")


def warn_at(sites: pd.Index, doubtful: Mask, message: str) -> None:
    """Warn if any site is doubtful, with their names in place of ``{sites}``."""
    if doubtful.any():
        warn(FitWarning(message.replace("{sites}", naming(sites[doubtful]))))
