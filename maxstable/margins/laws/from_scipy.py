"""Any continuous distribution of SciPy's, as a law."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.margins.laws.base import Law

#: Rates, evenly spaced in their logarithm, between which the growth of the tail is measured.
_TAIL_RATES = np.exp([-15.0, -20.0, -25.0])


@attrs.frozen(eq=False)
class ScipyLaw(Law):
    """A distribution of the reading itself, whichever of its tails is the extreme one.

    Attributes
    ----------
    family : scipy.stats.rv_continuous
    parameters : ndarray
        The family's arguments along the last axis. The last of them go by `keywords`.
    """

    family: Any
    parameters: Floats
    keywords: tuple[str, ...]

    @classmethod
    def from_frozen(cls, frozen: Sequence[Any], n_sites: int, **convention: Any) -> Self:
        """The law, periods by sites, of one frozen distribution for each period."""
        first, unknown = frozen[0], np.empty(0)
        if not hasattr(getattr(first, "dist", None), "logpdf"):
            raise TypeError(
                "A margin's distribution must return a frozen continuous distribution of "
                f"scipy.stats, such as gumbel_r(loc, scale); got {first!r}."
            )
        rows = [
            [np.broadcast_to(p, n_sites) for p in (*each.args, *each.kwds.values())]
            for each in frozen
        ]
        parameters = np.array(rows, dtype=float).reshape(len(frozen), -1, n_sites).mT
        law = cls(unknown, unknown, unknown, first.dist, parameters, (*first.kwds,), **convention)
        mild, location, severe = (law.level(np.exp(-g)) for g in (-0.5, 0.0, 0.5))
        with np.errstate(divide="ignore", invalid="ignore"):
            near, far = np.diff([law.level(rate) for rate in _TAIL_RATES], axis=0)
            shape = np.nan_to_num(np.log(far / near) / 5, nan=-1.0, neginf=-1.0)
        return attrs.evolve(law, location=location, scale=np.abs(severe - mild), shape=shape)

    def rate(self, level: ArrayLike) -> Floats:
        """``-log P(milder)``, from whichever tail keeps the precision."""
        milder, passed = (self._call(name, level) for name in ("cdf", "sf")[:: self.sign])
        with np.errstate(divide="ignore"):
            return np.where(passed < 0.5, -np.log1p(-passed), -np.log(milder))

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`, unrounded."""
        u, (mild, extreme) = np.asarray(rate, dtype=float), ("ppf", "isf")[:: self.sign]
        return np.where(u < 1, self._call(extreme, -np.expm1(-u)), self._call(mild, np.exp(-u)))

    def unrounded_log_density(self, level: Floats) -> Floats:
        """SciPy's ``logpdf``."""
        return self._call("logpdf", level)

    def _call(self, method: str, x: ArrayLike) -> Floats:
        arguments = np.moveaxis(self.parameters, -1, 0)
        by_position = len(arguments) - len(self.keywords)
        by_name = dict(zip(self.keywords, arguments[by_position:], strict=True))
        with np.errstate(all="ignore"):
            return getattr(self.family, method)(x, *arguments[:by_position], **by_name)
