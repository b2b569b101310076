"""A book of contracts with the model that prices it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Self, cast
from weakref import WeakKeyDictionary

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import Estimator
from maxstable._core.findings import (
    Finding,
    record_findings,
)
from maxstable._core.messages import argument, check_draws, check_numbers
from maxstable._core.output import Figures
from maxstable._core.parallel import stack
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, FilePath, Floats, Seed
from maxstable.contracts.base import Contract, as_contracts, is_simple, label, sites_of
from maxstable.exceptions import InputError
from maxstable.io.writing import write_csv
from maxstable.margins.distributions import Distribution
from maxstable.models.max_stable import Model
from maxstable.models.multi_peril import MultiPerilModel
from maxstable.models.resampling import Resampler
from maxstable.models.weather import (
    FittedWeather,
    IndexWeather,
    columns_of,
    fit_for_sites,
    weather_of,
)
from maxstable.pricing.book import Book, Cache, ValuedBook, simulate
from maxstable.pricing.bootstrap import ParameterRisk, bootstrap, check_resamples
from maxstable.pricing.burn import Burn, burn
from maxstable.pricing.loads import RiskLoad, VarianceLoad, needs_own_row_only
from maxstable.pricing.mixed import Sampling, check_book_size
from maxstable.pricing.premiums import (
    Pricing,
    Tariff,
    checked_book,
    checked_price,
    quote_each,
    quote_last,
)
from maxstable.pricing.tail import Tail, check_return_periods, simulate_tail

# Beside the portfolios, not in them: a cache is not to be cloned, pickled or saved.
_caches: WeakKeyDictionary["Portfolio", Cache] = WeakKeyDictionary()


class Portfolio(Estimator[Model | MultiPerilModel]):
    """Contracts, a model of the weather and a risk load: ``premium = E[payout] + load``.

    Parameters
    ----------
    model : MaxStableModel, MultiPerilModel, Pipeline or Margin
        A pipeline ends in a margin and a process; earlier steps may select, blank or fill in
        values, but not change them. A bare margin serves contracts on one site. A model that is
        fitted or fully given is priced as it is, without `fit`.
    contracts : list of Contract
    risk_load : RiskLoad, optional
        With none, the premium is the expected payout.
    expenses, brokerage : float
        Shares of the gross premium, which is ``premium / (1 - expenses - brokerage)``.
    n_years, random_state : int
        For baskets and layers on several sites, which are simulated. By default there are as many
        years as hold the standard error under 0.5% of each expected payout, up to ten million.
    notes : DataFrame, optional
        Columns such as a client's name, by contract label, to carry through to the results.

    Attributes
    ----------
    model_ : estimator
        The clone of `model` that `fit` fitted.
    findings_ : tuple of Finding
        What the fit found. Of stations that have no contract it does not warn.

    Notes
    -----
    In every method `at` names the period: ``2027``, or ``{"year": 2027, "enso": 1.5}``. A model
    with a trend needs it. No result depends on `n_jobs` or on the joblib backend.

    Examples
    --------
    >>> cover = ms.FlatContract("A", strike=105, payout=1000)
    >>> book = ms.Portfolio(ms.GEVMargin(100, 2, -0.1), [cover], ms.StdDevLoad(0.15))
    >>> book.price().total.round(2).to_dict()
    {'expected_payout': 54.76, 'std_dev': 227.51, 'risk_load': 34.13, 'premium': 88.88}
    """

    _apart_from_fit = (
        "contracts",
        "risk_load",
        "expenses",
        "brokerage",
        "n_years",
        "random_state",
        "notes",
    )
    _parts = ("model",)

    # For a subclass whose constructor leaves them out.
    expenses, brokerage, random_state = 0.0, 0.0, 0
    n_years: int | None = None
    notes: pd.DataFrame | None = None

    def __init__(
        self,
        model: Model | MultiPerilModel,
        contracts: Sequence[Contract],
        risk_load: RiskLoad | None = None,
        *,
        expenses: float = 0.0,
        brokerage: float = 0.0,
        n_years: int | None = None,
        random_state: int = 0,
        notes: pd.DataFrame | None = None,
    ) -> None:
        self.model = model
        self.contracts = contracts
        self.risk_load = risk_load
        self.expenses = expenses
        self.brokerage = brokerage
        self.n_years = n_years
        self.random_state = random_state
        self.notes = notes

    @property
    def model_(self) -> Model | MultiPerilModel:
        """The clone of `model` that `fit` fitted."""
        return self._fitted

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """What the fit warned of."""
        return weather_of(self.model_).findings

    def set_params(self, **params: object) -> Self:
        """Set parameters. Any of the model's but ``n_jobs`` forgets its fit, now out of date."""
        nested = [key for key in params if key.startswith("model__")]
        if not all(key.endswith("__n_jobs") for key in nested):
            params["model"] = clone(params.get("model", self.model))
        super().set_params(**params)
        if nested and hasattr(self, "model_"):
            self.model_.set_params(**{key.removeprefix("model__"): params[key] for key in nested})
        return self

    @working("Pricing")
    def price(self, at: At = None, *, n_jobs: int | None = None) -> Pricing:
        """Every contract's premium. On one site it is an integral, with no noise of simulation."""
        check_book_size(as_contracts(self.contracts))
        with record_findings() as findings:
            pricing = self._price(self._book(at, n_jobs), at, n_jobs)
        table = pricing.table
        if self.notes is not None:
            apart = {name: f"{name} (note)" for name in table.columns}
            table = table.join(self.notes.rename(columns=apart).reindex(table.index))
        return attrs.evolve(pricing, table=table, findings=tuple(findings))

    @working("Pricing")
    def quote(self, contract: Contract, at: At = None, *, n_jobs: int | None = None) -> pd.Series:
        """The premium of one more contract, at the cost of one row of covariances.

        Returns
        -------
        Series
            The figures that `price` would give the contract once it is in the book. After
            ``premium`` come ``marginal_variance``, which it adds to the book's variance, and
            ``standalone_load``, its load with the rest of the book ignored (NaN if it could not
            meet a target loss ratio alone).
        """
        if not isinstance(contract, Contract):
            raise TypeError(f"quote needs one Contract, got {contract!r}.")
        contracts = [*as_contracts(self.contracts), contract]
        if not (needs_own_row_only(self._tariff().load) and all(map(is_simple, contracts))):
            check_book_size(contracts)
        book = self._book(at, n_jobs, newcomer=contract)
        return Figures(quote_last(book, self._tariff(), self._cache(), n_jobs))

    @working("Pricing")
    def quotes(
        self,
        candidates: Sequence[Contract],
        at: At = None,
        *,
        strikes: Iterable[float] | None = None,
        rate_on_line: float | None = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """The `quote` of each candidate, as the only one to join the book.

        A limit, or further steps, keep their distance from a strike that is moved.

        Parameters
        ----------
        candidates : list of Contract
        strikes : list of numbers, optional
            Quote every candidate at each of these.
        rate_on_line : float, optional
            Quote every candidate at the mildest strike that costs no more than this share of its
            cover, among the steps in which the readings are published.

        Returns
        -------
        DataFrame
            A row a quote, by the candidate's label: its ``strike``, then the figures of `quote`.
        """
        if strikes is not None and rate_on_line is not None:
            raise InputError(f"Give {argument('strikes')} or {argument('rate_on_line')}, not both.")
        candidates = as_contracts(candidates)
        grid = None if strikes is None else check_numbers("strikes", [*strikes]).tolist()
        names = {contract.name for contract in as_contracts(self.contracts)} - {None}

        def quote(contract: Contract) -> pd.Series:
            if contract.name in names:  # More of a cover that is in the book.
                contract = attrs.evolve(contract, name=f"{contract.name} (quoted)")
            return self.quote(contract, at, n_jobs=n_jobs)

        def distribution_of(contract: Contract) -> Distribution:
            peril, site = self._margin_weather("A search for a strike").peril_at(
                sites_of([contract])[0]
            )
            return peril.margin.distribution_at(at, [site])[0]

        return quote_each(candidates, quote, distribution_of, grid, rate_on_line)

    @working("Simulating")
    def simulate(
        self, n_years: int, at: At = None, *, random_state: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Draws of the payouts, years by contracts. They are exact within each peril."""
        check_draws("n_years", n_years, len(as_contracts(self.contracts)))
        book = self._book(at)
        batches = simulate([book.simulator()], np.asarray, n_years, random_state, n_jobs)
        payouts = stack(batches, (n_years, len(book.labels)))
        book.check_simulated(payouts.sum(axis=1), n_jobs)
        return _year_table(book, payouts, 0)

    @working("Simulating")
    def write_year_loss_table(
        self,
        path: FilePath,
        n_years: int,
        at: At = None,
        *,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        """Write what `simulate` would return to a CSV file, a batch of years at a time."""
        book = self._book(at)
        batches = simulate([book.simulator()], np.asarray, n_years, random_state, n_jobs)

        totals = []

        def tables() -> Iterator[pd.DataFrame]:
            first = 0
            for payouts in batches:
                if first < 1_000_000:  # Enough for the check, in bounded memory.
                    totals.append(payouts.sum(axis=1))
                yield _year_table(book, payouts, first)
                first += len(payouts)

        write_csv(tables(), path)
        book.check_simulated(np.concatenate(totals), n_jobs)

    @working("Simulating")
    def tail(
        self,
        return_periods: float | Iterable[float] = (10, 20, 50, 100, 250, 1000),
        at: At = None,
        *,
        n_years: int = 1_000_000,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> Tail:
        """Value at risk, tail value at risk and the exceedance curve of the book's total.

        Only the totals of the simulated years are kept, at 8 bytes a year.
        """
        periods = check_return_periods(return_periods, n_years)
        return simulate_tail(self._book(at), periods, n_years, random_state, n_jobs)

    @working("Pricing")
    def burn(self, X: Data, at: At = None, *, detrend: bool = True, fill: bool = False) -> Burn:
        """What the book would have paid in each year of `X`, beside the model's figures.

        Parameters
        ----------
        detrend : bool
            If the model has a trend, first move each reading to the level that is as rare at
            `at`. False settles on the record as it was.
        fill : bool
            Where a reading is missing, pay what is expected given the other stations of `X` in
            that year. It needs a Gaussian or Student copula.
        """
        check_book_size(as_contracts(self.contracts))
        book, weather = self._book(at), self._weather()
        return burn(
            book,
            weather,
            weather.with_names(X, book.joint.sites),
            at,
            detrend=detrend,
            fill=fill,
            random_state=self.random_state,
            cache=self._covariance_cache(),
        )

    @working("Bootstrap")
    def bootstrap(
        self,
        X: Data | None = None,
        at: At = None,
        *,
        n_resamples: int = 200,
        confidence: float = 0.9,
        method: str = "parametric",
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> ParameterRisk:
        """Intervals for the premiums, and prices that allow for the error of the fit.

        Parameters
        ----------
        X : DataFrame, Series or array, optional
            The data to which the model was fitted. The model holds them already; giving them
            makes sure that they are the ones you mean.
        n_resamples : int
        confidence : float
            Of the intervals, which have equal tails.
        method : {"parametric", "pivotal", "percentile"}
            ``"parametric"`` simulates records from the fitted model, refits margins and dependence
            to each, and reflects each refitted margin about the fitted one. ``"pivotal"`` does the
            same with whole years drawn from the real record. ``"percentile"`` is the plain
            bootstrap over years, whose intervals lie too low.
        """
        check_resamples(n_resamples, confidence)
        check_book_size(as_contracts(self.contracts))
        book, weather = self._book(at), self._margin_weather("A bootstrap")
        for name, own in weather.perils.items():
            own.check_fitted_to(None if X is None else columns_of(X, name))
        return bootstrap(
            Resampler(weather, at, book.joint, method),
            book,
            self._price(book, at, n_jobs),
            self._tariff(),
            n_resamples=n_resamples,
            confidence=confidence,
            random_state=random_state,
            n_jobs=n_jobs,
        )

    def __sklearn_is_fitted__(self) -> bool:
        return weather_of(self).is_ready

    def _fit(self, X: Data) -> Model | MultiPerilModel:
        contracts = as_contracts(self.contracts)
        # What would fail at pricing fails now, before a long fit.
        label(contracts)
        self._tariff()
        return fit_for_sites(self.model, X, sites_of(contracts))

    def _weather(self) -> FittedWeather:
        weather = weather_of(self)
        if not hasattr(self, "model_"):
            weather.check_usable_without_fit()
        return weather

    def _margin_weather(self, purpose: str) -> IndexWeather:
        if not (weather := self._weather()).perils:
            raise InputError(f"{purpose} needs margins, and this model can only simulate.")
        return cast(IndexWeather, weather)

    def _tariff(self) -> Tariff:
        load = VarianceLoad(0.0) if self.risk_load is None else self.risk_load
        return Tariff(load, self.expenses, self.brokerage)

    def _book(
        self, at: At, n_jobs: int | None = None, newcomer: Contract | None = None
    ) -> ValuedBook:
        contracts = as_contracts(self.contracts) + ([] if newcomer is None else [newcomer])
        if not contracts:
            raise InputError("The portfolio has no contracts; it needs at least one.")
        weather, sampling = self._weather(), Sampling(self.n_years, self.random_state, n_jobs)
        quoting = newcomer is not None
        return checked_book(contracts, weather, at, sampling, self._cache(), quoting=quoting)

    def _price(self, book: ValuedBook, at: At, n_jobs: int | None) -> Pricing:
        weather, cache = weather_of(self), self._covariance_cache()
        return checked_price(book, weather, self._tariff(), at, cache, n_jobs)

    def _covariance_cache(self) -> Cache | None:
        """The matrix is large, so it is kept only if the load needs all of it again to quote."""
        return None if needs_own_row_only(self._tariff().load) else self._cache()

    def _cache(self) -> Cache:
        return _caches.setdefault(self, Cache())


def _year_table(book: Book, payouts: Floats, first: int) -> pd.DataFrame:
    years = pd.RangeIndex(first, first + len(payouts), name="year")
    return pd.DataFrame(payouts, years, book.labels, copy=False)


def check_portfolio(portfolio: object) -> None:
    """Raise a TypeError unless the argument is a `Portfolio`."""
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {type(portfolio).__name__}.")


def priced_model(subject: Portfolio | Model | MultiPerilModel) -> Model | MultiPerilModel:
    """A portfolio's fitted model, or before a fit its given one; anything else as it is."""
    return getattr(subject, "model_", subject.model) if isinstance(subject, Portfolio) else subject


@weather_of.register
def _weather_of_portfolio(portfolio: Portfolio) -> FittedWeather:
    return weather_of(priced_model(portfolio))
