"""Independent sites: the baseline that ignores dependence."""

from typing import Any

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.family import Family, PairTerms
from maxstable.dependence.geometry import Lags
from maxstable.dependence.network import Network
from maxstable.dependence.pairs import PairWeights
from maxstable.dependence.parameters import Unknown
from maxstable.dependence.process import MaxStableProcess
from maxstable.dependence.sampling import Sampler
from maxstable.exceptions import InputError


class _Terms(PairTerms):
    def __init__(self, u1: Floats, u2: Floats) -> None:
        self.u1, self.u2, self.log_copula = u1, u2, np.zeros_like(u1)

    def derivatives(self) -> tuple[Floats, Floats]:
        return np.zeros_like(self.u1), np.zeros_like(self.u1)

    def margin_slopes(self) -> tuple[Floats, Floats]:
        return self.derivatives()


@attrs.frozen
class _Sampler(Sampler):
    n_sites: int

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        years = 1 / rng.standard_exponential((n, self.n_sites))
        return years if floor is None else np.maximum(years, floor)


@attrs.frozen(slots=False)
class _Independent(Family):
    directed = False

    def separation(self, lags: Lags) -> Floats:
        return np.where(lags.distinct, np.inf, 0.0)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        return np.where(separation == 0, np.minimum(u1, u2), 0.0)

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _Terms(u1, u2)

    def sampler(self, lags: Lags) -> Sampler:
        return _Sampler(len(lags.distance))

    def missing(self) -> list[str]:
        return []

    def unknowns(self, typical_distance: float, dimension: int) -> list[Unknown]:
        return []


class IndependentProcess(MaxStableProcess):
    """``V = u1 + u2``, with ``u = 1 / z``: no dependence, and nothing to estimate.

    Its likelihood is over pairs, like that of the other families, so that they can be compared.

    Parameters
    ----------
    sites : DataFrame or array, optional
        Needed only with `max_distance` or `pair_weights`.
    max_distance, pair_weights, n_jobs
        See `MaxStableProcess`.
    """

    _family_type = _Independent

    def __init__(
        self,
        sites: Any = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)

    def _given_network(self) -> Network:
        if self.sites is not None:
            return super()._given_network()
        if self.max_distance is not None or callable(self.pair_weights):
            raise InputError(
                "IndependentProcess needs sites to choose or weight pairs by distance."
            )
        return Network(None, None, named=False)
