"""The bivariate distribution of Schlather's process."""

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
    larger_and_smaller,
)
from maxstable.dependence.sampling.schlather import SchlatherSampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import at_lags


class _SchlatherTerms(PairTerms):
    """Schlather's log density, from ``V1 V2 - V12 = s B / 4``.

    Here ``B = 1 + (u1 + u2) t + (2 - s) q (1 + 2 t)``, ``s = 1 - rho``, ``q = u1 u2 t²`` and
    ``1 / t² = r² = (u1 - u2)² + 2 s u1 u2``. All terms are positive, so nothing cancels near
    complete dependence.
    """

    def __init__(self, u1: Floats, u2: Floats, s: Floats) -> None:
        self.u1, self.u2, self._s = u1, u2, s
        total, sq, squared = u1 + u2, u1 * u2, u1 - u2
        sq *= s
        squared *= squared
        squared += 2 * sq
        sq /= squared
        self._r = r = np.sqrt(squared, out=squared)
        self._sq, self._cq = sq, sq * ((2 - s) / s)
        self._odd = odd = 2 / r
        odd += 1
        self._last = self._cq * odd
        self._b = b = total / r
        b += self._last
        b += 1
        self.log_copula = np.log(b * (s / 4))
        total -= r
        total *= 0.5
        self.log_copula += total

    def derivatives(self) -> tuple[Floats, Floats]:
        sq, cq, b = self._sq, self._cq, self._b
        # With B' and B'' in log s: -B' = sq first, and B'' - B' = sq² second.
        extra = 2 * self._last
        extra += self._odd
        first = b + extra
        first -= cq
        first -= 1
        second = extra
        second += first
        second *= 3
        second -= 4 * cq
        second -= 2
        ratio, drop = sq / b, sq * self._r
        drop *= 0.5
        first *= ratio
        second *= ratio
        second += drop
        second *= sq
        drop += first
        second -= drop
        first *= first
        second -= first
        return 1 - drop, second

    def partials(self) -> tuple[Floats, Floats, Floats, Floats]:
        u1, u2, t = self.u1, self.u2, 1 / self._r
        lead1, lead2 = (u1 - u2 + self._s * u2) * t, (u2 - u1 + self._s * u1) * t
        return (1 + lead1) / 2, (1 + lead2) / 2, 2 * self._cq * t / self._b, 1 - 3 * u1 * t * lead1


@attrs.frozen(slots=False)
class Schlather(MaxStableFamily):
    """Schlather's family. The separation is ``1 - rho``."""

    correlation: CorrelationModel

    block_terms = 32_000  # Its terms are so cheap that memory access limits the speed.

    def __attrs_post_init__(self) -> None:
        check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")

    def separation(self, lags: Lags) -> Floats:
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        high, low = larger_and_smaller(u1, u2)
        k = low / high
        return low * (2 - separation) / (1 + k + np.sqrt(np.square(1 - k) + 2 * separation * k))

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _SchlatherTerms(u1, u2, separation)

    def sampler(self, lags: Lags) -> SchlatherSampler:
        return SchlatherSampler(at_lags(self.correlation, lags), 1.0, repr(self.correlation))
