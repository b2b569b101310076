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

    The extreme is milder than ``x`` with probability ``exp(-u(x))``, so ``1 / u`` is unit Fréchet.
    Unlike a distribution function, the rate keeps its precision far into the tail.

    A subclass defines `rate`, `level` and `unrounded_log_density`. Its array fields have the same
    leading axes, which broadcast against the argument and which indexing selects from.

    Attributes
    ----------
    location, scale, shape : ndarray
        Those of the GEV distribution that this law is, or resembles. `shape` is the tail index.
    sign : int
        +1 if high values are the extreme ones, -1 if low ones are.
    resolution, origin : float
        Readings are published as ``origin + k * resolution``; unrounded if `resolution` is None.
    """

    location: Floats
    scale: Floats
    shape: Floats
    sign: int = attrs.field(default=1, kw_only=True)
    resolution: float | None = attrs.field(default=None, kw_only=True)
    origin: float = attrs.field(default=0.0, kw_only=True)

    def rate(self, level: ArrayLike) -> Floats:
        """``u(level)``: 0 beyond the extreme end of the support, infinite beyond the mild end."""
        raise NotImplementedError

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`, unrounded."""
        raise NotImplementedError

    def unrounded_log_density(self, level: Floats) -> Floats:
        """The log of the density; -inf outside the support."""
        raise NotImplementedError

    def cdf(self, level: Floats) -> Floats:
        """``P(M <= level)``, whichever end is the extreme one."""
        rate = self.rate(level)
        return np.exp(-rate) if self.sign > 0 else -np.expm1(-rate)

    def quantile(self, rate: Floats) -> Floats:
        """The level that a margin quotes for a rate: `level`, unless only some are possible."""
        return self.level(rate)

    def scenarios(self) -> list[tuple[float, "Distribution"]]:
        """Weights and laws whose mixture this is: one for each error that all sites may share."""
        return [(1.0, self)]

    def levels_of_years(self, rate: Floats, rng: np.random.Generator) -> Floats:
        """`level`, for years by sites, with each year in a scenario of its own drawing."""
        weights, distributions = zip(*self.scenarios(), strict=True)
        if len(distributions) == 1:
            return distributions[0].level(rate)  # The generator is left as it is.
        drawn = rng.choice(len(distributions), len(rate), p=np.divide(weights, sum(weights)))
        levels = np.empty(rate.shape)
        for number, distribution in enumerate(distributions):
            levels[drawn == number] = distribution.level(rate[drawn == number])
        return levels

    def reflected(self, refit: Self) -> "Distribution":
        """The law that is to this fitted one as this is to a refit: ``Q(F_refit(Q(u)))``.

        A refit errs about the fit as the fit errs about the truth. Taken as it is, it doubles the
        estimator's bias, towards a light tail; reflected, it undoes it. For location and scale
        alone the reflection is an exact pivot.
        """
        return _Reflection(*self._reflected_parameters(refit), self, refit, **self.convention)

    def reversed(self) -> "Distribution":
        """The same distribution, with its other end taken as the extreme one."""
        convention = self.convention | {"sign": -self.sign}
        return _Reversed(self.location, self.scale, self.shape, self, **convention)

    @property
    def convention(self) -> dict[str, Any]:
        """The sign and the rounding, as keywords for another law of the same readings."""
        return {"sign": self.sign, "resolution": self.resolution, "origin": self.origin}

    @property
    def support(self) -> Floats:
        """The lower and upper end points, on a new first axis."""
        return np.sort([self.level(np.inf), self.level(0.0)], axis=0)

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for two laws of one site each only if the laws are."""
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
        """A level as it would be published."""
        if self.resolution is None:
            return level
        reading = self.origin + self.resolution * np.round((level - self.origin) / self.resolution)
        if self.resolution % 1 == self.origin == 0:
            return reading
        # 1073 * 0.1 is not 107.3 in floating point, yet that reading must equal that number.
        return np.round(reading, 10 - math.floor(math.log10(self.resolution)))

    def frechet(self, reading: Floats) -> Floats:
        """``1 / u``. A rounded reading stands for the middle of its interval's probability."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.resolution is None:
                return 1 / self.rate(reading)
            rate, gap = self._interval(reading, self.resolution)
            return 1 / (rate - np.log1p(np.expm1(-gap) / 2))

    def log_density(self, reading: Floats) -> Floats:
        """The log of the density, or of a rounded reading's probability; -inf if impossible."""
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.resolution is None:
                return self.unrounded_log_density(reading)
            rate, gap = self._interval(reading, self.resolution)
            return np.log(-np.expm1(-gap)) - rate

    def _interval(self, reading: Floats, step: float) -> tuple[Floats, Floats]:
        """The rate at the extreme edge of a reading's interval, and its rise to the mild edge."""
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
    """The rate of the complementary event, ``-log(1 - exp(-rate))``, precise at both ends."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.where(rate > 1, np.log1p(-np.exp(-rate)), np.log(-np.expm1(-rate)))


@attrs.frozen(eq=False)
class GEVDistribution(Distribution):
    """``u(x) = (1 + shape * sign * (x - location) / scale) ** (-1 / shape)``."""

    def rate(self, level: ArrayLike) -> Floats:
        """``u(level)``: 0 beyond the extreme end of the support, infinite beyond the mild end."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            curved = np.log1p(np.maximum(self.shape * standard, -1.0)) / self.shape
            return np.exp(-np.where(self._is_gumbel, standard, curved))

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`, unrounded."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            gumbel = -np.log(np.asarray(rate, dtype=float))
            curved = np.expm1(self.shape * gumbel) / self.shape
        return self.location + self.sign * self.scale * np.where(self._is_gumbel, gumbel, curved)

    def unrounded_log_density(self, level: Floats) -> Floats:
        """``(1 + shape) log u - u - log scale``."""
        rate = self.rate(level)
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = (1 + self.shape) * np.log(rate) - rate - np.log(self.scale)
        return np.where((rate == 0) | np.isinf(rate), -np.inf, inside)

    def reflected(self, refit: Self) -> Distribution:
        """Parameter by parameter, which keeps it a GEV distribution."""
        return GEVDistribution(*self._reflected_parameters(refit), **self.convention)

    @property
    def _is_gumbel(self) -> np.ndarray:
        return np.abs(self.shape) < 1e-100


@attrs.frozen(eq=False)
class ScipyDistribution(Distribution):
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
