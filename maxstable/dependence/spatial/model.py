"""What correlation models and variograms share: range, nugget and anisotropy."""

import math
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import Frozen, fields_of
from maxstable._core.messages import listing
from maxstable._core.typing import Floats
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.parameters import (
    Unknown,
    declared_unknown,
    distance_unknown,
    parameter,
)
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


def near_origin(model: SpatialModel) -> tuple[Floats, float]:
    """Return the model's formula at increasing tiny distances, and its required value at 0."""
    with np.errstate(all="ignore"):
        # A formula may be 0/0 at the origin, or go there as slowly as h ** 0.01.
        return model._formula(np.array([0.0, 1e-300, 1e-30, 1e-8, 1e-5])), model._at_origin
