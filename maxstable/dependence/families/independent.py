"""The bivariate distribution of independent sites."""

from typing import Any

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.families.base import MaxStableFamily, PairTerms
from maxstable.dependence.sampling.base import IndependentSampler, Sampler
from maxstable.dependence.spatial.geometry import Lags


class _IndependentTerms(PairTerms):
    def __init__(self, u1: Floats, u2: Floats) -> None:
        self.u1, self.u2, self.log_copula = u1, u2, np.zeros_like(u1)

    def derivatives(self) -> tuple[Floats, Floats]:
        return np.zeros_like(self.u1), np.zeros_like(self.u1)

    def margin_slopes(self) -> tuple[Floats, Floats]:
        return self.derivatives()


@attrs.frozen(slots=False)
class Independence(MaxStableFamily):
    """The family of independent sites. The separation of distinct sites is infinite."""

    anisotropic = False
    independent = True

    def separation(self, lags: Lags) -> Floats:
        return np.where(lags.distinct, np.inf, 0.0)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        return np.where(separation == 0, np.minimum(u1, u2), 0.0)

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _IndependentTerms(u1, u2)

    def sampler(self, lags: Lags) -> Sampler:
        return IndependentSampler(len(lags.distance))

    def missing(self) -> list[str]:
        return []
