"""Contracts under a model in one period: what prices, loads and the tail ask of them."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.findings import are_ignored, collect_findings, warn
from maxstable._core.messages import listing, quoted
from maxstable._core.output import money
from maxstable._core.typing import At, Floats, Mask
from maxstable.contracts.base import Contract, leaves, sites_of
from maxstable.contracts.settlement import law_for, paying_tail
from maxstable.exceptions import InputError
from maxstable.margins.distributions import Law
from maxstable.models.joint_distribution import JointDistribution
from maxstable.models.perils import FittedPerils
from maxstable.pricing.cache import Cache
from maxstable.pricing.simulation import Simulator, check_spread

#: A book is hedged if its variance is under this share of the sum of its positive covariances.
_HEDGED = 0.8
#: The share of a hedged book's standard deviation that conflicting links may take away.
_HEDGE_TOLERANCE = 0.03
#: For more contracts, the covariances cost too much to serve as a check of simulated years.
_MOST_CHECKED = 5000


def weather_for(contracts: Sequence[Contract], weather: FittedPerils, at: At) -> JointDistribution:
    """The distribution at the contracts' sites, fitted for each tail on which they pay."""
    covers = [leaf for contract in contracts for leaf in leaves(contract)]
    opposite = {
        covers[k].site: None
        for peril in weather.split([cover.site for cover in covers])
        if peril.model.margin.is_two_sided
        for k in peril.positions.tolist()
        if paying_tail(covers[k]) == -peril.model.margin.design.sign
    }
    joint = weather.joint(at, sites_of(covers))
    return attrs.evolve(joint, other_tails=weather.other_tails(at, list(opposite)))


@attrs.frozen(eq=False, slots=False)
class Book:
    """Contracts with their labels, and the weather at their sites."""

    contracts: Sequence[Contract]
    labels: pd.Index
    joint: JointDistribution

    @property
    def sites(self) -> list[Hashable]:
        """Each contract's site, as it was given."""
        return [contract.site for contract in self.contracts]

    @cached_property
    def laws(self) -> list[Law]:
        """The law at each contract's site, or at the first of them."""
        return [law_for(leaves(contract)[0], self.joint) for contract in self.contracts]

    def simulator(self) -> Simulator:
        """What a worker needs in order to draw years of payouts."""
        return Simulator(self.contracts, self.joint)


class ValuedBook(Book):
    """A book that knows the moments of its payouts. One that does not exist is infinite.

    Subclasses find them by quadrature, or where that cannot be, by simulation.
    """

    @property
    def mean(self) -> Floats:
        """Each contract's expected payout."""
        raise NotImplementedError

    @property
    def variance(self) -> Floats:
        """The variance of each contract's payout."""
        raise NotImplementedError

    @property
    def trigger_probability(self) -> Floats:
        """The chance that each contract pays."""
        raise NotImplementedError

    @property
    def error(self) -> Floats | None:
        """The standard error of each mean; None if nothing is simulated."""
        return None

    @property
    def member_means(self) -> dict[int, Floats]:
        """For each layer, by its row, the part of its mean that each member brings about."""
        return {}

    def lacks(self, moment: str) -> Mask:
        """Which payouts have no ``"mean"``, or no ``"variance"``."""
        return np.isinf(getattr(self, moment))

    def covariance(self, n_jobs: int | None = None, cache: Cache | None = None) -> Floats:
        """The covariance matrix of the payouts, which must not be written to.

        It is kept in `cache` if that can spare a later quote the work.
        """
        raise NotImplementedError

    def checked_hedge(self, covariance: Floats, n_jobs: int | None) -> Floats:
        """The book's `covariance`, unless conflicting links between perils overstate a hedge.

        The links are fitted pair by pair, so together they can even give a negative variance. The
        correlations are then those of the nearest links that can all hold.
        """
        total = covariance.sum()
        if not self.joint.has_several_perils or total >= _HEDGED * covariance.clip(0).sum():
            return covariance
        valid = attrs.evolve(self, joint=self.simulator().weather).covariance(n_jobs)
        own, other = covariance.diagonal(), valid.diagonal()
        scale = np.sqrt(np.divide(own, other, out=np.ones(len(own)), where=other > 0))
        valid = valid * np.outer(scale, scale)
        fitted, repaired = np.sqrt(np.maximum([total, valid.sum()], 0))
        if fitted >= (1 - _HEDGE_TOLERANCE) * repaired:
            return covariance
        warn(
            "price.hedge-overstated",
            "The fitted links between the perils cannot all hold at the book's sites, and would "
            f"overstate how far its contracts offset: a standard deviation of {money(fitted)}. "
            f"It is priced with the nearest links that can hold, which give {money(repaired)}.",
            fitted=fitted,
            repaired=repaired,
        )
        return valid

    def total_variance(self, n_jobs: int | None = None, cache: Cache | None = None) -> float:
        """The variance of the book's total as it is priced, which may be infinite."""
        if self.lacks("variance").any():
            return np.inf
        with collect_findings():  # Pricing raises them.
            return max(self.checked_hedge(self.covariance(n_jobs, cache), n_jobs).sum(), 0.0)

    def check_simulated(self, totals: Floats, n_jobs: int | None) -> None:
        """Warn if simulated years of several perils do not have the book's variance."""
        affordable = len(self.contracts) <= _MOST_CHECKED
        if self.joint.has_several_perils and affordable and not are_ignored():
            check_spread(totals, self.total_variance(n_jobs))

    def last_row(self, n_jobs: int | None) -> Floats:
        """The last row of `covariance`."""
        return self.covariance(n_jobs)[-1]

    def covariance_given(self, last_row: Floats, n_jobs: int | None, cache: Cache) -> Floats:
        """`covariance`, once its last row is at hand and the rest may be in `cache`."""
        return self.covariance(n_jobs)

    def under(self, joint: JointDistribution, rng: np.random.Generator | None = None) -> Self:
        """The same contracts under other weather at the same sites, as a resample needs them."""
        raise NotImplementedError

    def require(self, moment: str) -> None:
        """Refuse the book if a payout has no ``"mean"``, or no ``"variance"``."""
        lacking = np.flatnonzero(self.lacks(moment))
        if not len(lacking):
            return
        first = lacking[0]
        missing = "mean or variance" if self.lacks("mean")[first] else "variance"
        others = f" The same holds for {listing(self.labels[lacking[1:]])}." * (len(lacking) > 1)
        at_fault = sites_of([self.contracts[first]])
        shapes = [self.joint.laws[k].shape for k in self.joint.positions(at_fault)]
        raise InputError(
            f"Contract {quoted(self.labels[first])} has no finite {missing}: the shape at site "
            f"{quoted(at_fault[np.argmax(shapes)])} is {max(shapes):.4g}, and a payout "
            "that grows with the index has no variance from shape 0.5 and no mean from shape 1 "
            f"(just below those, they cannot be computed). Cap the payout.{others}"
        )
