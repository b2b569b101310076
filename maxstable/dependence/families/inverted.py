"""The inverted Brown-Resnick copula (Wadsworth and Tawn 2012)."""

from typing import Any

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.families.base import Family, PairTerms, larger_and_smaller
from maxstable.dependence.families.husler_reiss import BrownResnick
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.variogram import VariogramModel


def _complement_rate(rate: Any) -> Floats:
    """Return the rate ``v`` with ``exp(-v) = 1 - exp(-rate)``."""
    return np.log1p(1 / np.expm1(np.clip(rate, 1e-300, 230)))


class _InvertedTerms(PairTerms):
    def __init__(self, original: PairTerms, first: Floats, second: Floats) -> None:
        self._original, self._first, self._second = original, first, second
        self.log_copula = original.log_copula

    def derivatives(self) -> tuple[Floats, Floats]:
        return self._original.derivatives()

    def margin_slopes(self) -> tuple[Floats, Floats]:
        first, second = self._original.margin_slopes()
        return first * self._first, second * self._second


@attrs.frozen
class _InvertedSampler(Sampler):
    original: Sampler

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        years = 1 / _complement_rate(1 / self.original.draw(n, rng))
        return years if floor is None else np.maximum(years, floor)


@attrs.frozen(slots=False)
class InvertedBrownResnick(Family):
    """The copula of ``1 - F`` under Brown-Resnick, which swaps its upper and lower tails."""

    variogram: VariogramModel

    kind = "inverted"
    linear_power = BrownResnick.linear_power

    def __attrs_post_init__(self) -> None:
        BrownResnick(self.variogram)  # It checks the variogram.

    @property
    def _original(self) -> BrownResnick:
        return BrownResnick(self.variogram)

    def separation(self, lags: Lags) -> Floats:
        return self._original.separation(lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        # Inverting both sites does not change the covariance of their exceedance indicators.
        high, low = larger_and_smaller(np.minimum(u1, 230), np.minimum(u2, 230))
        original = self._original.overlap(_complement_rate(u1), _complement_rate(u2), separation)
        return np.log1p(np.expm1(original) * np.expm1(high) * np.expm1(low))

    def prepare(self, rates: Floats) -> Floats:
        """Return each observation's complementary rate ``v``, and ``d log v / d log u``."""
        opposite = _complement_rate(rates)
        return np.array([opposite, -rates * np.expm1(opposite) / opposite])

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _InvertedTerms(self._original.terms(u1[0], u2[0], separation), u1[1], u2[1])

    def sampler(self, lags: Lags) -> Sampler:
        return _InvertedSampler(self._original.sampler(lags))
