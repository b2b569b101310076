"""Parameter risk: bootstrap intervals for premiums, and predictive prices."""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import MOST_RESAMPLES, check_count, check_number, count_of, listing
from maxstable._core.output import Printable
from maxstable._core.parallel import parallel_map, seeded_batches
from maxstable._core.typing import Floats, Seed
from maxstable.exceptions import InputError
from maxstable.models.resampling import Records, Resampler
from maxstable.pricing.book import Simulator, ValuedBook
from maxstable.pricing.loads import NoLossRatioError, Risk, RiskLoad, allocate_risk, risk_of
from maxstable.pricing.premiums import Pricing, Tariff, price

#: With fewer resamples, one can dominate the variance by chance.
_MIN_RESAMPLES_FOR_STABILITY_CHECK = 50


@attrs.frozen(eq=False, repr=False, kw_only=True)
class ParameterRisk(Printable):  # numpydoc ignore=PR01
    """The result of `Portfolio.bootstrap`: premiums with the uncertainty of the fit.

    Attributes
    ----------
    table : DataFrame
        One row per contract: the fitted ``premium``, the ``lower`` and ``upper`` ends of its
        interval, and the ``predictive_premium``.
    total : Series
        The same for the book.
    predictive : Pricing
        Prices under the average of the resampled models. The covariance is the mean of their
        covariances plus the covariance of their means.
    premiums : DataFrame
        The premiums, resamples by contracts. Failed resamples are left out.
    failures : dict
        The number of failed resamples, by reason.
    confidence : float
        The confidence level of the intervals.

    Examples
    --------
    >>> data = ms.datasets.make_book()
    >>> book = ms.Portfolio(ms.GEVMargin(), data.contracts[:1]).fit(data.maxima[["S01"]])
    >>> total = book.bootstrap(n_resamples=20, random_state=0).total
    >>> bool(total["lower"] < total["premium"] < total["upper"])
    True
    """

    table: pd.DataFrame
    total: pd.Series
    predictive: Pricing
    premiums: pd.DataFrame
    failures: dict[str, int]
    confidence: float

    @property
    def n_failed(self) -> int:
        """The number of resamples that could not be refitted or priced."""
        return sum(self.failures.values())

    def _heading(self) -> str:
        return (
            f"{100 * self.confidence:g}% intervals from "
            f"{count_of(len(self.premiums), 'resample')} ({self.n_failed} more failed)"
        )

    def _figures(self) -> tuple[pd.DataFrame, pd.Series]:
        return self.table, self.total


@attrs.frozen(eq=False)
class _Replicate:
    """One resample's figures, without its data or its covariance matrix."""

    trigger_probability: Floats
    mean: Floats
    variance: Floats
    member_means: dict[int, Floats]
    premium: Floats
    simulators: Sequence[Simulator]


@attrs.frozen(eq=False)
class _Batch:
    """Several resamples. Their covariance matrices are large, so only the sum is kept."""

    replicates: tuple[_Replicate, ...] = ()
    covariance: Floats | float = 0.0
    failures: Counter[str] = attrs.field(factory=Counter)

    def joined(self, other: "_Batch") -> "_Batch":
        return _Batch(
            self.replicates + other.replicates,
            self.covariance + other.covariance,
            self.failures + other.failures,
        )


def check_resamples(n_resamples: int, confidence: float) -> None:
    """Check the arguments, and warn if there are too few resamples for this confidence level."""
    check_number("confidence", confidence, lower=0, upper=1)
    needed = round(2 / (1 - confidence)) - 1
    if check_count("n_resamples", n_resamples, least=2, most=MOST_RESAMPLES) < needed:
        warn(
            "price.few-resamples",
            f"{n_resamples} resamples give intervals that are too narrow; a confidence of "
            f"{confidence:g} needs at least {needed}.",
            n_resamples=n_resamples,
            needed=needed,
        )


def bootstrap(
    resampler: Resampler,
    book: ValuedBook,
    fitted: Pricing,
    tariff: Tariff,
    *,
    n_resamples: int,
    confidence: float,
    random_state: Seed,
    n_jobs: int | None,
) -> ParameterRisk:
    """Price the book under each resample, and under their average."""
    tasks = [
        (resampler, book, tariff.load, n, rng)
        for n, rng in seeded_batches(n_resamples, resampler.batch_size, random_state)
    ]
    stage = "Bootstrap" if len(tasks) == n_resamples else f"Batches of {resampler.batch_size}"
    batches = parallel_map(_price_batch, tasks, n_jobs, progress=stage, prefer="processes")
    done = reduce(_Batch.joined, batches)
    replicates, failures = done.replicates, done.failures
    _report_failures(failures, n_resamples)
    _warn_if_unstable(replicates, book.labels)

    means = np.array([replicate.mean for replicate in replicates])
    between = np.cov(means, rowvar=False, bias=True)
    simulators = [simulator for replicate in replicates for simulator in replicate.simulators]
    risk = Risk(means.mean(axis=0), done.covariance / len(means) + between, simulators, n_jobs)
    trigger = np.mean([replicate.trigger_probability for replicate in replicates], axis=0)
    member_means = {
        row: np.mean([replicate.member_means[row] for replicate in replicates], axis=0)
        for row in replicates[0].member_means
    }
    predictive = price(book, trigger, member_means, risk, tariff, fitted.at)

    premiums = pd.DataFrame([replicate.premium for replicate in replicates], columns=book.labels)
    ends = [(1 - confidence) / 2, (1 + confidence) / 2]

    def summary(premium: object, draws: object, predicted: object) -> dict[str, object]:
        # Weibull positions: a new draw is below the k-th of n with probability k / (n + 1).
        lower, upper = np.quantile(np.asarray(draws), ends, axis=0, method="weibull")
        return {"premium": premium, "lower": lower, "upper": upper, "predictive_premium": predicted}

    by_contract = summary(fitted.table["premium"], premiums, predictive.table["premium"])
    whole = summary(fitted.total["premium"], premiums.sum(axis=1), predictive.total["premium"])
    return ParameterRisk(
        table=pd.DataFrame(by_contract, index=book.labels),
        total=pd.Series(whole, name="total"),
        predictive=predictive,
        premiums=premiums.rename_axis(index="resample"),
        failures=dict(failures.most_common()),
        confidence=confidence,
    )


def _price_batch(
    resampler: Resampler, book: ValuedBook, load: RiskLoad, n: int, rng: np.random.Generator
) -> _Batch:
    each = (
        _price_resample(resampler, records, book, load, rng)
        for records in resampler.resamples(n, rng)
    )
    return reduce(_Batch.joined, each)


def _price_resample(
    resampler: Resampler,
    records: Records,
    book: ValuedBook,
    load: RiskLoad,
    rng: np.random.Generator,
) -> _Batch:
    """Return a batch of one resample, which holds its figures or the reason why it failed."""
    try:
        book = book.under(resampler.refit(records), rng)
    except ValueError as error:
        return _Batch(failures=Counter([str(error)]))
    if book.lacks("variance").any():
        lacking = listing(book.labels[book.lacks("variance")])
        reason = f"The resampled tail is so heavy that {lacking} has no variance; cap the payout."
        return _Batch(failures=Counter([reason]))
    with collect_findings():
        risk = risk_of(book, book.covariance, None)
        try:
            premium = risk.mean + allocate_risk(load, risk).loads
        except NoLossRatioError as error:
            return _Batch(failures=Counter([str(error)]))
    figures = book.trigger_probability, book.mean, book.variance, book.member_means
    return _Batch((_Replicate(*figures, premium, risk.simulators),), risk.covariance)


def _report_failures(failures: Counter[str], n_resamples: int) -> None:
    if not failures:
        return
    count = f"{failures.total()} of {n_resamples} resamples failed"
    commonest = f"The commonest reason: {failures.most_common(1)[0][0]}"
    if 2 * failures.total() >= n_resamples:
        raise InputError(f"{count}, too many for intervals. {commonest}")
    warn(
        "price.failed-resamples",
        f"{count} and are left out, so the risk is understated. {commonest}",
        failed=failures.total(),
        n_resamples=n_resamples,
    )


def _warn_if_unstable(replicates: Sequence[_Replicate], labels: pd.Index) -> None:
    variances = np.array([replicate.variance for replicate in replicates])
    dominated = variances.max(axis=0) > variances.sum(axis=0) / 2
    if len(replicates) >= _MIN_RESAMPLES_FOR_STABILITY_CHECK and dominated.any():
        warn(
            "price.unstable-resamples",
            f"One resample makes up most of the predictive variance of "
            f"{listing(labels[dominated])}, so the predictive premium will change with the "
            "seed.",
            labels[dominated],
            "Raise n_resamples, or cap the payout.",
            "Raise --bootstrap, or cap the payout.",
        )
