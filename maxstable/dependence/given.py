"""The argument ``given`` of conditional samples."""

from collections.abc import Hashable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.blocks import as_blocks
from maxstable.exceptions import InputError

#: One year's values by site: named, or one for each site in order.
OneYear: TypeAlias = Mapping[Hashable, float] | pd.Series | pd.DataFrame | ArrayLike


def as_one_year(given: OneYear, sites: pd.Index | None) -> pd.Series:
    """Return the argument ``given`` as a Series by site. An array is matched to `sites`."""
    if isinstance(given, Mapping | pd.Series):
        given = pd.Series(given).to_frame("given").T
    if np.all(pd.isna(given)):
        raise InputError("given has no value; leave it out to draw unconditional years.")
    blocks = as_blocks(given if isinstance(given, pd.DataFrame) else np.atleast_2d(given))
    if len(blocks.years) != 1:
        raise InputError(f"given must hold one year, by site; it has {len(blocks.years)} rows.")
    if not blocks.labelled and sites is not None:
        blocks = blocks.matched(sites, "the model")
    return pd.Series(blocks.values[0], blocks.sites).dropna()
