"""Reading a term sheet into contracts and their indices."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.estimator import changed, fields_of
from maxstable._core.findings import collect_findings, record_findings, warn
from maxstable._core.messages import check_choice, nearest_names, option, quoted, worded
from maxstable._core.output import money
from maxstable._core.progress import working
from maxstable._core.typing import FilePath
from maxstable.contracts.base import (
    Contract,
    Position,
    TermError,
    describe,
    held,
    label,
    leaves,
    max_payout_of,
    min_payout_of,
)
from maxstable.contracts.composite import MOST_DEPTH, Basket, Layer, with_sites
from maxstable.contracts.standard import SHEET_CONTRACTS
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.elements import USUAL_BASES, fault_of_base, quantity_of
from maxstable.indices.seasons import SUMMER, day_in_words, greatest_length
from maxstable.indices.standard import INDICES, MaxIndex, index_named, terms_of
from maxstable.indices.thresholds import check_phases, parse_conditions
from maxstable.io.delimited import read_table
from maxstable.io.files import OtherContentError, open_sources, read_one
from maxstable.io.names import match_sites
from maxstable.io.records import parse_unit
from maxstable.margins.fitted import names_of
from maxstable.pricing.mixed import check_book_size
from maxstable.sheets.columns import CONTRACTS_HEADER, SheetColumns
from maxstable.sheets.rows import DEGREE_DAYS, INDEX_TERMS, SheetRow, known_element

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
    cover_notes : DataFrame
        The same columns by row number, for each row that has a site, in the order in which
        `map_covers` meets them.
    """

    contracts: list[Contract]
    indices: dict[str, WeatherIndex]
    notes: pd.DataFrame | None
    cover_notes: pd.DataFrame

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
        return attrs.evolve(
            self, contracts=contracts, indices=self.indices | {default: _DEFAULT_INDEX}
        )


def read_contracts(
    path: FilePath,
    *,
    sites: Iterable[str] | pd.DataFrame | None = None,
    year: int | None = None,
    units: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> list[Contract]:
    r"""Read a book of contracts from a CSV, TSV or xlsx file.

    Each row has a ``site`` and a ``strike``. A flat contract adds a ``payout``, a proportional
    one a ``tick``, and a capped one a ``tick`` with either a ``limit`` (a level of the index)
    or a ``max_payout`` (money). ``name``, ``type`` and ``direction`` are optional.

    Further columns give ``steps``, ``points``, positions (``side``, ``share``), baskets
    (``combine``, ``weights``) and layers (``layer``, ``deductible``). Where ``element``, ``index``,
    ``start`` and ``end`` define the index, a contract's site is a peril and a site, and the peril's
    name holds those terms.

    Parameters
    ----------
    path : str or path
        The file.
    sites : list of names or DataFrame, optional
        The known sites, whose spelling the contracts take.
    year : int, optional
        The year that is priced, from which a row of another year counts its ``years_ahead``. By
        default it is the earliest in the sheet.
    units : {"C", "F"}, optional
        The unit of temperatures, which gives degree days their usual base if a row has none.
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
    days_of = only_unit(units)
    options: dict[str, Any] = {"decimal": decimal, "encoding": encoding, "sheet": sheet}
    return read_sheet(path, sites, days_of=days_of, year=year, **options).contracts


def only_unit(units: str | None) -> Callable[[str], pd.DataFrame]:
    """Make the `days_of` of `read_sheet` when there are no days, but perhaps units: ``"F,in"``."""
    days = pd.DataFrame()
    for unit in filter(
        None, (parse_unit(text, "temperature") for text in (units or "").split(","))
    ):
        days.attrs["units"] = unit.name
    return lambda element: days


@working("Reading")
def read_sheet(
    path: FilePath,
    sites: Any = None,
    *,
    stations_of: Callable[[list[WeatherIndex]], list[Hashable]] | None = None,
    days_of: Callable[[str], pd.DataFrame] | None = None,
    read_ahead: Callable[[list[str]], None] = lambda elements: None,
    year: int | None = None,
    one_year: bool = False,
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
    days_of : callable, optional
        It gives an element's days. The unit of the temperatures sets the base of degree days.
    read_ahead : callable, optional
        It is told all the elements before `days_of` is asked for each.
    year : int, optional
        The year that is priced, from which a row of another year counts its ``years_ahead``.
    one_year : bool
        Whether the model prices one year only, so that rows of several years are an error.
    """
    sources = open_sources(path, encoding, sheet)
    table = read_one(sources, lambda source: read_table(source, CONTRACTS_HEADER, decimal))
    columns = SheetColumns(table)
    if stations_of:
        columns.refuse_unused_terms()
    rows = list(columns.rows())
    days_of = days_of or only_unit(None)
    built, indices = _build_covers(
        columns, rows, _years_ahead(columns, rows, year, one_year), days_of
    )
    if stations_of:
        # Reading the daily files is slow, so report the sheet's own errors first.
        table.check()
        check_book_size([built[row.position] for row in rows if row.sites and not row.layer])
        read_ahead([element for index in indices.values() for element in index.elements])
        _check_elements(columns, indices, days_of)
        table.check()
        sites = stations_of([indices.get(position, _DEFAULT_INDEX) for position in built])
    if sites is not None:
        _match_sites(columns, rows, built, sites, check_all=stations_of is not None)
    table.check()
    _check_nesting(columns, rows)
    table.check()
    _build_layers(columns, rows, built)
    table.check()
    kept = [row.position for row in rows if row.layer is None]
    contracts = [built[position] for position in kept]
    notes = None if columns.notes.empty else columns.notes.iloc[kept].set_axis(label(contracts))
    covers = list(_cover_positions(rows))
    cover_notes = columns.notes.reindex(covers).set_axis([table.rows[k] for k in covers])
    labelled = {str(index): index for index in set(indices.values())}
    return TermSheet(contracts, labelled, notes, cover_notes)


def _cover_positions(rows: list[SheetRow], layer: str | None = None) -> Iterator[int]:
    """Yield the position of each row that has a site, with a layer's members in its place."""
    for row in (row for row in rows if row.layer == layer):
        yield from [row.position] if row.sites else _cover_positions(rows, row.name)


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


def _years_ahead(
    columns: SheetColumns, rows: list[SheetRow], priced: int | None, one_year: bool
) -> dict[int, int]:
    """Return, by position, how many years after the one priced each cover's season ends."""
    layers = {row.name: row for row in rows if row.kind is Layer}
    covers, stated = [row for row in rows if row.sites], {}
    for cover in covers:
        row: SheetRow | None = cover
        for _ in range(MOST_DEPTH):  # A row with no year has that of its layer.
            if row and row.position not in columns.years:
                row = layers.get(row.layer) if row.layer else None
        if row and row.position in columns.years:
            stated[cover.position] = columns.years[row.position]
    years = {year for year, _ in stated.values()}
    if not years:
        return {}
    if priced is None:
        priced = min(years)
    is_of_one_other_year = len(years) == 1 and priced not in years and len(stated) == len(covers)
    if is_of_one_other_year:  # A spreadsheet adds the current year to a bare day and month.
        (year,) = years
        warn(
            "data.season-year",
            f"The sheet has seasons that end in {year}, "
            + (f"but all are priced for {priced}." if one_year else f"and none in {priced}."),
            remedy=f"Price {year}, or correct the sheet. A season has the year in which it ends.",
        )
        if one_year:
            return {}
    ahead = {position: year - priced for position, (year, _) in stated.items() if year != priced}
    if not one_year:
        return ahead
    for position in ahead:
        year, column = stated[position]
        columns.table.fault(
            position,
            column,
            f"its season ends in {year}, but the index method prices one year, {priced}. Price "
            f"several with {worded('method=' + repr('daily'), '--method daily')}",
        )
    return {}


def _build_covers(
    columns: SheetColumns,
    rows: list[SheetRow],
    years_ahead: Mapping[int, int],
    days_of: Callable[[str], pd.DataFrame],
) -> tuple[dict[int, Contract], dict[int, WeatherIndex]]:
    """Build the contract of each row that is not a layer, and its index if it names one."""
    contracts, indices = {}, {}
    with record_findings():
        for row in (row for row in rows if row.sites):
            cells, ahead = row.index, years_ahead.get(row.position, 0)
            if cells.get("index", "").casefold() in DEGREE_DAYS:
                # An error in the daily files is no fault of this row, so they are read first.
                with suppress(OtherContentError):
                    days_of(cells.get("element", "TMEAN"))
            with columns.collecting_errors(row.position):
                sites: list[Hashable] = [*row.sites]
                if index := _index_of_row(cells, ahead, days_of) if cells or ahead else None:
                    indices[row.position], sites = index, [(str(index), site) for site in sites]
                site = Basket(sites, row.combine, row.weights) if row.combine else sites[0]
                settable = {field.name for field in fields_of(row.kind) if field.init}
                direction = {"direction": row.direction} if "direction" in settable else {}
                contract = row.kind(site, name=row.name, **direction, **row.terms)
                if index and index.margin_type == "count":
                    _check_reachable(contract, index)
                contracts[row.position] = _position_in(contract, row)
    return contracts, indices


def _position_in(contract: Contract, row: SheetRow) -> Contract:
    return contract if row.share == 1 else Position(contract, row.share)


def _index_of_row(
    cells: dict[str, Any], years_ahead: int, days_of: Callable[[str], pd.DataFrame]
) -> WeatherIndex:
    """Return the index that these cells of a row define."""
    if cells.get("index", "").casefold() in DEGREE_DAYS:
        cells = _as_total(cells, days_of)
    for term in ("element", "index", "start", "end"):
        if term not in cells:
            raise TermError(term, "an index needs an element, an index, a start and an end")
    kind, season = cells["index"].casefold(), (cells["start"], cells["end"])
    check_choice("index", kind, [*INDICES, *DEGREE_DAYS])
    if getattr(INDICES[kind], "needs_threshold", False) and not {"above", "below"} & {*cells}:
        needed = f"{INDICES[kind].noun} needs a threshold"  # type: ignore[attr-defined]
        raise TermError("above", f"{needed}, in the column 'above' or 'below'")
    for side in ("above", "below"):
        if isinstance(cells.get(side), Mapping):
            with _in_column(side):
                check_phases(cells[side], season)
    if "and" in cells:
        with _in_column("and"):
            if "when" not in terms_of(INDICES[kind]):
                raise InputError(f"the index {kind!r} takes no further conditions")
            for condition in parse_conditions(cells["and"]):
                known_element("and", condition.element)
    terms = {INDEX_TERMS[term]: _parse_term(cells[term]) for term in INDEX_TERMS if term in cells}
    # A column that is filled with its default, such as a window of 1, counts as empty.
    given = [(field.name, value) for field, value in terms.items() if value != field.default]
    index = _checked_index(kind, cells["element"], season, ("years_ahead", years_ahead), *given)
    _warn_of_long_season(index)
    return index


@contextmanager
def _in_column(term: str) -> Iterator[None]:
    """Attribute an `InputError` to one cell of the row."""
    try:
        yield
    except InputError as error:
        raise TermError(term, str(error)) from None


def _as_total(cells: dict[str, Any], days_of: Callable[[str], pd.DataFrame]) -> dict[str, Any]:
    """Restate a row of degree days as a total, with the usual base if it has none."""
    kind, element = cells["index"].casefold(), cells.get("element", "TMEAN")
    side, cells = DEGREE_DAYS[kind], cells | {"index": "total", "element": element}
    if quantity_of(element) != "temperature":
        raise TermError("element", f"found {element!r}, but {kind} is an index of temperature")
    for other in ({"above", "below"} - {side}) & cells.keys():
        problem = f"the base of {kind} goes in the column {side!r}" if side else "cat has no base"
        raise TermError(other, problem)
    if side is None:
        return cells
    days = _days_for("index", element, days_of)
    if side not in cells:
        if (base := USUAL_BASES.get(days.attrs.get("units", ""))) is None:
            problem = f"{kind} needs a base, since the unit of the temperatures is not stated"
            raise TermError(
                side, f"{problem}. Give it here, or name the unit: {option('units', 'C')}"
            )
        return cells | {side: base}
    for base in cells[side].values() if isinstance(cells[side], Mapping) else [cells[side]]:
        if fault := fault_of_base(base, days):
            remedy = f"Correct it, or name the sheet's unit with {option('units')}"
            raise TermError(side, f"{fault}. {remedy}. If it is meant, use the index 'total'")
    return cells


def _days_for(term: str, element: str, days_of: Callable[[str], pd.DataFrame]) -> pd.DataFrame:
    try:
        return days_of(element)
    except OtherContentError as error:
        reason = str(error).partition("\n")[0]
        raise TermError(term, f"it needs {element}, which the daily files lack. {reason}") from None


def _check_elements(
    columns: SheetColumns, indices: dict[int, WeatherIndex], days_of: Callable[[str], pd.DataFrame]
) -> None:
    """Record an error for each row that needs an element which the daily files lack."""
    for position, index in indices.items():
        for element in index.elements:
            try:
                _days_for("element" if element == index.element else "and", element, days_of)
            except TermError as error:  # Any other error in the files is no fault of this row.
                with columns.collecting_errors(position):
                    raise error


def _parse_term(cell: Any) -> Any:
    """Return a cell of text as a whole number if it is one, and otherwise in lower case."""
    if not isinstance(cell, str):
        return cell
    text = re.sub(
        r"^(\d+)[.,]0+$", r"\1", cell.casefold()
    )  # As pandas writes a column with blanks.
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
    days = pd.DataFrame({"": 0.0}, pd.date_range("2003-01-01", "2004-12-31"))
    with collect_findings():
        index(dict.fromkeys(index.elements, days))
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
    """Refuse a strike on a count that the season cannot reach, and warn of such a limit."""
    most, term = int(index.bounds[1]), next(iter(contract.sheet_terms))
    levels = contract.breakpoints() if term == "steps" else contract.breakpoints()[:1]
    paid, possible = contract.payoff(np.arange(most + 1.0)), f"{most} {index.unit_name()}"
    if (max(levels) > most and term != "points") or not np.any(paid):
        found = f"found {max(levels):g}, but the season has from 0 to {possible}"
        raise TermError(term, f"{found}, so it cannot be reached")
    if np.max(paid) < (cover := max_payout_of(contract)) < np.inf:
        warn(
            "data.cover-out-of-reach",
            f"In a season of {possible}, {describe(contract)} pays at most {money(np.max(paid))}, "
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
            whole = Layer(contracts, name=layer.name, **layer.terms)
            built[layer.position] = _position_in(whole, layer)
            if all(held(member)[1] < 0 == max_payout_of(member) for member in contracts):
                raise TermError("side", "its members are all bought; put the side on this row only")
            if max_payout_of(whole) == 0:
                raise TermError("deductible", "it takes all that the layer's members can pay")
            if any(min_payout_of(own) < 0 < max_payout_of(own) for own in contracts):
                warn(
                    "data.swap-in-layer",
                    f"The layer {quoted(layer.name)} never pays less than 0, so it is an option on "
                    "its members' total, and not a swap.",
                    [layer.name],
                    "If money should pass both ways, take the swaps out of the layer.",
                )
        return built[layer.position]

    for row in rows:
        if row.kind is Layer:
            with columns.collecting_errors(row.position):
                build(row)
