"""Reading a term sheet into contracts and their indices."""

import re
from collections.abc import Callable, Hashable, Iterable
from functools import cache
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.estimator import changed
from maxstable._core.findings import collect_findings, record_findings, warn
from maxstable._core.messages import nearest_names, quoted
from maxstable._core.output import money
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, TermError, describe, label, leaves, max_payout_of
from maxstable.contracts.composite import MOST_DEPTH, Basket, Layer, with_sites
from maxstable.contracts.standard import SHEET_CONTRACTS
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.seasons import SUMMER, day_in_words, greatest_length
from maxstable.indices.standard import INDICES, MaxIndex, index_named
from maxstable.io.delimited import read_table
from maxstable.io.files import open_sources, read_one
from maxstable.io.names import match_sites
from maxstable.margins.fitted import names_of
from maxstable.pricing.mixed import check_book_size
from maxstable.sheets.columns import CONTRACTS_HEADER, SheetColumns
from maxstable.sheets.rows import INDEX_TERMS, SheetRow

#: The index of a row that names none, when a sheet is priced from daily files.
_DEFAULT_INDEX = MaxIndex("TMAX", SUMMER)
_LONG_SEASON_DAYS = 243  # Eight months. A longer season over New Year may have swapped dates.
_TEMPLATE_COLUMNS = ["name", "site", "type", "strike", "limit", "payout", "tick", "direction"]


@attrs.frozen(eq=False)
class TermSheet:
    """The contents of a term sheet.

    Attributes
    ----------
    contracts : list of Contract
        Where a row names an index, its contract's site is the index's label and a station.
    indices : dict
        The index of each of those labels.
    notes : DataFrame or None
        The sheet's other columns, by contract label.
    """

    contracts: list[Contract]
    indices: dict[str, WeatherIndex]
    notes: pd.DataFrame | None

    def with_default_index(self) -> Self:
        """Put the contracts that name no index on `_DEFAULT_INDEX`."""
        contracts, default = [], str(_DEFAULT_INDEX)
        for name, contract in zip(label(self.contracts), self.contracts, strict=True):
            unnamed = [leaf for leaf in leaves(contract) if not isinstance(leaf.site, tuple)]
            if any(leaf.direction == "below" for leaf in unnamed):
                raise InputError(
                    f"{quoted(name)} pays below its strike, but names no index, and so would be "
                    "priced on summer's hottest day. Give it the columns element, index, start and "
                    "end."
                )
            # Keep the old label, since the notes are indexed by it.
            named = changed(contract, name=name)
            contracts.append(
                with_sites(named, lambda s: s if isinstance(s, tuple) else (default, s))
            )
        return type(self)(contracts, self.indices | {default: _DEFAULT_INDEX}, self.notes)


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
        The file.
    sites : list of names or DataFrame, optional
        The known sites, whose spelling the contracts take.
    decimal, encoding, sheet : str, optional
        The decimal mark, text encoding and worksheet, as for `read_maxima`.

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
    return read_sheet(path, sites, decimal=decimal, encoding=encoding, sheet=sheet).contracts


@working("Reading")
def read_sheet(
    path: FilePath,
    sites: Any = None,
    *,
    stations_of: Callable[[list[WeatherIndex]], list[Hashable]] | None = None,
    year: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> TermSheet:
    """Read a term sheet. The errors of each step are raised together, with their row numbers.

    Parameters
    ----------
    sites : list of names or DataFrame, optional
        The known sites. The contracts take their spelling, and a basket must be on them.
    stations_of : callable, optional
        In place of `sites`, if the sheet's indices are to be formed from daily files: it gives the
        stations that those indices have. Every contract must be on them, and no term may go unused.
    year : int, optional
        The year that is priced, which the sheet's own dates should agree with.
    """
    sources = open_sources(path, encoding, sheet)
    table = read_one(sources, lambda source: read_table(source, CONTRACTS_HEADER, decimal))
    columns = SheetColumns(table)
    if stations_of:
        columns.refuse_unused_terms()
    rows = list(columns.rows())
    built, indices = _build_covers(columns, rows)
    if stations_of:
        # Reading the daily files is slow, so report the sheet's own errors first.
        table.check()
        check_book_size([built[row.position] for row in rows if row.sites and not row.layer])
        sites = stations_of([indices.get(position, _DEFAULT_INDEX) for position in built])
    if sites is not None:
        _match_sites(columns, rows, built, sites, check_all=stations_of is not None)
    table.check()
    _check_nesting(columns, rows)
    table.check()
    _build_layers(columns, rows, built)
    table.check()
    _check_year(columns.year, year)
    kept = [row.position for row in rows if row.layer is None]
    contracts = [built[position] for position in kept]
    notes = None if columns.notes.empty else columns.notes.iloc[kept].set_axis(label(contracts))
    return TermSheet(contracts, {str(index): index for index in set(indices.values())}, notes)


def contracts_table(contracts: Iterable[Contract]) -> pd.DataFrame:
    """Return the contracts as a table that `read_contracts` can read back."""
    rows = []
    for contract in contracts:
        if type(contract) not in SHEET_CONTRACTS or {*contract.sheet_terms} - {*_TEMPLATE_COLUMNS}:
            raise InputError(
                f"A contracts file holds flat, proportional and capped contracts; "
                f"it has no columns for a {type(contract).__name__}."
            )
        rows.append({"type": contract.sheet_types[0], **contract.get_params()})
    return pd.DataFrame(rows, columns=_TEMPLATE_COLUMNS, dtype=object)


def _build_covers(
    columns: SheetColumns, rows: list[SheetRow]
) -> tuple[dict[int, Contract], dict[int, WeatherIndex]]:
    """Build the contract of each row that is not a layer, and its index if it names one."""
    contracts, indices = {}, {}
    with record_findings():
        for row in (row for row in rows if row.sites):
            with columns.collecting_errors(row.position):
                sites: list[Hashable] = [*row.sites]
                if index := _index_of_row(row.index) if row.index else None:
                    indices[row.position], sites = index, [(str(index), site) for site in sites]
                site = Basket(sites, row.combine, row.weights) if row.combine else sites[0]
                contract = row.kind(site, direction=row.direction, name=row.name, **row.terms)
                if index and index.margin_type == "count":
                    _check_reachable(contract, index)
                contracts[row.position] = contract
    return contracts, indices


def _index_of_row(cells: dict[str, Any]) -> WeatherIndex:
    """Return the index that these cells of a row define."""
    for term in ("element", "index", "start", "end"):
        if term not in cells:
            raise TermError(term, "an index needs an element, an index, a start and an end")
    kind = cells["index"].casefold()
    if getattr(INDICES.get(kind), "needs_threshold", False) and not {"above", "below"} & {*cells}:
        raise TermError("above", f"a {kind} needs a threshold, in the column 'above' or 'below'")
    terms = {term: _parse_term(cells[term]) for term in INDEX_TERMS if term in cells}
    # A column that is filled with its default, such as a window of 1, counts as empty.
    given = [(term, value) for term, value in terms.items() if value != INDEX_TERMS[term].default]
    index = _checked_index(kind, cells["element"], (cells["start"], cells["end"]), *given)
    _warn_of_long_season(index)
    return index


def _parse_term(cell: str | float) -> str | float:
    """Return a cell as a whole number if it is one, and otherwise as lower-case text."""
    if not isinstance(cell, str):
        return cell
    text = re.sub(r"[.,]0+$", "", cell.casefold())  # As pandas writes a column with blanks.
    return int(text) if text.isdecimal() else text


@cache  # Many rows share an index.
def _checked_index(
    kind: str, element: str, season: tuple[str, str], *terms: tuple[str, Any]
) -> WeatherIndex:
    """Build an index, and try it on dummy data to refuse terms that can never give a value."""
    try:
        index = index_named(kind, element, season, **dict(terms))
    except TypeError as error:
        raise InputError(str(error)) from None
    with collect_findings():
        index(pd.DataFrame({"": 0.0}, pd.date_range("2003-01-01", "2004-12-31")))
    return index


def _warn_of_long_season(index: WeatherIndex) -> None:
    start, end = (pd.Timestamp(f"2000-{day}") for day in index.season)
    is_whole_months = start.day == 1 and end.day >= 28
    if (
        start > end
        and _LONG_SEASON_DAYS < greatest_length(index.season) < 365
        and not is_whole_months
    ):
        warn(
            "data.long-season",
            f"The season of {index} runs from {day_in_words(index.season[0])} over New Year "
            f"to {day_in_words(index.season[1])}.",
            remedy="If that is not meant, put the month first, and the start before the end.",
        )


def _check_reachable(contract: Contract, index: WeatherIndex) -> None:
    """Refuse a strike in days that the season cannot reach, and warn of such a limit."""
    days, term = greatest_length(index.season), next(iter(contract.sheet_terms))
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


def _match_sites(
    columns: SheetColumns,
    rows: list[SheetRow],
    built: dict[int, Contract],
    sites: Any,
    *,
    check_all: bool,
) -> None:
    """Spell the sites in `built` as `sites` do, and record an error for each unknown site."""
    given, known = list({site for row in rows for site in row.sites}), names_of(sites)
    spelling = dict(zip(given, match_sites(given, sites, columns.table.name), strict=True))

    def respelled(site: Any) -> Hashable:
        return (site[0], spelling[site[1]]) if isinstance(site, tuple) else spelling[site]

    for row in (row for row in rows if row.position in built):
        with columns.collecting_errors(row.position):
            own = [spelling[site] for site in row.sites]
            if own != row.sites:
                built[row.position] = with_sites(built[row.position], respelled)
            if check_all and not row.combine and ";" in row.sites[0] and own[0] not in known:
                problem = "a basket needs a column 'combine', with 'mean', 'max' or 'min'"
                raise TermError("site", problem)
            if check_all or row.combine:
                locate(own, known, "the sites")


def _check_nesting(columns: SheetColumns, rows: list[SheetRow]) -> None:
    """Record an error for each row whose layer is unknown, inside itself, or nested too deeply."""
    layers = {row.name: row for row in rows if row.kind is Layer and row.name}
    for row in rows:
        with columns.collecting_errors(row.position):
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


def _build_layers(columns: SheetColumns, rows: list[SheetRow], built: dict[int, Contract]) -> None:
    """Add each layer to `built`, after any that are its members."""

    def build(layer: SheetRow) -> Contract:
        if layer.position not in built:
            members = [row for row in rows if layer.name and row.layer == layer.name]
            if not members:
                raise TermError("name", "the layer is empty: no row names it in the column 'layer'")
            contracts = [built.get(row.position) or build(row) for row in members]
            built[layer.position] = Layer(contracts, name=layer.name, **layer.terms)
            if max_payout_of(built[layer.position]) == 0:
                raise TermError("deductible", "it takes all that the layer's members can pay")
        return built[layer.position]

    for row in rows:
        if row.kind is Layer:
            with columns.collecting_errors(row.position):
                build(row)


def _check_year(stated: int | None, priced: int | None) -> None:
    """Warn if a sheet's seasons are those of another year than the one that is priced."""
    if stated is not None and priced not in (None, stated):
        warn(
            "data.season-year",
            f"The sheet has seasons that end in {stated}, but all are priced for {priced}.",
            remedy=f"Price {stated}, or correct the sheet. A season has the year in which it ends.",
        )
