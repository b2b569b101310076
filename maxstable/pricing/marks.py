"""What the days on record say of a book under a `DailyModel`: the index so far, and what is due."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from maxstable.contracts.base import Contract, label
from maxstable.contracts.ranges import as_readings, payout_range
from maxstable.contracts.settlement import index_of
from maxstable.indices.progress import StationSeason


def marks_of(
    contracts: Sequence[Contract], seasons: Mapping[Hashable, StationSeason]
) -> pd.DataFrame:
    """Return each contract's index ``so_far``, and what is ``already_due`` whatever is to come.

    Nothing is due while a contract may still either pay or receive.
    """
    so_far = {site: np.array([own.so_far]) for site, own in seasons.items()}
    low, high = as_readings({site: own.bounds for site, own in seasons.items()})
    rows = [
        (index_of(contract, so_far).item(), np.clip(0, *payout_range(contract, low, high)).item())
        for contract in contracts
    ]
    return pd.DataFrame(rows, label(contracts), ["so_far", "already_due"], dtype=float)
