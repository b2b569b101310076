"""The pair law of Schlather's process."""

from typing import Any

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel
from maxstable.dependence.families.base import (
    MaxStableFamily,
    PairTerms,
    check_model,
    decorrelation,
    ordered,
)
from maxstable.dependence.sampling.schlather import SchlatherStorms
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import at_lags


class _Terms(PairTerms):
    """``V1 V2 - V12 = s B / 4``, ``B = 1 + (u1 + u2) t + (2 - s) q (1 + 2 t)``.

    Here ``s = 1 - rho``, ``1 / t² = r² = (u1 - u2)² + 2 s u1 u2`` and ``q = u1 u2 t²``: a sum of
    positive terms, so nothing cancels near complete dependence.
    """

    def __init__(self, u1: Floats, u2: Floats, s: Floats) -> None:
        self.u1, self.u2, self._s = u1, u2, s
        product, total = u1 * u2, u1 + u2
        squared = np.square(u1 - u2) + 2 * s * product
        self._r = r = np.sqrt(squared)
        self._t = t = 1 / r
        self._q = q = product / squared
        self._sum_t, self._cq, self._odd = total * t, (2 - s) * q, 2 * t + 1
        self._last = self._cq * self._odd
        self._b = self._sum_t + self._last + 1
        self.log_copula = np.log(self._b * (s / 4)) + (total - r) * 0.5

    def derivatives(self) -> tuple[Floats, Floats]:
        sq, cq, last = self._s * self._q, self._cq, self._last
        ratio, growth = sq / self._b, sq * self._r * 0.5
        # With B' and B'' in log s: -B' = sq first, and B'' - B' = sq² second.
        first = last * 3 + self._sum_t + self._odd - cq
        second = (last * 2 + first + self._odd) * 3 - cq * 4 - 2
        fall = ratio * first
        drop = fall + growth
        return 1 - drop, (ratio * second + growth) * sq - fall * fall - drop

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        u1, u2, t = self.u1, self.u2, self._t
        lead1, lead2 = (u1 - u2 + self._s * u2) * t, (u2 - u1 + self._s * u1) * t
        return (1 + lead1) / 2, (1 + lead2) / 2, 2 * self._cq * t / self._b, 1 - 3 * u1 * t * lead1


@attrs.frozen(slots=False)
class Schlather(MaxStableFamily):
    """The separation is ``1 - rho``."""

    correlation: CorrelationModel

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        high, low = ordered(u1, u2)
        k = low / high
        return low * (2 - separation) / (1 + k + np.sqrt(np.square(1 - k) + 2 * separation * k))

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _Terms(u1, u2, separation)

    def sampler(self, lags: Lags) -> SchlatherStorms:
        return SchlatherStorms(at_lags(self.correlation, lags), 1.0, repr(self.correlation))
