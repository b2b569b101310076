"""Variograms, for the Brown-Resnick process."""

from typing import cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.dependence.spatial.model import SpatialModel
from maxstable.dependence.spatial.parameters import parameter
from maxstable.exceptions import InputError


@attrs.frozen(slots=False, repr=False)
class VariogramModel(SpatialModel):
    """``gamma(d) = nugget + variogram(d / range)`` between distinct sites: a semivariogram.

    A subclass defines `variogram`, and declares each further parameter with `parameter`.
    `range`, `angle` and `ratio` are as in `CorrelationModel`; `nugget` has no upper bound.

    Examples
    --------
    >>> class Logarithmic(ms.VariogramModel):
    ...     def variogram(self, h):
    ...         return np.log1p(h)
    >>> Logarithmic(range=2)([0, 2]).round(3)
    array([0.   , 0.693])
    """

    nugget: float | None = parameter(0, closed="left", default=0.0, start=0.02, kw_only=True)

    _at_origin = 0.0

    def variogram(self, h: Floats) -> ArrayLike:
        """Half the variance of an increment, at an array `h` of positive distances over `range`."""
        raise NotImplementedError(f"{type(self).__name__} must define variogram(self, h).")

    def _curve(self, h: Floats) -> ArrayLike:
        return self.variogram(h)

    def _complete(self, curve: Floats, distinct: ArrayLike) -> Floats:
        valid = np.isfinite(curve) & (curve >= 0)
        if not valid.all():
            raise InputError(
                f"{self!r} gave a semivariance of {curve[~valid][0]:g}; "
                "it must be finite and not negative."
            )
        return np.where(distinct, self.nugget + curve, 0.0) if self.nugget else curve


@attrs.frozen(slots=False, repr=False)
class PowerVariogram(VariogramModel):
    """``h ** smooth``, ``0 < smooth <= 2``.

    See `VariogramModel` for the other parameters.

    Examples
    --------
    >>> ms.PowerVariogram(range=2, smooth=1)([0, 1, 4])
    array([0. , 0.5, 2. ])
    """

    smooth: float | None = parameter(lower=0, upper=2)

    def variogram(self, h: Floats) -> Floats:
        """The semivariance at distances over `range`."""
        return h ** cast(float, self.smooth)
