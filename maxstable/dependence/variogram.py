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
    """Base class of the semivariogram models.

    Between distinct sites, ``gamma(d) = nugget + variogram(d / range)``. A subclass defines
    `variogram`, and declares each further parameter with `parameter`. A parameter that is given is
    fixed; one left ``None`` is estimated.

    Parameters
    ----------
    range : float, optional
        The scale of distance, along `angle` if `ratio` is not 1. Estimated if ``None``.
    nugget : float or None, default 0
        The semivariance between even the nearest two sites. It has no upper bound.
    angle : float or None, default 0
        The direction of anisotropy, in degrees anticlockwise from the x axis (east).
    ratio : float or None, default 1
        The range across that direction divided by the range along it.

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
        """Return the semivariance, half the variance of an increment, at scaled distances.

        Parameters
        ----------
        h : ndarray
            Positive distances, divided by `range`.

        Returns
        -------
        array_like
            The semivariance without the nugget, shaped like `h`.
        """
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
    """The power semivariogram.

    At ``h = distance / range`` it is ``h ** smooth``.

    Parameters
    ----------
    range : float, optional
        The scale of distance, along `angle` if `ratio` is not 1. Estimated if ``None``.
    smooth : float, optional
        The exponent, with ``0 < smooth <= 2``. Estimated if ``None``.
    nugget : float or None, default 0
        The semivariance between even the nearest two sites. It has no upper bound.
    angle : float or None, default 0
        The direction of anisotropy, in degrees anticlockwise from the x axis (east).
    ratio : float or None, default 1
        The range across that direction divided by the range along it.

    Examples
    --------
    >>> ms.PowerVariogram(range=2, smooth=1)([0, 1, 4])
    array([0. , 0.5, 2. ])
    """

    smooth: float | None = parameter(lower=0, upper=2)

    def variogram(self, h: Floats) -> Floats:
        """Return the semivariance at scaled distances.

        Parameters
        ----------
        h : ndarray
            Positive distances, divided by `range`.

        Returns
        -------
        ndarray
            The semivariance without the nugget, shaped like `h`.
        """
        return h ** cast(float, self.smooth)
