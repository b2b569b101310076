"""Collecting the figures that the report and the workbook both show."""

import hashlib
import platform
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from importlib.metadata import version
from numbers import Integral
from os import PathLike
from pathlib import Path

import attrs
import pandas as pd

import maxstable
from maxstable._core.blocks import are_positions, locate
from maxstable._core.findings import Finding, collect_findings
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.contracts.base import Contract
from maxstable.contracts.wording import Place, spelled_out
from maxstable.exceptions import InputError
from maxstable.io.files import list_files
from maxstable.models.weather import IndexWeather
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.book import Book, sorted_totals
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio, priced_model
from maxstable.pricing.premiums import Pricing
from maxstable.pricing.tail import Tail, measure_tail
from maxstable.report.book_plots import check_backtest
from maxstable.report.checks import Raised, Remark, Review, review_book
from maxstable.report.history import RETURN_PERIODS, History, affordable_years
from maxstable.report.perils import BookPeril, Comparisons, Rival, max_stable_rival, trend_in_words
from maxstable.report.site_plots import check_portfolio
from maxstable.report.wording import Terms, load_in_words, period_name, sentence, terms_of

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")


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
    weather: IndexWeather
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
        return any(p.model.preparation and p.maxima is None for p in self.perils.values())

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


def provenance_of(
    portfolio: Portfolio,
    at: At,
    seed: int,
    inputs: Iterable[Path],
    options: Mapping[str, object],
) -> list[tuple[str, str]]:
    """Versions, the model, the options, and the name and checksum of each input."""
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    python = f"Python {platform.python_version()}"
    settings = {
        "Version": f"maxstable {maxstable.__version__}, on {python}, {libraries}",
        "Seed": seed,
        "Period": None if at is None else period_name(at),
        "Model": priced_model(portfolio),
        "Risk load": portfolio.risk_load,
    }
    lines = [(name, value) for name, value in settings.items() if value is not None]
    lines += [*options.items(), *((path.name, _checksum(path)) for path in inputs)]
    return [(str(name), str(value)) for name, value in lines]


def _checksum(path: Path) -> str:
    if path.is_fifo() or path.is_char_device():
        return "A stream, which cannot be read again for a checksum."
    with path.open("rb") as stream:
        return f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"


def open_case(
    portfolio: Portfolio,
    outputs: Iterable[FilePath],
    *,
    review: Review | None = None,
    at: At = None,
    maxima: Data | None = None,
    comparison: Comparisons = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[Raised] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
) -> Case:
    """Price, simulate and check a book, for the files `outputs`. See `write_report`.

    A caller that has the book's `review` at hand passes it in place of `at` and of what it holds.
    """
    check_portfolio(portfolio)
    if backtest is not None:
        check_backtest(backtest)
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a mapping, got {type(options).__name__}.")
    earlier = [warnings] if isinstance(warnings, str | Warning | Finding) else list(warnings)
    files, seed = _files(inputs, outputs), _seed(random_state)

    with collect_findings():  # The pricing and the review keep their own.
        review = review or review_book(
            portfolio,
            portfolio.price(at, n_jobs=n_jobs),
            maxima=maxima,
            comparison=comparison,
            parameter_risk=parameter_risk,
            backtest=backtest,
            warnings=earlier,
            units=units,
            seed=seed,
        )
        weather, pricing = review.weather, review.pricing
        book, perils = review.book, review.perils
        n_years = affordable_years(portfolio)
        totals = sorted_totals([book.simulator()], n_years, seed, n_jobs)
        # It is asked only for 1 year in 100, and its years cost the most.
        rival = max_stable_rival(weather, perils, book, max(n_years // 4, 5000), seed, n_jobs)
    return Case(
        portfolio=portfolio,
        weather=weather,
        pricing=pricing,
        book=book,
        perils=perils,
        table=review.table,
        total=review.total,
        tail=measure_tail(totals, RETURN_PERIODS),
        rival=rival,
        history=review.history,
        sites=review.sites,
        risk=review.risk,
        backtest=review.backtest,
        remarks=review.remarks,
        provenance=provenance_of(portfolio, pricing.at, seed, files, options or {}),
        title=title or "Pricing report",
        currency=currency,
        seed=seed,
        n_jobs=n_jobs,
    )


def _files(inputs: Iterable[FilePath] | FilePath, outputs: Iterable[FilePath]) -> list[Path]:
    """The files of the inputs, once it is clear that the outputs can go where they are to."""
    named = [inputs] if isinstance(inputs, str | PathLike) else inputs
    files = [file for path in named for file in list_files(path)]
    for output in outputs:
        if not (folder := Path(output).resolve().parent).is_dir():
            raise FileNotFoundError(f"Cannot write {output}: the folder {folder} does not exist.")
        if Path(output).resolve() in map(Path.resolve, files):
            raise InputError(f"{output} is one of the inputs, and writing would overwrite it.")
    return files


def _seed(random_state: Seed) -> int:
    """A seed that can be printed."""
    (generator,) = spawn_generators(random_state, 1)
    return int(random_state if isinstance(random_state, Integral) else generator.integers(2**32))
