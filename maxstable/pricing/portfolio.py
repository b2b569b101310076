"""A book of contracts with the model that prices it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import Estimator, forget_fit
from maxstable._core.messages import listing, warn
from maxstable._core.parallel import stack
from maxstable._core.typing import At, FilePath, Floats, Seed
from maxstable.exceptions import InputError, PricingWarning
from maxstable.io.writing import write_csv
from maxstable.margins.access import law_at
from maxstable.pricing.book import Book, split
from maxstable.pricing.bootstrap import ParameterRisk, bootstrap, check_resamples
from maxstable.pricing.burn import Burn, burn
from maxstable.pricing.contracts import Contract
from maxstable.pricing.doubts import warn_of_doubts
from maxstable.pricing.labels import as_contracts, label
from maxstable.pricing.loads import RiskLoad, VarianceLoad, goes_by_row
from maxstable.pricing.memo import Memo
from maxstable.pricing.premiums import Pricing, price
from maxstable.pricing.quotes import quote
from maxstable.pricing.resampling import Resampler
from maxstable.pricing.simulation import book_totals, simulate
from maxstable.pricing.tail import Tail, check_return_periods, measure_tail
from maxstable.pricing.weather import Weather

# Beside the portfolios, not in them: a memo is not to be cloned, pickled or saved.
_memos: WeakKeyDictionary["Portfolio", Memo] = WeakKeyDictionary()


class Portfolio(Estimator):
    """Contracts, a model of the weather and a risk load: ``premium = E[payout] + load``.

    Parameters
    ----------
    model : MaxStableModel, Pipeline or GEVMargin
        A pipeline ends in a margin and a process; earlier steps may select, blank or fill in
        values, but not change them. A bare margin serves contracts on one site. A model that is
        fitted or fully given is priced as it is, without `fit`.
    contracts : list of Contract
    risk_load : RiskLoad, optional
        With none, the premium is the expected payout.

    Attributes
    ----------
    model_ : estimator
        The clone of `model` that `fit` fitted.

    Notes
    -----
    In every method `at` names the period: ``2027``, or ``{"year": 2027, "enso": 1.5}``. A model
    with a trend needs it. No result depends on `n_jobs` or on the joblib backend.
    """

    _apart_from_fit = ("contracts", "risk_load")

    def __init__(
        self, model: Any, contracts: Sequence[Contract], risk_load: RiskLoad | None = None
    ) -> None:
        self.model = model
        self.contracts = contracts
        self.risk_load = risk_load

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit a clone of the model to block extremes, years by sites."""
        contracts = as_contracts(self.contracts)
        # What would fail at pricing fails now, before a long fit.
        label(contracts)
        self._load()
        sites = [contract.site for contract in contracts]
        Weather.of(self.model).check_covers(sites)
        forget_fit(self)
        model = clone(self.model)
        weather = Weather.of(model.fit(Weather.of(model).with_names(X, sites)))
        weather.prepare(X)
        if sites:
            weather.check_knows(sites)
        self.model_ = model
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Changing the model's forgets its fit, which would be out of date."""
        if any(key.startswith("model__") for key in params):
            params["model"] = clone(params.get("model", self.model))
        return super().set_params(**params)

    def price(self, at: At = None, *, n_jobs: int | None = None) -> Pricing:
        """Every contract's premium. Means and covariances come from quadrature, not simulation."""
        return self._price(self._book(at), at, n_jobs)

    def quote(self, contract: Contract, at: At = None, *, n_jobs: int | None = None) -> pd.Series:
        """The premium of one more contract, at the cost of one row of covariances.

        Returns
        -------
        Series
            The figures that `price` would give the contract once it is in the book; then
            ``marginal_variance``, which it adds to the book's variance, and ``standalone_load``,
            its load with the rest of the book ignored.
        """
        if not isinstance(contract, Contract):
            raise TypeError(f"quote needs one Contract, got {contract!r}.")
        book = self._book(at, newcomer=contract)
        return quote(book, self._load(), partial(self._covariance, n_jobs=n_jobs), n_jobs)

    def simulate(
        self, n_years: int, at: At = None, *, random_state: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Exact draws of the payouts, years by contracts."""
        book = self._book(at)
        batches = simulate([book.simulator()], np.asarray, n_years, random_state, n_jobs)
        return _year_table(book, stack(batches, (n_years, len(book.labels))), 0)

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

        def tables() -> Iterator[pd.DataFrame]:
            first = 0
            for payouts in batches:
                yield _year_table(book, payouts, first)
                first += len(payouts)

        write_csv(tables(), path)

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
        book = self._book(at)
        book.require("mean")
        if (wild := np.isinf(book.variance)).any():
            warn(
                PricingWarning(
                    f"{listing(book.labels[wild])} has no finite variance, so the tail value at "
                    "risk is likely too low, and its error too small. Cap the payout."
                )
            )
        batches = simulate([book.simulator()], book_totals, n_years, random_state, n_jobs)
        totals = stack(batches, (n_years,))
        totals.sort()
        return measure_tail(totals, periods)

    def burn(self, X: Any, at: At = None) -> Burn:
        """What the book would have paid in each year of `X`, beside the model's figures.

        If the model has a trend, each reading is first moved to the level that is as rare at `at`.
        """
        book, weather = self._book(at), self._weather()
        history = weather.named(weather.with_names(X, book.sites))
        finite = np.isfinite(book.variance).all()
        variance = max(self._covariance(book, None).sum(), 0.0) if finite else np.inf
        return burn(book, weather.margin, history, variance)

    def bootstrap(
        self,
        X: Any = None,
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
        book, weather = self._book(at), self._weather()
        return bootstrap(
            Resampler(weather, weather.fitted_record(X), book, at, method),
            self._price(book, at, n_jobs),
            self._load(),
            n_resamples=n_resamples,
            confidence=confidence,
            random_state=random_state,
            n_jobs=n_jobs,
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_") or Weather.of(self.model).is_ready

    @property
    def _priced_model(self) -> Any:
        """The fitted clone, or before a fit the model as it was given."""
        return getattr(self, "model_", self.model)

    def _weather(self) -> Weather:
        if hasattr(self, "model_"):
            return Weather.of(self.model_)
        weather = Weather.of(self.model)
        weather.check_usable_without_fit()
        return weather

    def _load(self) -> RiskLoad:
        if self.risk_load is None:
            return VarianceLoad(0.0)
        if not isinstance(self.risk_load, RiskLoad):
            raise TypeError(
                f"risk_load must be None or a load such as VarianceLoad(1e-4), "
                f"got {self.risk_load!r}."
            )
        return self.risk_load

    def _book(self, at: At, newcomer: Contract | None = None) -> Book:
        contracts = as_contracts(self.contracts) + ([] if newcomer is None else [newcomer])
        if not contracts:
            raise InputError("The portfolio has no contracts; it needs at least one.")
        labels, sites = label(contracts), [contract.site for contract in contracts]
        weather = self._weather()
        weather.check_covers(sites)
        laws = split(law_at(weather.margin, at, sites))
        book = Book(contracts, labels, laws, self._memo().payouts(contracts, laws), weather.process)
        warn_of_doubts(book if newcomer is None else book[-1:], weather.margin)
        return book

    def _price(self, book: Book, at: At, n_jobs: int | None) -> Pricing:
        load = self._load()
        risk = load._risk(book, self._covariance(book, n_jobs), n_jobs)
        return price(book, book.trigger_probability, risk, load, at)

    def _covariance(self, book: Book, n_jobs: int | None) -> Floats:
        """The book's matrix, remembered if the load will need all of it again to quote."""
        if goes_by_row(self._load()):
            return book.covariance(n_jobs)
        return self._memo().covariance(book, n_jobs)

    def _memo(self) -> Memo:
        return _memos.setdefault(self, Memo())


def _year_table(book: Book, payouts: Floats, first: int) -> pd.DataFrame:
    years = pd.RangeIndex(first, first + len(payouts), name="year")
    return pd.DataFrame(payouts, years, book.labels, copy=False)
