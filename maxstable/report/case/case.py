"""A priced book with all that is said of it."""

from collections.abc import Hashable
from functools import cached_property

import attrs
import pandas as pd

from maxstable._core.blocks import are_positions, locate
from maxstable._core.typing import At
from maxstable.contracts.base import Contract
from maxstable.models.multi_peril import FittedPerils
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.book import Book
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.tail import Tail
from maxstable.report.case.findings import Remark
from maxstable.report.case.history import History
from maxstable.report.case.perils import BookPeril
from maxstable.report.case.rival import Rival
from maxstable.report.case.terms import Place, Terms, load_in_words, terms_of
from maxstable.report.case.trend import trend_in_words
from maxstable.report.wording import sentence, spelled_out


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Case:
    """What `open_case` found.

    Attributes
    ----------
    table, total : DataFrame and Series
        Of each contract and of the book; see `as_quoted`.
    sites : DataFrame
        A row for each site of the book; see `site_tests`.
    provenance : list
        Pairs of a name and a text.
    """

    portfolio: Portfolio
    weather: FittedPerils
    pricing: Pricing
    book: Book
    perils: dict[Hashable, BookPeril]
    table: pd.DataFrame
    total: pd.Series
    tail: Tail
    rival: Rival | None
    history: History | None
    sites: pd.DataFrame
    risk: ParameterRisk | None
    backtest: Backtest | None
    remarks: list[Remark]
    provenance: list[tuple[str, str]]
    title: str
    currency: str | None
    seed: int
    n_jobs: int | None

    @property
    def at(self) -> At:
        """The period that was priced."""
        return self.pricing.at

    def is_shown_whole(self, amount: float) -> bool:
        """Whether its cents are left out: in a large book, unless it would pass for zero."""
        return self._is_large and not 0 < abs(amount) < 10

    @cached_property
    def _is_large(self) -> bool:
        return abs(self.total["quoted"]) >= 1e4

    @property
    def has_trend(self) -> bool:
        """Whether any of the book's indices changes from year to year."""
        return any(peril.margin.has_trend for peril in self.perils.values())

    @property
    def may_be_filled(self) -> bool:
        """Whether `history` is of data that passed through the earlier steps of a pipeline."""
        return any(p.steps.preparation and p.maxima is None for p in self.perils.values())

    @property
    def warnings(self) -> list[Remark]:
        """The remarks that bear on the price."""
        return [remark for remark in self.remarks if not remark.is_note]

    @property
    def notes(self) -> list[Remark]:
        """The others."""
        return [remark for remark in self.remarks if remark.is_note]

    @cached_property
    def contracts(self) -> dict[Hashable, Contract]:
        """By label."""
        return dict(zip(self.book.labels, self.book.contracts, strict=True))

    @cached_property
    def terms(self) -> dict[Hashable, Terms]:
        """Each contract in words, by label."""
        places = {
            key: Place(peril.words, peril.index, peril.station(site))
            for peril in self.perils.values()
            for key, site in zip(peril.keys, peril.sites, strict=True)
        }
        return {terms.name: terms for terms in terms_of(self.book.contracts, places)}

    @property
    def carried(self) -> pd.DataFrame:
        """The portfolio's own columns, such as a client's name, for each contract."""
        notes = self.portfolio.notes
        return (pd.DataFrame() if notes is None else notes).reindex(self.table.index)

    @property
    def load(self) -> str:
        """The risk load in words; empty if there is none."""
        return load_in_words(self.portfolio.risk_load)

    @property
    def both_ways(self) -> pd.DataFrame | None:
        """The book's risk as priced, and under its `rival`, if that has figures."""
        if self.rival is None or self.rival.figures is None:
            return None
        names = dict.fromkeys(spelled_out(str(name)) for name, _ in self.rival.processes.values())
        priced = {"std_dev": self.total["std_dev"], **self.tail.table.loc[100]}
        rows = {
            "As priced": priced,
            f"Max-stable: {', '.join(names)}": self.rival.figures.to_dict(),
        }
        return pd.DataFrame(rows).T[self.rival.figures.index]

    @cached_property
    def assumptions(self) -> list[tuple[str, str, str]]:
        """For each peril: the index, the span of the book's records, and the trend."""
        return [
            (sentence(peril.words), _span(peril), trend_in_words(peril, self.at))
            for peril in self.perils.values()
        ]


def _span(peril: BookPeril) -> str:
    if peril.margin.data is None:
        return "None: the model was given"
    if not peril.on_record:
        return "None: priced from other stations"
    record = peril.margin.record
    if are_positions(peril.margin.data.index):
        return "Years not named"
    seen = record.observed[locate(peril.on_record, record.sites, "the margin")].any(axis=0)
    years = record.years[seen].sort_values().astype(str)
    return f"{years[0]} to {years[-1]}"
