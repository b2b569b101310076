"""One spelling for each site, across the files of a job."""

from collections.abc import Hashable, Sequence

import pandas as pd

from maxstable._core.blocks import refuse_repeats
from maxstable.contracts.base import Contract, sites_of
from maxstable.contracts.composite import with_sites
from maxstable.io.names import match_sites


def reconcile_sites(
    maxima: pd.DataFrame, sites: pd.DataFrame | None, contracts: Sequence[Contract]
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[Contract]]:
    """The three inputs with one spelling for each site, whichever of them lost leading zeros."""
    in_maxima = match_sites(maxima.columns, sites, "the maxima")
    refuse_repeats(pd.Index(in_maxima), "The table of maxima")
    in_book = match_sites(named := sites_of(contracts), in_maxima, "the contracts")

    fullest: dict[Hashable, Hashable] = dict(zip(in_maxima, maxima.columns, strict=True))
    spellings = [*in_maxima, *named]
    for site, spelling in zip([*in_maxima, *in_book], spellings, strict=True):
        if str(spelling).isdigit():
            fullest[site] = max(fullest.get(site, site), spelling, key=lambda name: len(str(name)))

    renamed = {old: fullest.get(new, new) for old, new in zip(named, in_book, strict=True)}
    return (
        maxima.set_axis([fullest[site] for site in in_maxima], axis="columns"),
        None if sites is None else sites.rename(index=fullest),
        [with_sites(contract, renamed.__getitem__) for contract in contracts],
    )
