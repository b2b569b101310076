"""Correlation models."""

from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.dependence.families.matern import matern
from maxstable.dependence.spatial.model import SpatialModel
from maxstable.dependence.spatial.parameters import parameter
from maxstable.exceptions import InputError


@attrs.frozen(slots=False, repr=False)
class CorrelationModel(SpatialModel):
    """Base class of the models of correlation as a function of distance.

    Between distinct sites, ``rho(d) = (1 - nugget) * correlation(d / range)``. A subclass defines
    `correlation`, and declares each further parameter with `parameter`. A parameter that is given
    is fixed; one left ``None`` is estimated.

    Parameters
    ----------
    range : float, optional
        The scale of distance, along `angle` if `ratio` is not 1. Estimated if ``None``.
    nugget : float or None, default 0
        The share of variance that even the nearest two sites do not have in common.
    angle : float or None, default 0
        The direction of anisotropy, in degrees anticlockwise from the x axis (east).
    ratio : float or None, default 1
        The range across that direction divided by the range along it.

    Examples
    --------
    >>> class Stable(ms.CorrelationModel):
    ...     smooth: float | None = ms.parameter(lower=0, upper=2)
    ...
    ...     def correlation(self, h):
    ...         return np.exp(-(h**self.smooth))
    >>> Stable(range=2, smooth=1)([0, 2]).round(3)
    array([1.   , 0.368])
    """

    _at_origin = 1.0

    def correlation(self, h: Floats) -> ArrayLike:
        """Return the correlation at scaled distances.

        Parameters
        ----------
        h : ndarray
            Positive distances, divided by `range`.

        Returns
        -------
        array_like
            The correlation without the nugget, shaped like `h`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define correlation(self, h).")

    def _curve(self, h: Floats) -> ArrayLike:
        return self.correlation(h)

    def _complete(self, curve: Floats, distinct: ArrayLike) -> Floats:
        valid = np.abs(curve) <= 1 + 1e-9
        if not valid.all():
            raise InputError(
                f"{self!r} gave a correlation of {curve[~valid][0]:g}; it must lie in [-1, 1]."
            )
        return np.where(distinct, (1 - self.nugget) * curve, 1.0) if self.nugget else curve


def _positional_nugget() -> Any:
    return parameter(0, 1, closed="left", default=0.0, start=0.02)


@attrs.frozen(slots=False, repr=False)
class WhittleMatern(CorrelationModel):
    """The Whittle-Matérn correlation model.

    At ``h = distance / range`` it is
    ``2 ** (1 - smooth) / Gamma(smooth) * h ** smooth * K_smooth(h)``.

    Parameters
    ----------
    range : float, optional
        The scale of distance, along `angle` if `ratio` is not 1. Estimated if ``None``.
    smooth : float, optional
        The smoothness, with ``0 < smooth <= 100``. Estimated if ``None``.
    nugget : float or None, default 0
        The share of variance that even the nearest two sites do not have in common.
    angle : float or None, default 0
        The direction of anisotropy, in degrees anticlockwise from the x axis (east).
    ratio : float or None, default 1
        The range across that direction divided by the range along it.

    Examples
    --------
    >>> ms.WhittleMatern(range=2, smooth=0.5)([0, 1, 2]).round(3)
    array([1.   , 0.607, 0.368])
    """

    smooth: float | None = parameter(lower=0, upper=100)
    nugget: float | None = _positional_nugget()

    def correlation(self, h: Floats) -> Floats:
        """Return the correlation at scaled distances.

        Parameters
        ----------
        h : ndarray
            Positive distances, divided by `range`.

        Returns
        -------
        ndarray
            The correlation without the nugget, shaped like `h`.
        """
        return matern(cast(float, self.smooth), np.asarray(h, dtype=float))


@attrs.frozen(slots=False, repr=False)
class Cauchy(CorrelationModel):
    """The Cauchy correlation model.

    At ``h = distance / range`` it is ``(1 + h ** 2) ** -smooth``.

    Parameters
    ----------
    range : float, optional
        The scale of distance, along `angle` if `ratio` is not 1. Estimated if ``None``.
    smooth : float, optional
        The exponent, with ``smooth > 0``. Estimated if ``None``.
    nugget : float or None, default 0
        The share of variance that even the nearest two sites do not have in common.
    angle : float or None, default 0
        The direction of anisotropy, in degrees anticlockwise from the x axis (east).
    ratio : float or None, default 1
        The range across that direction divided by the range along it.

    Examples
    --------
    >>> ms.Cauchy(range=2, smooth=0.5)([0, 1, 2]).round(3)
    array([1.   , 0.894, 0.707])
    """

    smooth: float | None = parameter(lower=0)
    nugget: float | None = _positional_nugget()

    def correlation(self, h: Floats) -> Floats:
        """Return the correlation at scaled distances.

        Parameters
        ----------
        h : ndarray
            Positive distances, divided by `range`.

        Returns
        -------
        ndarray
            The correlation without the nugget, shaped like `h`.
        """
        return np.exp(-np.log1p(np.square(h)) * self.smooth)


@attrs.frozen(slots=False, repr=False)
class PoweredExponential(CorrelationModel):
    """The powered exponential correlation model.

    At ``h = distance / range`` it is ``exp(-h ** smooth)``.

    Parameters
    ----------
    range : float, optional
        The scale of distance, along `angle` if `ratio` is not 1. Estimated if ``None``.
    smooth : float, optional
        The exponent, with ``0 < smooth <= 2``. Estimated if ``None``.
    nugget : float or None, default 0
        The share of variance that even the nearest two sites do not have in common.
    angle : float or None, default 0
        The direction of anisotropy, in degrees anticlockwise from the x axis (east).
    ratio : float or None, default 1
        The range across that direction divided by the range along it.

    Examples
    --------
    >>> ms.PoweredExponential(range=2, smooth=0.5)([0, 1, 2]).round(3)
    array([1.   , 0.493, 0.368])
    """

    smooth: float | None = parameter(lower=0, upper=2)
    nugget: float | None = _positional_nugget()

    def correlation(self, h: Floats) -> Floats:
        """Return the correlation at scaled distances.

        Parameters
        ----------
        h : ndarray
            Positive distances, divided by `range`.

        Returns
        -------
        ndarray
            The correlation without the nugget, shaped like `h`.
        """
        return np.exp(-(h ** cast(float, self.smooth)))
