"""Correlation models and variograms, and the check that one is valid."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import Frozen, fields_of
from maxstable._core.messages import listing
from maxstable._core.typing import Floats
from maxstable.dependence.parameters import (
    Unknown,
    declared_unknown,
    distance_unknown,
    parameter,
    trial_values,
)
from maxstable.dependence.sites import Lags
from maxstable.dependence.special import matern
from maxstable.exceptions import InputError

_PARAMETER_ORDER = {"range": 0, "nugget": 2, "angle": 3, "ratio": 4}
_ANGLE = Unknown("angle", -1e3, 1e3, (0.0, 0.8, 1.6, 2.4), math.degrees(1), log=False)
_RATIO = Unknown("ratio", math.log(1e-3), math.log(1e3), (-0.2, -1.0, 0.2, 1.0))


@attrs.frozen(slots=False, repr=False)
class SpatialModel(Frozen):
    """A function of distance over `range`, with a nugget and geometric anisotropy."""

    range: float | None = parameter(lower=0)
    nugget: float | None = parameter(0, 1, closed="left", default=0.0, start=0.02, kw_only=True)
    angle: float | None = parameter(default=0.0, kw_only=True)
    ratio: float | None = parameter(lower=0, default=1.0, kw_only=True)

    _at_origin: ClassVar[float]

    def __call__(self, distance: ArrayLike) -> Floats:
        """Evaluate the model at some distances.

        Parameters
        ----------
        distance : array_like
            Distances in the unit of `range`; along the direction `angle` if `ratio` is not 1.

        Returns
        -------
        ndarray
            The correlation or semivariance, shaped like `distance`.
        """
        if missing := missing_parameters(self):
            raise InputError(
                f"{type(self).__name__} has no value for {listing(missing)}. Give one, or use "
                "the fitted model of a process (its correlation_ or variogram_)."
            )
        lengths = check_distances(distance)
        return self._evaluate(lengths, lengths > 0)[()]

    def _curve(self, h: Floats) -> ArrayLike:
        """Evaluate the subclass's own formula."""
        raise NotImplementedError

    def _complete(self, curve: Floats, distinct: ArrayLike) -> Floats:
        """Check the formula's values, and apply the nugget between distinct sites."""
        raise NotImplementedError

    def _evaluate(self, distance: Floats, distinct: ArrayLike) -> Floats:
        assert self.range is not None
        h = np.ravel(distance / self.range)
        apart = h > 0
        everywhere = apart.all()
        # Many formulas are 0/0 at the origin, where the value is known anyway.
        values = self._formula(h if everywhere else np.where(apart, h, 1.0))
        if not everywhere:
            values = np.where(apart, values, self._at_origin)
        return self._complete(values.reshape(np.shape(distance)), distinct)

    def _formula(self, h: Floats) -> Floats:
        try:
            values = np.asarray(self._curve(h), dtype=float)
            if values.shape == h.shape:
                return values
            problem = f"returned shape {values.shape} for distances of shape {h.shape}"
        except (TypeError, ValueError) as error:
            if unset := [name for name, value in self.get_params().items() if value is None]:
                raise InputError(
                    f"{type(self).__name__} has no value for {listing(unset)} ({error}). Give "
                    "one, or declare the field with parameter(lower, upper) to have it estimated."
                ) from error
            problem = f"failed on an array of distances ({error})"
        raise InputError(
            f"{self!r} is not vectorised: it {problem}. Write the formula with NumPy functions, "
            "and numpy.where in place of if."
        )


def check_distances(distance: ArrayLike) -> Floats:
    """Return distances as an array of floats, checking that they are finite and not negative."""
    lengths = np.asarray(distance, dtype=float)
    valid = np.isfinite(lengths) & (lengths >= 0)
    if not valid.all():
        raise InputError(f"A distance must be finite and not negative, got {lengths[~valid][0]}.")
    return lengths


def at_lags(model: SpatialModel, lags: Lags) -> Floats:
    """Evaluate the model for pairs of sites."""
    if not is_anisotropic(model):
        return model._evaluate(lags.distance, lags.distinct)
    if len(lags.offsets) != 2:
        raise InputError(
            f"Anisotropy needs sites with 2 coordinates; these have {len(lags.offsets)}."
        )
    assert model.angle is not None
    east, north = lags.offsets
    cos, sin = math.cos(math.radians(model.angle)), math.sin(math.radians(model.angle))
    along, across = cos * east + sin * north, (cos * north - sin * east) / model.ratio
    return model._evaluate(np.sqrt(along * along + across * across), lags.distinct)


def is_anisotropic(model: SpatialModel) -> bool:
    """Return whether the model depends on direction as well as distance."""
    return model.ratio != 1


def is_multimodal(model: SpatialModel) -> bool:
    """Return whether the curve is not monotone (a hole effect), or levels off abruptly."""
    steps = np.diff(model._formula(np.linspace(0.25, 20, 80)))
    turns = steps.min() < -1e-9 and steps.max() > 1e-9
    return bool(turns or ((steps[1:] == 0) & (np.abs(steps[:-1]) > 1e-6)).any())


def missing_parameters(model: SpatialModel) -> list[str]:
    """Return the parameters left to estimate: range, the model's own, then the shared ones."""
    names = [
        field.name
        for field in fields_of(type(model))
        if getattr(model, field.name) is None and declared_unknown(field) is not None
    ]
    return sorted(names, key=lambda name: _PARAMETER_ORDER.get(name, 1))


def unknowns_of(model: SpatialModel, typical_distance: float) -> list[Unknown]:
    """Return an `Unknown` for each parameter that has no value."""
    if model.angle is None and not is_anisotropic(model):
        raise InputError(f"{model!r} has no direction to estimate; set ratio=None as well.")
    searches = {field.name: declared_unknown(field) for field in fields_of(type(model))} | {
        "range": distance_unknown("range", typical_distance),
        "angle": _ANGLE,
        "ratio": _RATIO,
    }
    return [search for name in missing_parameters(model) if (search := searches[name]) is not None]


def canonical_form(model: SpatialModel, estimated: list[str]) -> SpatialModel:
    """Return the same model with `angle` in [0, 180), and along the long axis if that is free."""
    if "angle" not in estimated:
        return model
    assert model.angle is not None
    assert model.range is not None
    assert model.ratio is not None
    if model.ratio > 1 and {"range", "ratio"} <= set(estimated):
        long = model.range * model.ratio
        return attrs.evolve(
            model, range=long, ratio=1 / model.ratio, angle=(model.angle + 90) % 180
        )
    return attrs.evolve(model, angle=model.angle % 180)


def _values_near_origin(model: SpatialModel) -> tuple[Floats, float]:
    """Return the model's formula at increasing tiny distances, and its required value at 0."""
    with np.errstate(all="ignore"):
        # A formula may be 0/0 at the origin, or go there as slowly as h ** 0.01.
        return model._formula(np.array([0.0, 1e-300, 1e-30, 1e-8, 1e-5])), model._at_origin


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


def check_correlation(model: CorrelationModel | VariogramModel) -> None:
    """Check that a correlation model or variogram is valid.

    The model must be vectorised, be 1 at distance 0 (a variogram, 0), and be positive definite
    in the plane (a variogram, conditionally negative definite). A parameter left ``None`` is
    tried at several values up to its bounds. Passing is evidence, not proof.

    Parameters
    ----------
    model : CorrelationModel or VariogramModel
        An instance of your subclass.

    Raises
    ------
    InputError
        If the model is invalid. The message says how.

    Examples
    --------
    >>> ms.check_correlation(ms.Cauchy())
    """
    if not isinstance(model, CorrelationModel | VariogramModel):
        raise TypeError(
            f"Expected an instance of CorrelationModel or VariogramModel, got {model!r}."
        )
    for trial in _trial_models(model):
        _check_origin(trial)
        _check_vectorised(trial)
        _check_definite(trial)


def _check_origin(model: SpatialModel) -> None:
    near, at_origin = _values_near_origin(model)
    known = near[np.isfinite(near)]
    if not len(known) or np.abs(known - at_origin).min() > 1e-3:
        found = f"{known[0]:g}" if len(known) else "not a number"
        raise InputError(
            f"{model!r} is not {at_origin:g} at distance 0: it is {found}. Leave a jump "
            "at the origin to the parameter nugget."
        )


def _trial_models(model: SpatialModel) -> Iterator[SpatialModel]:
    model = attrs.evolve(model, range=1.0, nugget=0.0, angle=0.0, ratio=1.0)
    for values in trial_values(unknowns_of(model, 1.0)):
        yield attrs.evolve(model, **values)


def _check_vectorised(model: SpatialModel) -> None:
    distances = np.geomspace(0.01, 30, 9)
    if not np.allclose(model(distances), [model(distance) for distance in distances]):
        raise InputError(
            f"{model!r} is not vectorised: its value at one distance depends on the other "
            "distances in the array."
        )


def _check_definite(model: SpatialModel) -> None:
    grid = np.mgrid[:12, :12].reshape(2, -1).T
    lags = np.linalg.norm(grid[:, None] - grid, axis=-1)
    for spacing in np.geomspace(0.02, 5, 9):
        matrix: Floats = model(spacing * lags)
        if isinstance(model, VariogramModel):
            matrix = matrix[0] + matrix[:, :1] - matrix
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] < -1e-8 * eigenvalues[-1]:
            raise InputError(
                f"{model!r} is not positive definite in the plane: on a grid of spacing "
                f"{spacing:.2g} its covariance matrix has the eigenvalue {eigenvalues[0]:.3g}."
            )
