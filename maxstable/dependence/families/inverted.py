"""The inverted Brown-Resnick copula (Wadsworth and Tawn 2012)."""

from typing import Any

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.families.base import Family, PairTerms, ordered
from maxstable.dependence.families.husler_reiss import BrownResnick
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.variogram import VariogramModel


def _opposite(rate: Any) -> Floats:
    """Return the rate ``v`` with ``exp(-v) = 1 - exp(-rate)``."""
    return np.log1p(1 / np.expm1(np.clip(rate, 1e-300, 230)))


class _Terms(PairTerms):
    def __init__(self, upright: PairTerms, first: Floats, second: Floats) -> None:
        self._upright, self._first, self._second = upright, first, second
        self.log_copula = upright.log_copula

    def derivatives(self) -> tuple[Floats, Floats]:
        return self._upright.derivatives()

    def margin_slopes(self) -> tuple[Floats, Floats]:
        first, second = self._upright.margin_slopes()
        return first * self._first, second * self._second


@attrs.frozen
class _Sampler(Sampler):
    upright: Sampler

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        years = 1 / _opposite(1 / self.upright.draw(n, rng))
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
    def _upright(self) -> BrownResnick:
        return BrownResnick(self.variogram)

    def separation(self, lags: Lags) -> Floats:
        return self._upright.separation(lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        # Inverting both sites does not change the covariance of their exceedance indicators.
        high, low = ordered(np.minimum(u1, 230), np.minimum(u2, 230))
        upright = self._upright.overlap(_opposite(u1), _opposite(u2), separation)
        return np.log1p(np.expm1(upright) * np.expm1(high) * np.expm1(low))

    def prepare(self, rates: Floats) -> Floats:
        """Return each observation's complementary rate ``v``, and ``d log v / d log u``."""
        opposite = _opposite(rates)
        return np.array([opposite, -rates * np.expm1(opposite) / opposite])

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _Terms(self._upright.terms(u1[0], u2[0], separation), u1[1], u2[1])

    def sampler(self, lags: Lags) -> Sampler:
        return _Sampler(self._upright.sampler(lags))
