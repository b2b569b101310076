"""Arguments and results that are labelled by site."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks, are_positions, as_blocks, locate, site_index
from maxstable._core.messages import check_numbers
from maxstable._core.typing import At, Floats
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins._fit.transforms import readings_with_law
from maxstable.margins.laws.base import Law


def by_site(sites: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """An index of pairs whose levels keep their order, so that look-ups find it sorted."""
    codes, levels = zip(*(index.factorize() for index in (sites, inner)), strict=True)
    return pd.MultiIndex(levels, codes, names=["site", inner.name], verify_integrity=False)


def spread_over_sites(
    margin: FittedMargin, values: Any, at: At, sites: pd.Index
) -> tuple[Blocks, Law, Callable[[Floats], Any]]:
    """The argument of `cdf` or `quantile` as cells, their law, and how to label a result."""
    if _is_by_site(values, sites):
        row = as_blocks(values.to_frame().T)
        locate(row.sites, sites, "the margin")
        return row, margin.law_at(at, row.sites), lambda result: pd.Series(result[0], values.index)
    if isinstance(values, pd.Series) or np.ndim(values) > 1:
        blocks, law = readings_with_law(margin, values, at)
        return blocks, law, blocks.like
    points = check_numbers("The argument", values)
    cells = np.broadcast_to(points[:, None], (len(points), len(sites)))

    def wrap(result: Floats) -> Any:
        if np.ndim(values) == 1:
            return result[:, 0] if len(sites) == 1 else pd.DataFrame(result, points, sites)
        if len(sites) == 1 and are_positions(sites):
            return float(result[0, 0])
        return pd.Series(result[0], site_index(sites).rename("site"))

    blocks = Blocks(cells, pd.RangeIndex(len(points)), sites, "matrix")
    return blocks, margin.law_at(at, sites), wrap


def _is_by_site(values: Any, sites: pd.Index) -> bool:
    """Whether a Series runs over sites, and not over the years of the site that it is named for."""
    if not isinstance(values, pd.Series) or values.name in sites or len(sites) == 1:
        return False
    return values.index.name == "site" or bool(values.index.isin(sites).all())
