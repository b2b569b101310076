"""Statements of settlement: the arithmetic of a payout, and the page and workbook that show it."""

import math
from collections.abc import Hashable, Iterator, Sequence

import attrs
import numpy as np
import pandas as pd

from maxstable._core.messages import some
from maxstable._core.output import TableView, atomic_text
from maxstable._core.typing import FilePath
from maxstable.contracts.base import Contract, is_piecewise_linear
from maxstable.contracts.settlement import landmarks, pay
from maxstable.contracts.wording import exactly
from maxstable.report.page import render
from maxstable.report.spreadsheet import write_tables
from maxstable.report.wording import ContractDescription

_BESIDE_READINGS = ["counted", "so_far", "source"]


@attrs.frozen(eq=False, kw_only=True)
class StationStatement:
    """The days of one index at one station.

    Attributes
    ----------
    bounds : (float, float)
        The least and greatest that the index can be. They are equal once it is known.
    days : DataFrame
        By date: each element, ``counted``, ``so_far``, and ``source``, which is empty for the
        station's own readings.
    missing : DatetimeIndex
        The dates that have no reading, at the station or its backup.
    """

    station: str
    bounds: tuple[float, float]
    days: pd.DataFrame
    missing: pd.Index

    @property
    def elements(self) -> list[str]:
        """The columns of `days` that hold readings."""
        return list(self.days.columns.drop(_BESIDE_READINGS))

    @property
    def notable_days(self) -> pd.DataFrame:
        """The days that counted, or on which a backup stands in."""
        return self.days[self.days["counted"] | self.days.index.isin(self.substituted)]

    @property
    def substituted(self) -> pd.Index:
        """The dates on which a backup station stands in."""
        return self.days.index[self.days["source"] != ""].difference(self.missing)


@attrs.frozen(eq=False, kw_only=True)
class Statement:
    """What one contract owes. A layer has `members`, and any other contract has `stations`.

    Attributes
    ----------
    index_bounds, payout_bounds : (float, float)
        The least and the most, whatever the missing days were.
    """

    contract: Contract
    terms: ContractDescription
    index_bounds: tuple[float, float]
    payout_bounds: tuple[float, float]
    stations: Sequence[StationStatement]
    members: Sequence["Statement"]

    @property
    def index(self) -> float:
        """The contract's index; NaN if missing days leave it open."""
        return _known(*self.index_bounds)

    @property
    def payout(self) -> float:
        """The amount owed; NaN if missing days leave it open."""
        return _known(*self.payout_bounds)

    def walk(self, layer: Hashable = None) -> Iterator[tuple[Hashable, "Statement"]]:
        """Yield this statement and those of its members, each after the name of its layer."""
        yield layer, self
        for member in self.members:
            yield from member.walk(self.terms.name)

    @property
    def all_stations(self) -> list[StationStatement]:
        """Its stations, with those of its members."""
        return [station for _, own in self.walk() for station in own.stations]

    @property
    def arithmetic(self) -> str:
        """The step from the index to the amount."""
        index = f"{'The members pay' if self.members else 'The index is'}"
        index += f" {between(self.index_bounds)}"
        if math.isnan(self.payout):
            return f"{index}, so the amount is {between(self.payout_bounds, money=True)}."
        if math.isnan(self.index):
            return f"{index}. Whatever the missing days were, the amount is {cents(self.payout)}."
        return f"{index}, so the amount is {self._formula()}{cents(self.payout)}."

    def _formula(self) -> str:
        """Return ``2,000 × (912.4 − 850) = `` where the payoff has a slope, and else nothing."""
        index, marks = self.index, landmarks(self.contract)
        if not (is_piecewise_linear(self.contract) or self.members) or index in marks:
            return ""
        step = min(np.abs(marks - index).min() / 2, 1)
        below, above = pay(self.contract, index + np.array([-step, step]))
        if not (slope := float(f"{(above - below) / (2 * step):.9g}")):
            return ""
        ends = [*np.sort(marks[marks < index])[-1:], *np.sort(marks[marks > index])[:1]]
        start = min(ends, key=lambda end: abs(self.payout - slope * (index - end)))
        base = round(self.payout - slope * (index - start), 6)
        first, second = (index, start) if index > start else (start, index)
        rate = slope if index > start else -slope
        difference = f"{level(first)} {'−' if second >= 0 else '+'} {level(abs(second))}"
        if not base:
            return f"{exactly(rate)} × ({difference}) = "
        return (
            f"{exactly(base)} {'+' if rate > 0 else '−'} {exactly(abs(rate))} × ({difference}) = "
        )


def _known(low: float, high: float) -> float:
    return low if low == high else math.nan


def level(value: float) -> str:
    """Format a level of an index, without the noise of floating-point sums."""
    return exactly(round(value, 6))


def cents(amount: float) -> str:
    """Format an amount that is to be paid, to the cent."""
    return f"{amount:z,.2f}".replace("-", "−")


def between(bounds: tuple[float, float], *, money: bool = False) -> str:
    """Put a value, or the range in which it lies, into words."""
    low, high = map(cents if money else level, bounds)
    if bounds[0] == bounds[1]:
        return low
    return {
        (True, True): f"from {low} to {high}",
        (True, False): f"at least {low}",
        (False, True): f"at most {high}",
    }.get((math.isfinite(bounds[0]), math.isfinite(bounds[1])), "unknown")


def dates_in_words(dates: pd.Index, most: int = 1000) -> str:
    """List dates, with each run of days as its first and last."""
    runs = dates.to_series().groupby((dates.to_series().diff() != pd.Timedelta(days=1)).cumsum())
    spans = [
        " to ".join(dict.fromkeys(run.iloc[[0, -1]].dt.strftime("%Y-%m-%d"))) for _, run in runs
    ]
    return some(spans, most=most)


def statement_table(statements: Sequence[Statement]) -> pd.DataFrame:
    """Return a row for each of some statements."""
    rows = [
        {
            "index": own.index,
            "payout": own.payout,
            "least": own.payout_bounds[0],
            "most": own.payout_bounds[1],
            "days_missing": sum(len(station.missing) for station in own.all_stations),
            "days_substituted": sum(len(station.substituted) for station in own.all_stations),
        }
        for own in statements
    ]
    return pd.DataFrame(rows, pd.Index([own.terms.name for own in statements], name="contract"))


def days_table(statements: Sequence[Statement]) -> pd.DataFrame:
    """Return every day of every contract and member, by contract, site and date."""
    parts = [
        pd.concat({(own.terms.name, station.station): station.days}, names=["contract", "site"])
        for statement in statements
        for _, own in statement.walk()
        for station in own.stations
    ]
    table = pd.concat(parts).sort_index()
    return table[[*table.columns.drop(_BESIDE_READINGS), *_BESIDE_READINGS]]


@attrs.frozen(eq=False, kw_only=True)
class StatementFile:
    """The statements of a sheet, as they are sent to a client."""

    statements: Sequence[Statement]
    year: int
    title: str
    currency: str | None
    warnings: Sequence[str]
    provenance: Sequence[tuple[str, str]]

    @property
    def total(self) -> tuple[float, float]:
        """The least and the most that all the contracts owe."""
        least, most = np.sum([own.payout_bounds for own in self.statements], axis=0)
        return least, most

    def write_page(self, path: FilePath) -> None:
        """Write one self-contained HTML page."""
        filters = {"between": between, "level": level, "dates": dates_in_words}
        page = render("statement.html", filters, report=self)
        with atomic_text(path) as stream:
            stream.write(page)

    def write_workbook(self, path: FilePath) -> None:
        """Write a workbook of the amounts, their arithmetic, and every day."""
        rows = [row for statement in self.statements for row in statement.walk()]
        arithmetic = statement_table([own for _, own in rows]).assign(
            member_of=[layer for layer, _ in rows],
            index_in_words=[own.terms.index for _, own in rows],
            terms=[own.terms.payout for _, own in rows],
            arithmetic=[own.arithmetic for _, own in rows],
        )
        days = days_table(self.statements).reset_index("date")
        days["date"] = days["date"].dt.strftime("%Y-%m-%d")
        amounts = statement_table(self.statements)
        total = amounts[["payout", "least", "most"]].sum(skipna=False).to_frame("Total").T
        notes = [f"Settled for {self.year}, in {self.currency or 'the contracts’ own currency'}."]
        notes += [*self.warnings, *(f"{name}: {text}" for name, text in self.provenance)]
        tables = {
            "Settlement": pd.concat([amounts, total]).rename_axis("contract"),
            "Arithmetic": arithmetic,
            "Days": days.assign(counted=days["counted"].map({True: "yes", False: ""})),
        }
        views = {name: TableView(table, money=("least", "most")) for name, table in tables.items()}
        write_tables(views, path, self.title, notes)
