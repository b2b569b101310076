"""A book of contracts with the model that prices it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Self
from weakref import WeakKeyDictionary

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import Estimator
from maxstable._core.findings import Finding, record_findings, warn
from maxstable._core.messages import listing
from maxstable._core.parallel import stack
from maxstable._core.typing import At, Data, FilePath, Floats, Seed
from maxstable.contracts.base import Contract, sites_of
from maxstable.contracts.labels import as_contracts, label
from maxstable.exceptions import InputError
from maxstable.io.writing import write_csv
from maxstable.models.pipelines import Model, ModelSteps
from maxstable.models.resampling import Resampler
from maxstable.pricing.allocation import needs_own_row_only, risk_of
from maxstable.pricing.book import Book
from maxstable.pricing.bootstrap import ParameterRisk, bootstrap, check_resamples
from maxstable.pricing.burn import Burn, burn
from maxstable.pricing.cache import Cache
from maxstable.pricing.checks import check_payouts, check_terms
from maxstable.pricing.loads import RiskLoad, VarianceLoad
from maxstable.pricing.premiums import Pricing, price
from maxstable.pricing.quotes import quote
from maxstable.pricing.simulation import book_totals, simulate
from maxstable.pricing.tail import Tail, check_return_periods, measure_tail

# Beside the portfolios, not in them: a cache is not to be cloned, pickled or saved.
_caches: WeakKeyDictionary["Portfolio", Cache] = WeakKeyDictionary()


class Portfolio(Estimator[Model]):
    """Contracts, a model of the weather and a risk load: ``premium = E[payout] + load``.

    Parameters
    ----------
    model : MaxStableModel, Pipeline or Margin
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
    findings_ : tuple of Finding
        What the fit warned of.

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

    _apart_from_fit = ("contracts", "risk_load")
    _parts = ("model",)

    def __init__(
        self, model: Model, contracts: Sequence[Contract], risk_load: RiskLoad | None = None
    ) -> None:
        self.model = model
        self.contracts = contracts
        self.risk_load = risk_load

    @property
    def model_(self) -> Model:
        """The clone of `model` that `fit` fitted."""
        return self._fitted

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """What the fit warned of."""
        return ModelSteps.from_model(self.model_).fitted.findings or ()

    def set_params(self, **params: object) -> Self:
        """Set parameters. Any of the model's but ``n_jobs`` forgets its fit, now out of date."""
        nested = [key for key in params if key.startswith("model__")]
        if not all(key.endswith("__n_jobs") for key in nested):
            params["model"] = clone(params.get("model", self.model))
        super().set_params(**params)
        if nested and hasattr(self, "model_"):
            self.model_.set_params(**{key.removeprefix("model__"): params[key] for key in nested})
        return self

    def price(self, at: At = None, *, n_jobs: int | None = None) -> Pricing:
        """Every contract's premium. Means and covariances come from quadrature, not simulation."""
        with record_findings() as findings:
            pricing = self._price(self._book(at), at, n_jobs)
        return attrs.evolve(pricing, findings=tuple(findings))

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
        check_terms(book[-1:], steps_of(self).fitted.margin)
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
                "price.no-variance",
                f"{listing(book.labels[wild])} has no finite variance, so the tail value at "
                "risk is likely too low, and its error too small. Cap the payout.",
                book.labels[wild],
            )
        batches = simulate([book.simulator()], book_totals, n_years, random_state, n_jobs)
        totals = stack(batches, (n_years,))
        totals.sort()
        return measure_tail(totals, periods)

    def burn(self, X: Data, at: At = None) -> Burn:
        """What the book would have paid in each year of `X`, beside the model's figures.

        If the model has a trend, each reading is first moved to the level that is as rare at `at`.
        """
        book, steps = self._book(at), self._ready_steps()
        model, sites = steps.fitted, book.joint.sites
        history = model.readings(steps.with_names(X, sites), at, sites)
        finite = np.isfinite(book.variance).all()
        variance = max(self._covariance(book, None).sum(), 0.0) if finite else np.inf
        return burn(book, history, model.margin.has_trend, variance)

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
        book, steps = self._book(at), self._ready_steps()
        steps.check_fitted_to(X)
        return bootstrap(
            Resampler(steps.fitted, at, book.joint.sites, method),
            book,
            self._price(book, at, n_jobs),
            self._load(),
            n_resamples=n_resamples,
            confidence=confidence,
            random_state=random_state,
            n_jobs=n_jobs,
        )

    def __sklearn_is_fitted__(self) -> bool:
        return steps_of(self).is_ready

    def _fit(self, X: Data) -> Model:
        contracts = as_contracts(self.contracts)
        # What would fail at pricing fails now, before a long fit.
        label(contracts)
        self._load()
        sites = sites_of(contracts)
        ModelSteps.from_model(self.model).check_covers(sites)
        model = clone(self.model)
        model.fit(ModelSteps.from_model(model).with_names(X, sites))
        steps = ModelSteps.from_model(model)
        steps.prepare(X)
        if sites:
            steps.check_knows(sites)
        return model

    def _ready_steps(self) -> ModelSteps:
        steps = steps_of(self)
        if not hasattr(self, "model_"):
            steps.check_usable_without_fit()
        return steps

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
        labels, sites, steps = label(contracts), sites_of(contracts), self._ready_steps()
        steps.check_covers(sites)
        model = steps.fitted
        joint = model.joint(at, sites)
        book = Book(contracts, labels, joint, self._cache().payouts(contracts, joint))
        check_payouts(book if newcomer is None else book[-1:], model.margin)
        return book

    def _price(self, book: Book, at: At, n_jobs: int | None) -> Pricing:
        check_terms(book, steps_of(self).fitted.margin)
        load = self._load()
        risk = risk_of(book, self._covariance(book, n_jobs), n_jobs)
        return price(book, book.trigger_probability, risk, load, at)

    def _covariance(self, book: Book, n_jobs: int | None) -> Floats:
        """The book's matrix, remembered if the load will need all of it again to quote."""
        if needs_own_row_only(self._load()):
            return book.covariance(n_jobs)
        return self._cache().covariance(book, n_jobs)

    def _cache(self) -> Cache:
        return _caches.setdefault(self, Cache())


def _year_table(book: Book, payouts: Floats, first: int) -> pd.DataFrame:
    years = pd.RangeIndex(first, first + len(payouts), name="year")
    return pd.DataFrame(payouts, years, book.labels, copy=False)


def priced_model(subject: Portfolio | Model) -> Model:
    """A portfolio's fitted model, or before a fit its given one; anything else as it is."""
    return getattr(subject, "model_", subject.model) if isinstance(subject, Portfolio) else subject


def steps_of(subject: Portfolio | Model) -> ModelSteps:
    """The margin and the process of a margin, a model, a pipeline or a portfolio."""
    return ModelSteps.from_model(priced_model(subject))
