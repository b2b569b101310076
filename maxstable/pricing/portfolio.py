"""`Portfolio`: contracts, the model that prices them, and the methods that users call."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Self, TypeAlias, cast
from weakref import WeakKeyDictionary

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import Estimator
from maxstable._core.findings import (
    Finding,
    announce,
    collect_findings,
    record_findings,
)
from maxstable._core.messages import argument, check_draws, check_numbers
from maxstable._core.output import Figures
from maxstable._core.parallel import stack
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, FilePath, Floats, Seed
from maxstable.contracts.base import Contract, as_contracts, is_simple, label, sites_of
from maxstable.daily.model import DailyModel
from maxstable.exceptions import InputError
from maxstable.io.writing import write_csv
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
from maxstable.pricing.mixed import Sampling, SimulatedBook, check_book_size
from maxstable.pricing.premiums import (
    Pricing,
    Tariff,
    checked_book,
    checked_price,
)
from maxstable.pricing.quotes import Quoter, quote_last
from maxstable.pricing.tail import Tail, check_return_periods, simulate_tail

#: Any model that can price a book.
BookModel: TypeAlias = Model | MultiPerilModel | DailyModel

# Kept outside the portfolios, so that a cache is never cloned, pickled or saved.
_caches: WeakKeyDictionary["Portfolio", Cache] = WeakKeyDictionary()


class Portfolio(Estimator[BookModel]):
    """A book of contracts, priced by a weather model: ``premium = expected payout + risk load``.

    Parameters
    ----------
    model : MaxStableModel, MultiPerilModel, DailyModel, Pipeline or Margin
        The model of the weather. A pipeline must end in a margin and a process; earlier steps may
        select, blank or fill in values, but not change them. A margin alone is enough for contracts
        on one site. A model that is already fitted, or whose parameters are all given, needs no
        `fit`. A `DailyModel` is fitted to a dict of daily tables, and a contract's site is then a
        `WeatherIndex` and a station.
    contracts : list of Contract
        The contracts in the book.
    risk_load : RiskLoad, optional
        The charge for risk. By default there is none, and the premium is the expected payout.
    expenses, brokerage : float, default 0
        Costs, as shares of the gross premium, which is ``premium / (1 - expenses - brokerage)``.
        On a negative premium they are the same shares of its size, and are still costs.
    n_years : int, optional
        The number of years simulated to price baskets and layers on several sites. By default,
        enough to keep the standard error under 0.5% of each expected payout, up to ten million.
        A `DailyModel` simulates every contract, by default for 50,000 years.
    random_state : int, default 0
        The seed of that simulation.
    notes : DataFrame, optional
        Extra columns for the price table, such as a client's name, indexed by contract label.
    at : float or mapping, optional
        The period to price where a method is given none. It is saved with the book, and
        `price_sheet` sets it.

    Attributes
    ----------
    model_ : estimator
        The clone of `model` that `fit` fitted.
    findings_ : tuple of Finding
        The findings of the fit. Those about stations with no contract raise no warning.

    Notes
    -----
    In every method, `at` is the period to price: a year such as ``2027``, or covariates such as
    ``{"year": 2027, "enso": 1.5}``. A model with a trend needs it, unless the book has its own. No
    result depends on `n_jobs` or on the joblib backend.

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
        "at",
    )
    _parts = ("model",)

    # Defaults for a subclass whose constructor omits these arguments.
    expenses, brokerage, random_state = 0.0, 0.0, 0
    n_years: int | None = None
    notes: pd.DataFrame | None = None
    at: At = None

    def __init__(
        self,
        model: BookModel,
        contracts: Sequence[Contract],
        risk_load: RiskLoad | None = None,
        *,
        expenses: float = 0.0,
        brokerage: float = 0.0,
        n_years: int | None = None,
        random_state: int = 0,
        notes: pd.DataFrame | None = None,
        at: At = None,
    ) -> None:
        self.model = model
        self.contracts = contracts
        self.risk_load = risk_load
        self.expenses = expenses
        self.brokerage = brokerage
        self.n_years = n_years
        self.random_state = random_state
        self.notes = notes
        self.at = at

    @property
    def model_(self) -> BookModel:
        """The clone of `model` that `fit` fitted."""
        return self._fitted

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """The findings of the fit."""
        return weather_of(self.model_).findings

    def set_params(self, **params: object) -> Self:
        """Set parameters. Changing any of the model's, except ``n_jobs``, discards the fit.

        Parameters
        ----------
        **params : dict
            New values by name, such as ``risk_load`` or ``model__margin__shape``.

        Returns
        -------
        Portfolio
            This portfolio.
        """
        nested = [key for key in params if key.startswith("model__")]
        if not all(key.endswith("__n_jobs") for key in nested):
            params["model"] = clone(params.get("model", self.model))
        super().set_params(**params)
        if nested and hasattr(self, "model_"):
            self.model_.set_params(**{key.removeprefix("model__"): params[key] for key in nested})
        return self

    @working("Pricing")
    def price(self, at: At = None, *, n_jobs: int | None = None) -> Pricing:
        """Return the premium of each contract, and of the whole book.

        A contract on one site is priced by numerical integration, so it has no simulation error.
        Baskets and layers on several sites are simulated, and so is every contract under a
        `DailyModel`.

        Parameters
        ----------
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.

        Returns
        -------
        Pricing
            Its ``table`` has a row for each contract, and its ``total`` is for the book.
        """
        self._check_size(self.contracts)
        with record_findings() as findings:
            pricing = self._price(self._book(at, n_jobs), at, n_jobs)
        table = pricing.table
        if self.notes is not None:
            apart = {name: f"{name} (note)" for name in table.columns}
            table = table.join(self.notes.rename(columns=apart).reindex(table.index))
        return attrs.evolve(pricing, table=table, findings=tuple(findings))

    @working("Pricing")
    def quote(self, contract: Contract, at: At = None, *, n_jobs: int | None = None) -> pd.Series:
        """Return the premium that a new contract would have if it joined the book.

        The book is not changed. In a book of single-site contracts a quote is fast: it computes one
        row of covariances, and reuses the others if the risk load needs them.

        Parameters
        ----------
        contract : Contract
            The contract to quote.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.

        Returns
        -------
        Series
            The figures that `price` would give the contract, and three more. ``marginal_variance``
            is what it adds to the book's variance. ``standalone_load`` is its load without the rest
            of the book (NaN if it could not meet a target loss ratio alone). Its ``risk_load`` is
            its share of the new book's load, and ``book_load_increase`` is how much that whole load
            rises. A swap also gets its ``fair_strike``, at which its expected payout is 0.
        """
        if not isinstance(contract, Contract):
            raise TypeError(f"quote needs one Contract, got {contract!r}.")
        book = self._book_with(contract, at, n_jobs)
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
        """Return a table of quotes, each as if that contract alone joined the book.

        When a strike is moved, the contract's limit or further steps move by the same amount. A
        layer has no strike, so it is quoted once, on its own terms, with a warning.

        Parameters
        ----------
        candidates : list of Contract
            The contracts to quote.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        strikes : list of float, optional
            Quote every candidate at each of these strikes.
        rate_on_line : float, optional
            Instead, quote every candidate at the least extreme strike whose gross premium is at
            most this share of its maximum payout. Strikes are searched in the steps to which
            observations are rounded. A candidate that has no such strike is quoted on its own
            terms, with a warning; it is an error if there is no other candidate.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.

        Returns
        -------
        DataFrame
            One row per quote, by the candidate's label: ``strike``, then the figures of `quote`.
        """
        if strikes is not None and rate_on_line is not None:
            raise InputError(f"Give {argument('strikes')} or {argument('rate_on_line')}, not both.")
        candidates = as_contracts(candidates)
        grid = None if strikes is None else check_numbers("strikes", [*strikes]).tolist()
        names = {contract.name for contract in as_contracts(self.contracts)} - {None}
        last: SimulatedBook | None = None
        found: list[Finding] = []

        def book_with(contract: Contract) -> ValuedBook:
            nonlocal last, found
            if contract.name in names:  # The book already has a contract of this name.
                contract = attrs.evolve(contract, name=f"{contract.name} (quoted)")
            if (grid is None and rate_on_line is None) or self._weather().perils:
                return self._book_with(contract, at, n_jobs)
            # The strikes of a candidate share one simulation, and one check of its history.
            if last is None or sites_of(last.contracts[-1:]) != sites_of([contract]):
                with collect_findings() as found:
                    last = cast(SimulatedBook, self._book_with(contract, at, n_jobs))
            announce(found)
            last = last.with_last(contract)
            return last

        quoter = Quoter(book_with, self._tariff(), self._cache(), n_jobs)
        return quoter.table(candidates, grid, rate_on_line)

    @working("Simulating")
    def simulate(
        self, n_years: int, at: At = None, *, random_state: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Simulate each contract's payout in many independent years.

        The draws are exact within each peril. The dependence between perils may be approximate.

        Parameters
        ----------
        n_years : int
            The number of years to simulate.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        random_state : int, Generator or RandomState, optional
            A seed, for a reproducible result.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.

        Returns
        -------
        DataFrame
            The payouts, with a row for each year and a column for each contract.
        """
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
        """Write the table of `simulate` to a CSV file, without holding all of it in memory.

        Parameters
        ----------
        path : str or Path
            The file to write.
        n_years : int
            The number of years to simulate.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        random_state : int, Generator or RandomState, optional
            A seed, for a reproducible result.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.
        """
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
        """Return the value at risk, tail value at risk and exceedance curve of the book's total.

        Parameters
        ----------
        return_periods : float or list of float, default (10, 20, 50, 100, 250, 1000)
            The return periods to report, in years.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        n_years : int, default 1,000,000
            The number of years to simulate: at least ten times the longest return period. Only
            their totals are kept, at 8 bytes a year.
        random_state : int, Generator or RandomState, optional
            A seed, for a reproducible result.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.

        Returns
        -------
        Tail
            The figures by return period, with their Monte Carlo standard errors.
        """
        periods = check_return_periods(return_periods, n_years)
        return simulate_tail(self._book(at), periods, n_years, random_state, n_jobs)

    @working("Pricing")
    def burn(self, X: Data, at: At = None, *, detrend: bool = True, fill: bool = False) -> Burn:
        """Return what the book would have paid in each past year (a burn analysis).

        Parameters
        ----------
        X : DataFrame, Series, array or dict
            The historical index values, years by sites. For a `DailyModel`, the daily tables.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        detrend : bool, default True
            If the model has a trend, first move each observation to the level that is equally rare
            at `at`. If False, settle on the observations as they were.
        fill : bool, default False
            Where an observation is missing, use the expected payout given the other stations of `X`
            in that year. This needs a Gaussian or Student copula.

        Returns
        -------
        Burn
            The historical payouts, with their mean and standard deviation beside the model's.
        """
        self._check_size(self.contracts)
        at = period_of(self, at)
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
        """Return confidence intervals for the premiums, and prices that include parameter risk.

        A `DailyModel` has no bootstrap: its prices already include the error of the fit.

        Parameters
        ----------
        X : DataFrame, Series or array, optional
            The data to which the model was fitted. The model already holds them, so giving them
            only checks that they are the same.
        at : float or mapping, optional
            The period to price, such as ``2027``. A model with a trend needs it.
        n_resamples : int, default 200
            The number of resamples. The model is refitted to each.
        confidence : float, default 0.9
            The confidence level of the intervals, which have equal tails.
        method : {"parametric", "pivotal", "percentile"}, default "parametric"
            ``"parametric"`` simulates data from the fitted model, refits the margins and the
            dependence, and reflects each refitted margin about the fitted one. ``"pivotal"`` does
            the same with whole years drawn from the historical data. ``"percentile"`` is the plain
            bootstrap over years, whose intervals lie too low.
        random_state : int, Generator or RandomState, optional
            A seed, for a reproducible result.
        n_jobs : int, optional
            The number of parallel workers, as in joblib.

        Returns
        -------
        ParameterRisk
            The interval and the predictive premium of each contract, and of the book.
        """
        check_resamples(n_resamples, confidence)
        at = period_of(self, at)
        weather = self._margin_weather("A bootstrap", "Use the index method for an interval.")
        self._check_size(self.contracts)
        book = self._book(at)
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

    def _fit(self, X: Data) -> BookModel:
        contracts = as_contracts(self.contracts)
        # Reject bad labels, loads and costs now, before a long fit.
        label(contracts)
        self._tariff()
        return fit_for_sites(self.model, X, sites_of(contracts))

    def _weather(self) -> FittedWeather:
        weather = weather_of(self)
        if not hasattr(self, "model_"):
            weather.check_usable_without_fit()
        return weather

    def _margin_weather(self, purpose: str, remedy: str) -> IndexWeather:
        if not (weather := self._weather()).perils:
            raise InputError(f"{purpose} needs margins, and this model can only simulate. {remedy}")
        return cast(IndexWeather, weather)

    def _check_size(self, contracts: Sequence[Contract]) -> None:
        if weather_of(self).perils:  # A simulated book checks only if it needs the matrix.
            check_book_size(as_contracts(contracts))

    def _tariff(self) -> Tariff:
        load = VarianceLoad(0.0) if self.risk_load is None else self.risk_load
        return Tariff(load, self.expenses, self.brokerage)

    def _book(
        self, at: At, n_jobs: int | None = None, new_contract: Contract | None = None
    ) -> ValuedBook:
        contracts = as_contracts(self.contracts) + ([] if new_contract is None else [new_contract])
        if not contracts:
            raise InputError("The portfolio has no contracts; it needs at least one.")
        weather, sampling = self._weather(), Sampling(self.n_years, self.random_state, n_jobs)
        at, quoting = period_of(self, at), new_contract is not None
        return checked_book(contracts, weather, at, sampling, self._cache(), quoting=quoting)

    def _book_with(self, contract: Contract, at: At, n_jobs: int | None) -> ValuedBook:
        contracts = [*as_contracts(self.contracts), contract]
        if not (needs_own_row_only(self._tariff().load) and all(map(is_simple, contracts))):
            self._check_size(contracts)
        return self._book(at, n_jobs, new_contract=contract)

    def _price(self, book: ValuedBook, at: At, n_jobs: int | None) -> Pricing:
        weather, cache = weather_of(self), self._covariance_cache()
        return checked_price(book, weather, self._tariff(), period_of(self, at), cache, n_jobs)

    def _covariance_cache(self) -> Cache | None:
        """Return the cache only if quotes need the whole covariance matrix, which is large."""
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


def period_of(subject: object, at: At) -> At:
    """Return `at` or, if it is None, a portfolio's own period."""
    return subject.at if at is None and isinstance(subject, Portfolio) else at


def priced_model(subject: Portfolio | BookModel) -> BookModel:
    """Return a portfolio's model (the fitted one, if any), or a model unchanged."""
    return getattr(subject, "model_", subject.model) if isinstance(subject, Portfolio) else subject


def portfolio_with(portfolio: Portfolio, **changes: Any) -> Portfolio:
    """Copy a portfolio with its fitted model, changing some arguments."""
    terms = portfolio.get_params(deep=False) | {"model": priced_model(portfolio)}
    return Portfolio(**terms | changes)


@weather_of.register
def _weather_of_portfolio(portfolio: Portfolio) -> FittedWeather:
    return weather_of(priced_model(portfolio))
