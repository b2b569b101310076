"""An adapter from a user's `CopulaFamily` to the `Family` interface."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from maxstable._core.estimator import fields_of
from maxstable._core.messages import listing
from maxstable._core.typing import Floats
from maxstable.dependence.copula_family import CopulaFamily
from maxstable.dependence.correlation import CorrelationModel, PoweredExponential
from maxstable.dependence.families.base import (
    Family,
    PairTerms,
    check_model,
    decorrelation,
    floor_rates,
)
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.model import SpatialModel, at_lags
from maxstable.dependence.spatial.parameters import STEP, Unknown, declared_unknown
from maxstable.exceptions import InputError

#: Below these values of a pair's larger and smaller rate, ``C - u v`` is lost to rounding.
_RATE_FLOORS = (1e-10, 1e-13)
_RATE_LIMITS = (1e-15, 50.0)
_MIN_SEPARATION = 1e-12


def evaluate_formula(formula: Callable[..., Any], u: Any, v: Any, rho: Any) -> Floats:
    """Call a family's `cdf` or `logpdf`, and check that it gives a number for each pair."""
    u, v, rho = np.broadcast_arrays(u, v, rho)
    name = formula.__qualname__
    try:
        with np.errstate(all="ignore"):
            values = np.array(formula(u.flatten(), v.flatten(), rho.flatten()), dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} failed on arrays ({error}). It must be vectorised: write it with NumPy "
            "functions, and numpy.where in place of if."
        ) from error
    if values.shape != (u.size,):
        raise InputError(f"{name} is not vectorised: it gave shape {values.shape} for {(u.size,)}.")
    if np.isnan(values).any():
        at = np.isnan(values).argmax()
        advice = " If it uses rho, give CustomCopula a correlation." * int(np.isnan(rho.flat[at]))
        raise InputError(
            f"{name} is not a number at u = {u.flat[at]:.16g}, v = {v.flat[at]:.16g}, "
            f"rho = {rho.flat[at]:.16g}.{advice}"
        )
    return values.reshape(u.shape)


def draw_uniform(family: CopulaFamily, n: int, rho: Floats, rng: np.random.Generator) -> Floats:
    """Call a family's `sample`, and check that it gives `n` rows of probabilities."""
    name = family.sample.__qualname__
    uniform = np.asarray(family.sample(n, rho.copy(), rng), dtype=float)
    if uniform.shape != (n, len(rho)):
        raise InputError(f"{name} gave shape {uniform.shape}, where {(n, len(rho))} was asked for.")
    if not (inside := (uniform >= 0) & (uniform <= 1)).all():
        raise InputError(f"{name} gave {uniform[~inside][0]:g}; its values must lie in [0, 1].")
    return uniform


def unknowns_of_family(family: CopulaFamily) -> list[Unknown]:
    """Return an `Unknown` for each of the family's parameters that has no value."""
    blank = [field for field in fields_of(type(family)) if getattr(family, field.name) is None]
    # A finite difference at the edge of the search must not step past a bound.
    return [
        attrs.evolve(unknown, low=unknown.low + 2 * STEP, high=unknown.high - 2 * STEP)
        for unknown in map(declared_unknown, blank)
        if unknown is not None
    ]


class _CustomTerms(PairTerms):
    """The log density of a user's copula, with derivatives by finite differences."""

    def __init__(
        self, log_density: Callable[..., Floats], u1: Floats, u2: Floats, s: Floats
    ) -> None:
        self._log_density, self.u1, self.u2, self._s = log_density, u1, u2, s
        self.log_copula = log_density(u1, u2, s)

    def derivatives(self) -> tuple[Floats, Floats]:
        # One-sided differences, since the family may be undefined at a negative correlation.
        near, far = (
            self._log_density(self.u1, self.u2, self._s * np.exp(-k * STEP)) - self.log_copula
            for k in (1, 2)
        )
        return (far - 4 * near) / (2 * STEP), (far - 2 * near) / STEP**2

    def margin_slopes(self) -> tuple[Floats, Floats]:
        density, u1, u2, s, up = self._log_density, self.u1, self.u2, self._s, np.exp(STEP)
        first = density(u1 * up, u2, s) - density(u1 / up, u2, s)
        second = density(u1, u2 * up, s) - density(u1, u2 / up, s)
        return first / (2 * STEP), second / (2 * STEP)


@attrs.frozen(eq=False)
class _CustomSampler(Sampler):
    family: CopulaFamily
    rho: Floats

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        years = -1 / np.log(draw_uniform(self.family, n, self.rho, rng).clip(1e-300, 1 - 1e-16))
        return years if floor is None else np.maximum(years, floor)


@attrs.frozen(slots=False)
class Custom(Family):
    """A user's copula. The separation is ``1 - rho``; ``rho`` is NaN with no correlation model."""

    family: CopulaFamily
    correlation: CorrelationModel | None

    def __attrs_post_init__(self) -> None:
        check_model("family", self.family, CopulaFamily, "MyFamily")
        if self.correlation is not None:
            check_model("correlation", self.correlation, CorrelationModel, "WhittleMatern")
            if shared := self.family.get_params().keys() & self.correlation.get_params().keys():
                raise InputError(
                    f"{self.kind} and {type(self.correlation).__name__} both have a parameter "
                    f"{listing(sorted(shared))}; rename that of {self.kind}."
                )

    @property
    def kind(self) -> str:  # type: ignore[override]
        return type(self.family).__name__

    def separation(self, lags: Lags) -> Floats:
        if self.correlation is None:
            return np.where(lags.distinct, 1.0, 0.0)
        return decorrelation(self.correlation, lags)

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        high, low = _RATE_FLOORS
        v1, v2, factor = floor_rates(u1, u2, high, low)
        depth = np.minimum(np.maximum(u1, u2) / high, 1)
        if np.any(depth < 1):
            # Extrapolate the decay of dependence at its last resolved rate (Ledford and Tawn 1996).
            last, before = (
                np.abs(self._overlap(u, u, separation)) + 1e-300 for u in (high, 4 * high)
            )
            factor = factor * depth ** np.clip(np.log(before / last) / np.log(4) - 1, 0, 1)
        return factor * self._overlap(v1, v2, separation)

    def terms(self, u1: Floats, u2: Floats, separation: Floats) -> PairTerms:
        return _CustomTerms(self._log_density, u1, u2, separation)

    def sampler(self, lags: Lags) -> Sampler:
        if self.correlation is None:
            return _CustomSampler(self.family, np.full(lags.distance.shape, np.nan))
        return _CustomSampler(self.family, at_lags(self.correlation, lags))

    def pair_unknowns(self) -> list[Unknown]:
        return unknowns_of_family(self.family)

    def filled(self, values: dict[str, float]) -> Self:
        own = {unknown.name: values[unknown.name] for unknown in self.pair_unknowns()}
        rest = {name: values[name] for name in values.keys() - own.keys()}
        correlation = self.correlation and attrs.evolve(self.correlation, **rest)
        return type(self)(attrs.evolve(self.family, **own), correlation)  # type: ignore[misc]

    def values(self, names: list[str]) -> list[float]:
        own = [name for name in names if name in self.family.get_params()]
        rest = [name for name in names if name not in own]
        return super().values(rest) + [getattr(self.family, name) for name in own]

    @property
    def _model(self) -> tuple[str, SpatialModel]:
        # With no correlation model, use a placeholder that has nothing to estimate.
        return "correlation", self.correlation or PoweredExponential(range=1, smooth=1)

    def _overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        u, v = _uniform(u1), _uniform(u2)
        both = evaluate_formula(self.family.cdf, u, v, self._rho(separation))
        return np.log(np.clip(both, 1e-300, np.minimum(u, v)) / (u * v))

    def _log_density(self, u1: Floats, u2: Floats, separation: Floats) -> Floats:
        return evaluate_formula(
            self.family.logpdf, _uniform(u1), _uniform(u2), self._rho(separation)
        )

    def _rho(self, separation: Any) -> Floats:
        if self.correlation is None:
            return np.full(np.shape(separation), np.nan)
        return 1 - np.maximum(separation, _MIN_SEPARATION)


def _uniform(rates: Floats) -> Floats:
    """Return ``exp(-rates)``, strictly between 0 and 1."""
    return np.exp(-np.clip(rates, *_RATE_LIMITS))
