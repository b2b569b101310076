"""User-defined copulas: the base class, its adapter, its check and its estimator."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.estimator import Frozen, fields_of
from maxstable._core.messages import listing
from maxstable._core.typing import Coordinates, Floats
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.correlation import (
    CorrelationModel,
    PoweredExponential,
    SpatialModel,
    at_lags,
)
from maxstable.dependence.family import Family, PairTerms, check_model, decorrelation, floor_rates
from maxstable.dependence.parameters import STEP, Unknown, declared_unknown, trial_values
from maxstable.dependence.sampling import Sampler
from maxstable.dependence.sites import Lags, PairWeights
from maxstable.exceptions import InputError

#: Below these values of a pair's larger and smaller rate, ``C - u v`` is lost to rounding.
_RATE_FLOORS = (1e-10, 1e-13)
_RATE_LIMITS = (1e-15, 50.0)
_MIN_SEPARATION = 1e-12

#: The correlations, quantile levels and number of draws with which `check_copula` tests a family.
_CHECK_RHO = np.array([[1.0, 0.8, 0.2], [0.8, 1.0, 0.5], [0.2, 0.5, 1.0]])
_CHECK_LEVELS = np.array([0.05, 0.2, 0.5, 0.8, 0.95])
_CHECK_DRAWS = 20_000


# It has no arguments; the validator sees only the `*args, **kwargs` of `Frozen.__new__`.
class CopulaFamily(Frozen):  # numpydoc ignore=PR01
    """Base class for your own copula: a bivariate distribution function, density and sampler.

    ``C(u, v) = P(U <= u, V <= v)`` for two sites whose values are uniform, with the extreme ones
    near 1. It must be symmetric in the two. It may depend on where they are through ``rho``, the
    value of a `CorrelationModel` for the pair. A subclass defines the three methods, and declares
    each parameter with `parameter`. No derivative is needed.

    Fit it with `CustomCopula`, and test it with `check_copula`.

    Notes
    -----
    Floating point cannot resolve `cdf` beyond about 1 in 10¹⁰, and pricing extrapolates from there.
    That matters only for uncapped payouts with shapes from about 0.4, whose correlations then come
    out slightly low.

    References
    ----------
    Nelsen, *An Introduction to Copulas* (2006).

    Examples
    --------
    >>> class Clayton(ms.CopulaFamily):
    ...     theta: float | None = ms.parameter(lower=0, upper=10)
    ...
    ...     def cdf(self, u, v, rho):
    ...         return (u**-self.theta + v**-self.theta - 1) ** (-1 / self.theta)
    ...
    ...     def logpdf(self, u, v, rho):
    ...         inner = (1 + 2 * self.theta) * np.log(self.cdf(u, v, rho))
    ...         return np.log1p(self.theta) + inner - (1 + self.theta) * np.log(u * v)
    ...
    ...     def sample(self, n, rho, rng):
    ...         frailty = rng.gamma(1 / self.theta, size=(n, 1))
    ...         return (1 + rng.exponential(size=(n, len(rho))) / frailty) ** (-1 / self.theta)
    >>> ms.check_copula(Clayton())
    """

    def cdf(self, u: Floats, v: Floats, rho: Floats) -> ArrayLike:
        """Return the bivariate distribution function ``C(u, v)``.

        Parameters
        ----------
        u, v : ndarray
            The uniform values at the two sites of each pair.
        rho : ndarray
            The correlation model's value for each pair. All three arrays have the same shape.

        Returns
        -------
        array_like
            ``P(U <= u, V <= v)`` for each pair.
        """
        raise NotImplementedError(f"{type(self).__name__} must define cdf(self, u, v, rho).")

    def logpdf(self, u: Floats, v: Floats, rho: Floats) -> ArrayLike:
        """Return the log of the copula density.

        Parameters
        ----------
        u, v : ndarray
            The uniform values at the two sites of each pair.
        rho : ndarray
            The correlation model's value for each pair. All three arrays have the same shape.

        Returns
        -------
        array_like
            The log of ``d²C / du dv`` for each pair.
        """
        raise NotImplementedError(f"{type(self).__name__} must define logpdf(self, u, v, rho).")

    def sample(self, n: int, rho: Floats, rng: np.random.Generator) -> ArrayLike:
        """Draw from the copula at all sites jointly.

        Parameters
        ----------
        n : int
            The number of years to draw.
        rho : ndarray of shape (K, K)
            The correlation model's value for each pair of sites.
        rng : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        array_like of shape (n, K)
            Values that are uniform on [0, 1] at each site.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(self, n, rho, rng).")


def _evaluate_formula(formula: Callable[..., Any], u: Any, v: Any, rho: Any) -> Floats:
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


def _draw_uniform(family: CopulaFamily, n: int, rho: Floats, rng: np.random.Generator) -> Floats:
    """Call a family's `sample`, and check that it gives `n` rows of probabilities."""
    name = family.sample.__qualname__
    uniform = np.asarray(family.sample(n, rho.copy(), rng), dtype=float)
    if uniform.shape != (n, len(rho)):
        raise InputError(f"{name} gave shape {uniform.shape}, where {(n, len(rho))} was asked for.")
    if not (inside := (uniform >= 0) & (uniform <= 1)).all():
        raise InputError(f"{name} gave {uniform[~inside][0]:g}; its values must lie in [0, 1].")
    return uniform


def _unknowns_of_family(family: CopulaFamily) -> list[Unknown]:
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
        years = -1 / np.log(_draw_uniform(self.family, n, self.rho, rng).clip(1e-300, 1 - 1e-16))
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
        return _unknowns_of_family(self.family)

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
        both = _evaluate_formula(self.family.cdf, u, v, self._rho(separation))
        return np.log(np.clip(both, 1e-300, np.minimum(u, v)) / (u * v))

    def _log_density(self, u1: Floats, u2: Floats, separation: Floats) -> Floats:
        return _evaluate_formula(
            self.family.logpdf, _uniform(u1), _uniform(u2), self._rho(separation)
        )

    def _rho(self, separation: Any) -> Floats:
        if self.correlation is None:
            return np.full(np.shape(separation), np.nan)
        return 1 - np.maximum(separation, _MIN_SEPARATION)


def _uniform(rates: Floats) -> Floats:
    """Return ``exp(-rates)``, strictly between 0 and 1."""
    return np.exp(-np.clip(rates, *_RATE_LIMITS))


def check_copula(family: CopulaFamily) -> None:
    """Check that a `CopulaFamily` is a valid copula.

    `cdf` must be symmetric with uniform margins, `logpdf` must be the log of its mixed derivative,
    and the draws of `sample` must follow it. Each is tried at correlations of 0.2, 0.5 and 0.8, and
    a parameter left ``None`` at several values. Passing is evidence, not proof.

    Parameters
    ----------
    family : CopulaFamily
        An instance of your subclass.

    Raises
    ------
    InputError
        If the family is invalid. The message says how.

    Examples
    --------
    >>> class Careless(ms.CopulaFamily):
    ...     def cdf(self, u, v, rho):
    ...         return u * v * rho
    >>> ms.check_copula(Careless())
    Traceback (most recent call last):
    maxstable.exceptions.InputError: Careless() does not have uniform margins: ...
    """
    if not isinstance(family, CopulaFamily):
        raise TypeError(f"Expected an instance of a subclass of CopulaFamily, got {family!r}.")
    for values in trial_values(_unknowns_of_family(family)):
        trial = attrs.evolve(family, **values)  # type: ignore[misc]
        _check_distribution(trial)
        _check_density(trial)
        _check_sampler(trial)


def _check_points() -> tuple[Floats, ...]:
    return tuple(np.meshgrid(_CHECK_LEVELS, _CHECK_LEVELS, _CHECK_RHO[np.triu_indices(3, 1)]))


def _check_distribution(family: CopulaFamily) -> None:
    u, v, rho = _check_points()
    margin = _evaluate_formula(family.cdf, u, 1 - 1e-12, rho)
    _require_close(family, "does not have uniform margins: cdf(u, 1) against u", margin, u, 1e-9)
    there, back = _evaluate_formula(family.cdf, u, v, rho), _evaluate_formula(family.cdf, v, u, rho)
    _require_close(family, "is not symmetric: cdf(u, v) against cdf(v, u)", there, back, 1e-9)


def _check_density(family: CopulaFamily) -> None:
    u, v, rho = _check_points()
    step = 1e-4
    corners = [
        i * j * _evaluate_formula(family.cdf, u + i * step, v + j * step, rho)
        for i in (-1, 1)
        for j in (-1, 1)
    ]
    expected = np.sum(corners, axis=0) / (2 * step) ** 2
    density = np.exp(_evaluate_formula(family.logpdf, u, v, rho))
    problem = "has a density that is not the mixed derivative of its cdf"
    _require_close(family, problem, density, expected, 1e-3 * (1 + np.abs(expected)))


def _check_sampler(family: CopulaFamily) -> None:
    draws = _draw_uniform(family, _CHECK_DRAWS, _CHECK_RHO, np.random.default_rng(0))
    below = (draws.T[:, None, :] <= _CHECK_LEVELS[:, None]).astype(float)

    def require(problem: str, share: Floats, chance: Floats) -> None:
        error = np.sqrt(np.abs(chance * (1 - chance)) / _CHECK_DRAWS)
        _require_close(family, problem, share, chance, 5 * error + 3 / _CHECK_DRAWS)

    require(
        "draws values that are not uniform: a share against its level", below.mean(2), _CHECK_LEVELS
    )
    for i, j in zip(*np.triu_indices(3, 1), strict=True):
        chance = _evaluate_formula(
            family.cdf, _CHECK_LEVELS[:, None], _CHECK_LEVELS, _CHECK_RHO[i, j]
        )
        problem = f"draws pairs that do not follow its cdf at rho = {_CHECK_RHO[i, j]}"
        require(problem, below[i] @ below[j].T / _CHECK_DRAWS, chance)


def _require_close(
    family: CopulaFamily, problem: str, found: Floats, expected: Floats, tolerance: Floats | float
) -> None:
    found, expected = np.broadcast_arrays(found, expected)
    excess = np.abs(found - expected) / tolerance
    if not (excess <= 1).all():
        worst = excess.argmax()
        raise InputError(
            f"{family!r} {problem}: {found.flat[worst]:.6g}, where {expected.flat[worst]:.6g} "
            "was expected."
        )


class CustomCopula(MaxStableProcess):
    """The estimator for your own `CopulaFamily`. It can be used wherever a process can.

    ``P(Z1 <= z1, Z2 <= z2) = family.cdf(exp(-1 / z1), exp(-1 / z2), rho)``. The parameters of the
    family and of the correlation model that are left ``None`` are estimated together.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    family : CopulaFamily
        An instance of your copula.
    correlation : CorrelationModel, optional
        The model of the family's ``rho``. Leave it out if all pairs have the same distribution.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    family_ : CopulaFamily
    correlation_ : CorrelationModel or None
        Both with their fitted parameters.

    Examples
    --------
    >>> class Independence(ms.CopulaFamily):
    ...     def cdf(self, u, v, rho):
    ...         return u * v
    ...
    ...     def logpdf(self, u, v, rho):
    ...         return np.zeros_like(u)
    ...
    ...     def sample(self, n, rho, rng):
    ...         return rng.random((n, len(rho)))
    >>> ms.CustomCopula(ms.datasets.make_book().sites, Independence()).sample(10).shape
    (10, 20)
    """

    _family_type = Custom
    family_: CopulaFamily = fitted_parameter("family")
    correlation_: CorrelationModel | None = fitted_parameter("correlation")

    def __init__(
        self,
        sites: Coordinates,
        family: CopulaFamily,
        correlation: CorrelationModel | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.family = family
        self.correlation = correlation
