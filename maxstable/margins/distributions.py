"""A site's distribution in one period: the interface, the GEV and SciPy's distributions."""

import math
from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats

#: Rates, evenly spaced in their logarithm, between which the growth of the tail is measured.
_TAIL_RATES = np.exp([-15.0, -20.0, -25.0])


@attrs.frozen(eq=False)
class Distribution:
    """The distribution of a block's extreme, through its exceedance rate ``u(x)``.

    The value is less extreme than ``x`` with probability ``exp(-u(x))``, so ``1 / u`` is unit
    Fréchet. Unlike a distribution function, the rate keeps its precision far into the tail.

    A subclass defines `rate`, `level` and `unrounded_log_density`. Its array fields have the same
    leading axes, which broadcast against the argument and which indexing selects from.

    Attributes
    ----------
    location, scale, shape : ndarray
        The GEV parameters, or those of a similar GEV distribution. `shape` is the tail index.
    sign : int
        +1 if high values are the extreme ones, -1 if low ones are.
    resolution, origin : float
        Observations are rounded to ``origin + k * resolution``; unrounded if `resolution` is None.
    """

    location: Floats
    scale: Floats
    shape: Floats
    sign: int = attrs.field(default=1, kw_only=True)
    resolution: float | None = attrs.field(default=None, kw_only=True)
    origin: float = attrs.field(default=0.0, kw_only=True)

    def rate(self, level: ArrayLike) -> Floats:
        """Return ``u(level)``: 0 beyond the support's extreme end, infinite beyond the other."""
        raise NotImplementedError

    def level(self, rate: ArrayLike) -> Floats:
        """Return the unrounded level with this rate: the inverse of `rate`."""
        raise NotImplementedError

    def unrounded_log_density(self, level: Floats) -> Floats:
        """Return the log density, which is -inf outside the support."""
        raise NotImplementedError

    def cdf(self, level: Floats) -> Floats:
        """Return ``P(M <= level)``, whichever tail is the extreme one."""
        rate = self.rate(level)
        return np.exp(-rate) if self.sign > 0 else -np.expm1(-rate)

    def quantile(self, rate: Floats) -> Floats:
        """Return the level to report for a rate: `level`, except in a discrete distribution."""
        return self.level(rate)

    def scenarios(self) -> list[tuple[float, "Distribution"]]:
        """Return mixture weights and components, one per value of the error common to all sites."""
        return [(1.0, self)]

    def levels_of_years(self, rate: Floats, rng: np.random.Generator) -> Floats:
        """Return `level` for rates of years by sites, drawing one scenario for each year."""
        weights, distributions = zip(*self.scenarios(), strict=True)
        if len(distributions) == 1:
            return distributions[0].level(rate)  # The generator is left as it is.
        drawn = rng.choice(len(distributions), len(rate), p=np.divide(weights, sum(weights)))
        levels = np.empty(rate.shape)
        for number, distribution in enumerate(distributions):
            levels[drawn == number] = distribution.level(rate[drawn == number])
        return levels

    def reflected(self, refit: Self) -> "Distribution":
        """Reflect a bootstrap refit about this fit, giving the quantiles ``Q(F_refit(Q(u)))``.

        A refit differs from the fit as the fit differs from the truth. Using the refit directly
        doubles the estimator's bias towards a light tail; reflecting it removes the bias. For
        location and scale alone the reflection is an exact pivot.
        """
        return _Reflection(*self._reflected_parameters(refit), self, refit, **self.convention)

    def reversed(self) -> "Distribution":
        """Return the same distribution with its other tail as the extreme one."""
        convention = self.convention | {"sign": -self.sign}
        return _Reversed(self.location, self.scale, self.shape, self, **convention)

    @property
    def convention(self) -> dict[str, Any]:
        """The sign and the rounding, as keyword arguments for another `Distribution`."""
        return {"sign": self.sign, "resolution": self.resolution, "origin": self.origin}

    @property
    def support(self) -> Floats:
        """The lower and upper end points, on a new first axis."""
        return np.sort([self.level(np.inf), self.level(0.0)], axis=0)

    @property
    def key(self) -> tuple[object, ...]:
        """A hashable key, equal for two single-site distributions only if they are equal."""
        return type(self), *map(_hashable, attrs.astuple(self, recurse=False))

    def __getitem__(self, index: Any) -> Self:
        fields = attrs.asdict(self, recurse=False).items()
        indexed: dict[str, Any] = {
            name: part[index]
            for name, part in fields
            if isinstance(part, np.ndarray | Distribution)
        }
        return attrs.evolve(self, **indexed)

    def reading(self, level: Floats) -> Floats:
        """Round a level as it would be published."""
        if self.resolution is None:
            return level
        reading = self.origin + self.resolution * np.round((level - self.origin) / self.resolution)
        if self.resolution % 1 == self.origin == 0:
            return reading
        # 1073 * 0.1 is not 107.3 in floating point, yet that reading must equal that number.
        return np.round(reading, 10 - math.floor(math.log10(self.resolution)))

    def frechet(self, reading: Floats) -> Floats:
        """Return ``1 / u``. A rounded observation gets the middle of its interval's probability."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.resolution is None:
                return 1 / self.rate(reading)
            rate, gap = self._interval(reading, self.resolution)
            return 1 / (rate - np.log1p(np.expm1(-gap) / 2))

    def log_density(self, reading: Floats) -> Floats:
        """Return the log density, or log probability if rounded; -inf outside the support."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.resolution is None:
                return self.unrounded_log_density(reading)
            rate, gap = self._interval(reading, self.resolution)
            return np.log(-np.expm1(-gap)) - rate

    def _interval(self, reading: Floats, step: float) -> tuple[Floats, Floats]:
        """Return the rate at a rounding interval's extreme edge, and its rise across it."""
        rate = self.rate(reading + self.sign * step / 2)
        return rate, np.where(np.isinf(rate), 0, self.rate(reading - self.sign * step / 2) - rate)

    def _reflected_parameters(self, refit: "Distribution") -> tuple[Floats, Floats, Floats]:
        stretch = self.scale / refit.scale
        location = self.location + stretch * (self.location - refit.location)
        return location, stretch * self.scale, 2 * self.shape - refit.shape


def _hashable(field: object) -> object:
    if isinstance(field, Distribution):
        return field.key
    return field.tobytes() if isinstance(field, np.ndarray) else field


@attrs.frozen(eq=False)
class _Reflection(Distribution):
    fitted: Distribution
    refit: Distribution

    def rate(self, level: ArrayLike) -> Floats:
        return self.fitted.rate(self.refit.level(self.fitted.rate(level)))

    def level(self, rate: ArrayLike) -> Floats:
        # Past an end point of the refit there is no rate, and the level must still be finite.
        return self.fitted.level(self.refit.rate(self.fitted.level(rate)).clip(1e-300, 700))


@attrs.frozen(eq=False)
class _Reversed(Distribution):
    distribution: Distribution

    def rate(self, level: ArrayLike) -> Floats:
        return _complement(self.distribution.rate(level))

    def level(self, rate: ArrayLike) -> Floats:
        return self.distribution.level(_complement(np.asarray(rate, dtype=float)))

    def scenarios(self) -> list[tuple[float, Distribution]]:
        return [
            (weight, distribution.reversed())
            for weight, distribution in self.distribution.scenarios()[::-1]
        ]


def _complement(rate: Floats) -> Floats:
    """Return the complementary event's rate, ``-log(1 - exp(-rate))``, precise in both tails."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.where(rate > 1, np.log1p(-np.exp(-rate)), np.log(-np.expm1(-rate)))


@attrs.frozen(eq=False)
class GEVDistribution(Distribution):
    """The GEV distribution: ``u(x) = (1 + shape * z) ** (-1 / shape)``.

    Here ``z = sign * (x - location) / scale``.
    """

    def rate(self, level: ArrayLike) -> Floats:
        """Return the exceedance rate ``u(level)``."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curved = np.log1p(np.maximum(self.shape * standard, -1.0)) / self.shape
            return np.exp(-np.where(self._is_gumbel, standard, curved))

    def level(self, rate: ArrayLike) -> Floats:
        """Return the unrounded level with this rate."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            gumbel = -np.log(np.asarray(rate, dtype=float))
            curved = np.expm1(self.shape * gumbel) / self.shape
        return self.location + self.sign * self.scale * np.where(self._is_gumbel, gumbel, curved)

    def unrounded_log_density(self, level: Floats) -> Floats:
        """Return ``(1 + shape) log u - u - log scale``."""
        rate = self.rate(level)
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = (1 + self.shape) * np.log(rate) - rate - np.log(self.scale)
        return np.where((rate == 0) | np.isinf(rate), -np.inf, inside)

    def reflected(self, refit: Self) -> Distribution:
        """Reflect each parameter, so that the result is still a GEV distribution."""
        return GEVDistribution(*self._reflected_parameters(refit), **self.convention)

    @property
    def _is_gumbel(self) -> np.ndarray:
        return np.abs(self.shape) < 1e-100


@attrs.frozen(eq=False)
class ScipyDistribution(Distribution):
    """A SciPy distribution of the observation itself (not negated for minima).

    Attributes
    ----------
    family : scipy.stats.rv_continuous
    parameters : ndarray
        The family's arguments along the last axis. The last ones are passed as `keywords`.
    """

    family: Any
    parameters: Floats
    keywords: tuple[str, ...]

    @classmethod
    def from_frozen(cls, frozen: Sequence[Any], n_sites: int, **convention: Any) -> Self:
        """Build a distribution, periods by sites, from one frozen distribution per period."""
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
        distribution = cls(
            unknown, unknown, unknown, first.dist, parameters, (*first.kwds,), **convention
        )
        mild, location, severe = (distribution.level(np.exp(-g)) for g in (-0.5, 0.0, 0.5))
        with np.errstate(divide="ignore", invalid="ignore"):
            near, far = np.diff([distribution.level(rate) for rate in _TAIL_RATES], axis=0)
            shape = np.nan_to_num(np.log(far / near) / 5, nan=-1.0, neginf=-1.0)
        return attrs.evolve(
            distribution, location=location, scale=np.abs(severe - mild), shape=shape
        )

    def rate(self, level: ArrayLike) -> Floats:
        """Return ``-log P(less extreme)``, computed from whichever tail is more precise."""
        milder, passed = (self._call(name, level) for name in ("cdf", "sf")[:: self.sign])
        with np.errstate(divide="ignore"):
            return np.where(passed < 0.5, -np.log1p(-passed), -np.log(milder))

    def level(self, rate: ArrayLike) -> Floats:
        """Return the unrounded level with this rate."""
        u, (mild, extreme) = np.asarray(rate, dtype=float), ("ppf", "isf")[:: self.sign]
        return np.where(u < 1, self._call(extreme, -np.expm1(-u)), self._call(mild, np.exp(-u)))

    def unrounded_log_density(self, level: Floats) -> Floats:
        """Return SciPy's ``logpdf``."""
        return self._call("logpdf", level)

    def _call(self, method: str, x: ArrayLike) -> Floats:
        arguments = np.moveaxis(self.parameters, -1, 0)
        by_position = len(arguments) - len(self.keywords)
        by_name = dict(zip(self.keywords, arguments[by_position:], strict=True))
        with np.errstate(all="ignore"):
            return getattr(self.family, method)(x, *arguments[:by_position], **by_name)
