"""Contracts to and from tables."""

from collections.abc import Hashable, Iterable, Sequence

import attrs
import pandas as pd

from maxstable._core.sites import refuse_repeats
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io.contracts import CONTRACTS_HEADER, Terms, build_contracts
from maxstable.io.delimited import read_table
from maxstable.io.names import match_sites
from maxstable.io.sifting import only_one
from maxstable.io.source import open_sources
from maxstable.pricing import CappedContract, Contract, FlatContract, ProportionalContract

_CLASSES: dict[str, type[Contract]] = {
    "flat": FlatContract,
    "proportional": ProportionalContract,
    "capped": CappedContract,
}
_TEMPLATE = ["name", "site", "type", "strike", "limit", "payout", "tick", "direction"]


def read_contracts(
    path: FilePath,
    *,
    sites: Iterable[str] | pd.DataFrame | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[Contract]:
    r"""Read a book of contracts from a CSV, TSV or xlsx file.

    Each row has a ``site`` and a ``strike``. A flat contract adds a ``payout``, a proportional
    one a ``tick``, and a capped one a ``tick`` with either a ``limit`` (a level of the index)
    or a ``max_payout`` (money). ``name``, ``type`` and ``direction`` are optional.

    Parameters
    ----------
    path : str or path
    sites, decimal, encoding, sheet
        As for `read_maxima`.

    Returns
    -------
    list of Contract
        In the order of the rows.

    Examples
    --------
    >>> _ = Path("contracts.csv").write_text("site,strike,payout\nA,105,1000")
    >>> ms.read_contracts("contracts.csv")
    [FlatContract(site='A', strike=105, payout=1000)]
    """
    sources = open_sources(path, encoding, sheet)
    table = only_one(sources, lambda source: read_table(source, CONTRACTS_HEADER, decimal))
    return build_contracts(table, sites, _contract)


def _contract(terms: Terms) -> Contract:
    kind = _CLASSES[terms.type]
    return kind(terms.site, direction=terms.direction, name=terms.name, **terms.amounts)


def contracts_table(contracts: Iterable[Contract]) -> pd.DataFrame:
    """The table from which `read_contracts` gives these contracts back. Write it with no index."""
    types = {kind: word for word, kind in _CLASSES.items()}
    rows = []
    for contract in contracts:
        if type(contract) not in types:
            raise InputError(
                f"A contracts file holds flat, proportional and capped contracts; "
                f"it has no columns for a {type(contract).__name__}."
            )
        rows.append({"type": types[type(contract)], **contract.get_params()})
    return pd.DataFrame(rows, columns=_TEMPLATE, dtype=object)


def reconcile_sites(
    maxima: pd.DataFrame, sites: pd.DataFrame | None, contracts: Sequence[Contract]
) -> tuple[pd.DataFrame, pd.DataFrame | None, list[Contract]]:
    """The three inputs with one spelling for each site, whichever of them lost leading zeros."""
    in_maxima = match_sites(maxima.columns, sites, "the maxima")
    refuse_repeats(pd.Index(in_maxima), "The table of maxima")
    in_book = match_sites([contract.site for contract in contracts], in_maxima, "the contracts")

    fullest: dict[Hashable, Hashable] = dict(zip(in_maxima, maxima.columns, strict=True))
    spellings = [*in_maxima, *(contract.site for contract in contracts)]
    for site, spelling in zip([*in_maxima, *in_book], spellings, strict=True):
        if str(spelling).isdigit():
            fullest[site] = max(fullest.get(site, site), spelling, key=lambda name: len(str(name)))

    return (
        maxima.set_axis([fullest[site] for site in in_maxima], axis="columns"),
        None if sites is None else sites.rename(index=fullest),
        [
            attrs.evolve(contract, site=fullest.get(site, site))
            for contract, site in zip(contracts, in_book, strict=True)
        ],
    )
