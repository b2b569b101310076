"""Reading a sheet of terms into contracts and their indices."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.findings import record_findings, warn
from maxstable._core.messages import nearest_names
from maxstable._core.output import money
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, describe, label, max_payout_of
from maxstable.contracts.composite import MOST_DEPTH, Basket, Layer
from maxstable.contracts.standard import (
    CappedContract,
    FlatContract,
    ProportionalContract,
    StepContract,
)
from maxstable.exceptions import InputError
from maxstable.indices.base import day_in_words
from maxstable.indices.seasons import greatest_length
from maxstable.indices.standard import IndexTerms
from maxstable.io.delimited import read_table
from maxstable.io.files import open_sources, read_one
from maxstable.margins.fitted import names_of
from maxstable.sheets.columns import CONTRACTS_HEADER, Sheet
from maxstable.sheets.rows import TermError, Terms

_LONG_SEASON = 243  # Eight months, in days.
#: Many rows of a sheet share an index.
_check_once = cache(IndexTerms.check)

_CLASSES: dict[str, type[Contract]] = {
    "flat": FlatContract,
    "proportional": ProportionalContract,
    "capped": CappedContract,
    "step": StepContract,
}
_TEMPLATE = ["name", "site", "type", "strike", "limit", "payout", "tick", "direction"]


def index_terms(cells: dict[str, Any]) -> IndexTerms:
    """The index that these cells of a row define."""
    for term in ("element", "index", "start", "end"):
        if term not in cells:
            raise TermError(term, "an index needs an element, an index, a start and an end")
    kind, window = cells["index"].casefold(), cells.get("window", "1").casefold()
    window = re.sub(r"[.,]0+$", "", window)  # As pandas writes a column with blanks.
    if kind in ("count", "spell") and not {"above", "below"} & cells.keys():
        raise TermError("above", f"a {kind} needs a threshold, in the column 'above' or 'below'")
    index = IndexTerms(
        "".join(cells["element"].split()).upper(),
        kind,
        (cells["start"], cells["end"]),
        cells.get("above"),
        cells.get("below"),
        None if window == "1" else int(window) if window.isdecimal() else window,
        cells["aggregate"].casefold() if "aggregate" in cells else None,
    )
    _check_once(index)
    _warn_of_long_season(index)
    return index


def check_year(stated: int | None, priced: int | None) -> None:
    """Warn if a sheet's seasons are those of another year than the one that is priced."""
    if stated is not None and priced not in (None, stated):
        warn(
            "data.season-year",
            f"The sheet has seasons that end in {stated}, but all are priced for {priced}.",
            remedy=f"Price {stated}, or correct the sheet. A season has the year in which it ends.",
        )


def check_reach(contract: Contract, term: str, index: IndexTerms) -> None:
    """Refuse a strike on days that no season can bring about."""
    days = greatest_length(index.season)
    levels = contract.breakpoints() if term == "steps" else contract.breakpoints()[:1]
    ends = contract.payoff(np.array([0.0, days]))
    if max(levels) > days or not np.any(ends):
        found = f"found {max(levels):g}, but the season has from 0 to {days} days"
        raise TermError(term, f"{found}, so it cannot be reached")
    if np.max(ends) < (cover := max_payout_of(contract)) < np.inf:
        warn(
            "data.cover-out-of-reach",
            f"In a season of {days} days, {describe(contract)} pays at most {money(np.max(ends))}, "
            f"so its cover of {money(cover)} makes the rate on line look low.",
            remedy="Bring its limit within the season.",
        )


def _warn_of_long_season(index: IndexTerms) -> None:
    start, end = (pd.Timestamp(f"2000-{day}") for day in index.season)
    is_whole_months = start.day == 1 and end.day >= 28
    if start > end and _LONG_SEASON < greatest_length(index.season) < 365 and not is_whole_months:
        warn(
            "data.long-season",
            f"The season of {index.name} runs from {day_in_words(index.season[0])} over New Year "
            f"to {day_in_words(index.season[1])}.",
            remedy="If that is not meant, put the month first, and the start before the end.",
        )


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

    Further columns give ``steps``, baskets (``combine``, ``weights``) and layers (``layer``,
    ``deductible``). Where ``element``, ``index``, ``start`` and ``end`` define the index, a
    contract's site is a peril and a site, and the peril's name holds those terms. Rows of
    different years, by their dates or a column ``year``, and terms of several years are refused.

    Parameters
    ----------
    path : str or path
    sites, decimal, encoding, sheet
        As for `read_maxima`.

    Returns
    -------
    list of Contract
        In the order of the rows. The members of a layer are inside it.

    Examples
    --------
    >>> _ = Path("contracts.csv").write_text("site,strike,payout\nA,105,1000")
    >>> ms.read_contracts("contracts.csv")
    [FlatContract(site='A', strike=105, payout=1000)]
    """
    return read_book(path, sites, decimal=decimal, encoding=encoding, sheet=sheet)[0]


@working("Reading")
def read_book(
    path: FilePath,
    sites: Any = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    year: int | None = None,
    at: int | None = None,
) -> tuple[list[Contract], pd.DataFrame | None]:
    """The contracts of a file, and its columns of notes by label, if it has any.

    A basket must be on known `sites`, if any are given. With the `year` for which the sheet's own
    indices are to be formed, so must every contract, and no term may go unused. `at` is the year
    to be priced from a model or a table that is at hand.
    """
    sources = open_sources(path, encoding, sheet)
    table = read_one(sources, lambda source: read_table(source, CONTRACTS_HEADER, decimal))
    rows, built = Sheet(table, sites), dict[int, Contract]()
    if year is not None:
        rows.refuse_idle_terms()
    terms, known = list(rows.rows()), None if sites is None else names_of(sites)
    with record_findings():
        for row in (row for row in terms if row.sites):
            with rows.blaming(row.position):
                built[row.position] = _contract(row)
                if known is not None and (year is not None or row.combine):
                    _check_sites(row, known)
    table.check()
    _check_nesting(rows, terms)
    table.check()
    _build_layers(rows, terms, built)
    table.check()
    check_year(rows.year, year or at)
    kept = [row.position for row in terms if row.layer is None]
    contracts = [built[position] for position in kept]
    return contracts, None if rows.notes.empty else rows.notes.iloc[kept].set_axis(label(contracts))


def _check_sites(terms: Terms, known: pd.Index) -> None:
    if not terms.combine and ";" in terms.sites[0] and terms.sites[0] not in known:
        raise TermError("site", "a basket needs a column 'combine', with 'mean', 'max' or 'min'")
    locate(terms.sites, known, "the sites")


def _contract(terms: Terms) -> Contract:
    index = index_terms(terms.index) if terms.index else None
    sites = [site if index is None else (index.name, site) for site in terms.sites]
    site = Basket(sites, terms.combine, terms.weights) if terms.combine else sites[0]
    contract = _CLASSES[terms.type](
        site, direction=terms.direction, name=terms.name, **terms.amounts
    )
    if index is not None and index.index in ("count", "spell"):
        check_reach(contract, "steps" if terms.type == "step" else "strike", index)
    return contract


def _check_nesting(rows: Sheet, terms: list[Terms]) -> None:
    """Blame the rows that name a layer which does not exist, is inside itself, or lies too deep."""
    layers = {row.name: row for row in terms if row.type == "layer" and row.name}
    for row in terms:
        with rows.blaming(row.position):
            chain, outer = [row.name], row.layer
            while outer is not None:
                if outer not in layers:
                    known = nearest_names(outer, layers) if layers else "No layer has a name."
                    raise TermError("layer", f"there is no layer {outer!r}. {known}".rstrip("."))
                if outer in chain:
                    raise TermError("layer", f"the layer {outer!r} is inside itself")
                if len(chain) > MOST_DEPTH:
                    raise TermError("layer", f"layers can be nested at most {MOST_DEPTH} deep")
                chain, outer = [*chain, outer], layers[outer].layer


def _build_layers(rows: Sheet, terms: list[Terms], built: dict[int, Contract]) -> None:
    """Add each layer to `built`, after any that are its members."""

    def build(layer: Terms) -> Contract:
        if layer.position not in built:
            members = [row for row in terms if layer.name and row.layer == layer.name]
            if not members:
                raise TermError("name", "the layer is empty: no row names it in the column 'layer'")
            contracts = [built.get(row.position) or build(row) for row in members]
            built[layer.position] = Layer(contracts, name=layer.name, **layer.amounts)
            if max_payout_of(built[layer.position]) == 0:
                raise TermError("deductible", "it takes all that the layer's members can pay")
        return built[layer.position]

    for row in terms:
        if row.type == "layer":
            with rows.blaming(row.position):
                build(row)


def contracts_table(contracts: Iterable[Contract]) -> pd.DataFrame:
    """The table from which `read_contracts` gives these contracts back. Write it with no index."""
    types = {kind: word for word, kind in _CLASSES.items() if word != "step"}
    rows = []
    for contract in contracts:
        if type(contract) not in types:
            raise InputError(
                f"A contracts file holds flat, proportional and capped contracts; "
                f"it has no columns for a {type(contract).__name__}."
            )
        rows.append({"type": types[type(contract)], **contract.get_params()})
    return pd.DataFrame(rows, columns=_TEMPLATE, dtype=object)
