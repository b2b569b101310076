"""Collecting the figures that the report and the workbook both show."""

import hashlib
import platform
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from importlib.metadata import version
from numbers import Integral
from os import PathLike
from pathlib import Path

import attrs
import pandas as pd

import maxstable
from maxstable._core.blocks import are_positions, locate
from maxstable._core.findings import Finding, collect_findings, warn
from maxstable._core.messages import worded
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import At, Data, FilePath, Seed
from maxstable.contracts.base import Contract, min_payout_of
from maxstable.contracts.wording import Place, Places, spelled_out
from maxstable.exceptions import InputError
from maxstable.indices.breaks import StationBreaks
from maxstable.io.files import list_files
from maxstable.pricing.backtesting import Backtest
from maxstable.pricing.book import sorted_totals
from maxstable.pricing.bootstrap import ParameterRisk
from maxstable.pricing.portfolio import Portfolio, check_portfolio, priced_model
from maxstable.pricing.tail import Tail, measure_tail
from maxstable.report.book_plots import check_backtest
from maxstable.report.checks import AnyWarning, Remark, Review, review_book
from maxstable.report.client import (
    ClientPack,
    check_for_client,
    client_figures,
    contracts_of_client,
    hides_cents,
)
from maxstable.report.history import RETURN_PERIODS, default_n_years
from maxstable.report.perils import (
    BookPeril,
    Comparisons,
    MaxStableSensitivity,
    max_stable_sensitivity,
    trend_in_words,
)
from maxstable.report.recorded import RecordedPayouts
from maxstable.report.simulation_errors import SimulationErrors, simulation_errors
from maxstable.report.wording import (
    ContractDescription,
    describe_contracts,
    in_year,
    load_in_words,
    period_name,
    sentence,
)

_LIBRARIES = ("numpy", "scipy", "pandas", "scikit-learn")
_NO_UNIT = "The data state no unit, so levels are shown without one."


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ReportData(Review):
    """A book's `Review`, with the further figures that the report and the workbook show.

    Attributes
    ----------
    sensitivity : MaxStableSensitivity or None
        None if the book's dependence is already max-stable.
    errors : SimulationErrors or None
        None unless the whole book is simulated, as under the daily method.
    renewal : DataFrame or None
        The steps from last year's premiums, as in `Renewal.table`.
    provenance : list of (str, str)
        The versions, options and inputs that are needed to reproduce the report.
    """

    portfolio: Portfolio
    renewal: pd.DataFrame | None
    tail: Tail
    sensitivity: MaxStableSensitivity | None
    errors: SimulationErrors | None
    provenance: list[tuple[str, str]]
    title: str
    currency: str | None
    seed: int
    n_jobs: int | None
    breaks: Sequence[StationBreaks] = ()

    @property
    def at(self) -> At:
        """The period that was priced."""
        return self.pricing.at

    def hides_cents(self, amount: float) -> bool:
        """Tell whether to omit cents."""
        return hides_cents(self._premium, amount)

    @cached_property
    def _premium(self) -> float:
        return float(self.total["quoted"])

    @property
    def recorded(self) -> RecordedPayouts | None:
        """The past payouts on the data as recorded, if there are any."""
        return self.history.recorded if self.history else None

    @property
    def has_trend(self) -> bool:
        """Whether any of the book's indices changes from year to year."""
        return bool(self.seasons) or any(peril.margin.has_trend for peril in self.perils.values())

    @property
    def is_under_way(self) -> bool:
        """Whether the premiums rest on days that are on record, and so are unlike past years."""
        return bool(self.seasons and self.seasons.begun)

    @cached_property
    def receives(self) -> bool:
        """Whether a payout can be negative, so that a total with gaps is no lower bound."""
        return _receives(self.book.contracts)

    @property
    def may_be_filled(self) -> bool:
        """Whether `history` is of data that passed through the earlier steps of a pipeline."""
        return any(p.model.preparation and p.maxima is None for p in self.perils.values())

    @property
    def warnings(self) -> list[Remark]:
        """The remarks that could affect the price."""
        return [remark for remark in self.remarks if not remark.is_note]

    @property
    def notes(self) -> list[Remark]:
        """The remarks that do not affect the price."""
        return [remark for remark in self.remarks if remark.is_note]

    @cached_property
    def contracts(self) -> dict[Hashable, Contract]:
        """The contracts by label."""
        return dict(zip(self.book.labels, self.book.contracts, strict=True))

    @cached_property
    def places(self) -> Places:
        """Each site in words."""
        return _places(self)

    @cached_property
    def terms(self) -> dict[Hashable, ContractDescription]:
        """Each contract in words, by label."""
        return _terms(self)

    @property
    def unit_advice(self) -> str:
        """How to name the unit of the data, if they state none; otherwise empty."""
        lacks_unit = any(terms.lacks_unit for terms in self.terms.values())
        return f"{_NO_UNIT} {_unit_remedy()}" * lacks_unit

    @property
    def extra_columns(self) -> pd.DataFrame:
        """The portfolio's own columns, such as a client's name, for each contract."""
        notes = self.portfolio.notes
        return (pd.DataFrame() if notes is None else notes).reindex(self.table.index)

    @property
    def load(self) -> str:
        """The risk load in words; empty if there is none."""
        return load_in_words(self.portfolio.risk_load)

    @property
    def risk_by_dependence(self) -> pd.DataFrame | None:
        """The book's risk as priced and under max-stable dependence; None without the latter."""
        if self.sensitivity is None or self.sensitivity.figures is None:
            return None
        names = dict.fromkeys(
            spelled_out(str(name)) for name, _ in self.sensitivity.processes.values()
        )
        priced = {"std_dev": self.total["std_dev"], **self.tail.table.loc[100]}
        rows = {
            "As priced": priced,
            f"Max-stable: {', '.join(names)}": self.sensitivity.figures.to_dict(),
        }
        return pd.DataFrame(rows).T[self.sensitivity.figures.index]

    @cached_property
    def assumptions(self) -> list[tuple[str, str, str]]:
        """For each peril, in words: the index, the years of data, and the trend."""
        if self.seasons:
            return self.seasons.assumptions
        return [
            (sentence(peril.words), _data_span(peril), trend_in_words(peril, self.at))
            for peril in self.perils.values()
        ]


def collect_report_data(
    portfolio: Portfolio,
    outputs: Iterable[FilePath],
    *,
    review: Review | None = None,
    by_index_method: pd.Series | None = None,
    renewal: pd.DataFrame | None = None,
    breaks: Sequence[StationBreaks] = (),
    at: At = None,
    maxima: Data | None = None,
    comparison: Comparisons = None,
    parameter_risk: ParameterRisk | None = None,
    backtest: Backtest | None = None,
    warnings: Iterable[AnyWarning] = (),
    inputs: Iterable[FilePath] = (),
    options: Mapping[str, object] | None = None,
    units: str | None = None,
    title: str | None = None,
    currency: str | None = None,
    random_state: Seed = 0,
    n_jobs: int | None = None,
    for_client: bool | str = False,
) -> ReportData | ClientPack:
    """Price, simulate and check a book, for a report or workbook to be written to `outputs`.

    The arguments are those of `write_report`. A caller that already has the book's `review` passes
    it instead of `at` and the arguments of `review_book`. `by_index_method` holds that method's
    expected payouts, to show beside those of the daily method.
    """
    check_portfolio(portfolio)
    check_for_client(for_client)
    client = contracts_of_client(portfolio, for_client) if for_client else None
    if backtest is not None:
        check_backtest(backtest)
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a mapping, got {type(options).__name__}.")
    earlier = [warnings] if isinstance(warnings, str | Warning | Finding) else list(warnings)
    files, seed = _checked_input_files(inputs, outputs), _integer_seed(random_state)

    with collect_findings():  # The pricing and the review store their own findings.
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
    if client:
        return _client_pack(review, *client, title, currency)
    with collect_findings():
        n_years = default_n_years(portfolio)
        totals = sorted_totals([review.book.simulator()], n_years, seed, n_jobs)
        # Max-stable years are the slowest to simulate, and only the 1-in-100 loss is needed.
        sensitivity = max_stable_sensitivity(
            review.weather, review.perils, review.book, max(n_years // 4, 5000), seed, n_jobs
        )
    if by_index_method is not None:
        review = attrs.evolve(review, table=review.table.assign(by_index_method=by_index_method))
    return ReportData(
        **attrs.asdict(review, recurse=False),
        portfolio=portfolio,
        renewal=renewal,
        tail=attrs.evolve(measure_tail(totals, RETURN_PERIODS), period=review.pricing.period),
        sensitivity=sensitivity,
        errors=simulation_errors(portfolio, review, seed, n_jobs) if review.seasons else None,
        provenance=_provenance(portfolio, review.pricing.at, seed, files, options or {}),
        title=title or "Pricing report",
        currency=currency,
        seed=seed,
        n_jobs=n_jobs,
        breaks=breaks,
    )


def _client_pack(
    review: Review, client: str | None, names: pd.Index, title: str | None, currency: str | None
) -> ClientPack:
    """Copy from the review what the client of these contracts may see."""
    table, total = client_figures(review.table, names)
    terms, book = _terms(review), dict(zip(review.book.labels, review.book.contracts, strict=True))
    if bare := [name for name in names if terms[name].lacks_unit]:
        warn("data.no-unit", _NO_UNIT, bare, _unit_remedy())
    return ClientPack(
        client=client,
        title=title or "Quotation",
        currency=currency,
        at=review.pricing.at,
        contracts={name: book[name] for name in names},
        terms={name: terms[name] for name in names},
        table=table,
        total=total,
        recorded=review.history.recorded.only(names) if review.history else None,
        receives=_receives(book[name] for name in names),
        is_under_way=bool(review.seasons and names.isin(review.seasons.begun).any()),
    )


def _places(review: Review) -> Places:
    if review.seasons:
        return review.seasons.places
    return {
        key: Place(peril.words, peril.index, peril.station(site))
        for peril in review.perils.values()
        for key, site in zip(peril.keys, peril.sites, strict=True)
    }


def _terms(review: Review) -> dict[Hashable, ContractDescription]:
    places = in_year(_places(review), review.pricing.at)
    return {terms.name: terms for terms in describe_contracts(review.book.contracts, places)}


def _receives(contracts: Iterable[Contract]) -> bool:
    return any(min_payout_of(contract) < 0 for contract in contracts)


def _unit_remedy() -> str:
    return worded(
        "Name it, such as 'C', 'F' or 'mm', with source_units= when daily files are read, or else "
        "with units=.",
        "Name it, such as C, F or mm, with --source-units for daily files, or else with --units.",
    )


def _data_span(peril: BookPeril) -> str:
    if peril.margin.data is None:
        return "None: the model was given"
    if not peril.observed_sites:
        return "None: priced from other stations"
    record = peril.margin.record
    if are_positions(peril.margin.data.index):
        return "Years not named"
    seen = record.observed[locate(peril.observed_sites, record.sites, "the margin")].any(axis=0)
    years = record.years[seen].sort_values().astype(str)
    return f"{years[0]} to {years[-1]}"


def _provenance(
    portfolio: Portfolio,
    at: At,
    seed: int,
    inputs: Iterable[Path],
    options: Mapping[str, object],
) -> list[tuple[str, str]]:
    """List the versions, the model, the options, and the name and checksum of each input."""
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
    lines += [*options.items(), *checksums(inputs)]
    return [(str(name), str(value)) for name, value in lines]


def checksums(paths: Iterable[Path]) -> list[tuple[str, str]]:
    """Return the base name and the checksum of each file."""
    return [(path.name, _checksum(path)) for path in paths]


def _checksum(path: Path) -> str:
    if path.is_fifo() or path.is_char_device():
        return "A stream, which cannot be read again for a checksum."
    with path.open("rb") as stream:
        return f"SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()}"


def _checked_input_files(
    inputs: Iterable[FilePath] | FilePath, outputs: Iterable[FilePath]
) -> list[Path]:
    """List the input files, and check that each output has a folder and is not one of them."""
    named = [inputs] if isinstance(inputs, str | PathLike) else inputs
    files = [file for path in named for file in list_files(path)]
    for output in outputs:
        if not (folder := Path(output).resolve().parent).is_dir():
            raise FileNotFoundError(f"Cannot write {output}: the folder {folder} does not exist.")
        if Path(output).resolve() in map(Path.resolve, files):
            raise InputError(f"{output} is one of the inputs, and writing would overwrite it.")
    return files


def _integer_seed(random_state: Seed) -> int:
    """Return an integer seed, which the report can print."""
    (generator,) = spawn_generators(random_state, 1)
    return int(random_state if isinstance(random_state, Integral) else generator.integers(2**32))
