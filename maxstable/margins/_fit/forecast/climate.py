"""All that a fit learns of its sites, and the laws that follow from it."""

from collections.abc import Sequence
from typing import Any, Self

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices
from maxstable.margins._fit.forecast.drift import Drift, Smoother
from maxstable.margins._fit.forecast.level import fit_level
from maxstable.margins._fit.forecast.panel import Panel
from maxstable.margins._fit.forecast.spread import (
    common_shape,
    fit_volatility,
    l_moments,
    mean_and_spread,
    pool_spreads,
    standard_law,
    widened_law,
)
from maxstable.margins._fit.forecast.timeline import Periods, Timeline
from maxstable.margins.laws.blended import BlendedLaw
from maxstable.margins.laws.predictive import PredictiveLaw

#: Three scenarios stand for at most this share of the variance; more would give three humps.
_MOST_SHARED = 0.4
_LEAST_VOLATILITY = 0.25


@attrs.frozen(eq=False, kw_only=True)
class Climate:
    """At K sites, ``value = loading * common + own + spread * (1 + volatility) * weather``.

    The weather has mean 0 and spread 1, and high values are the extreme ones.

    Attributes
    ----------
    common, volatility : Drift
        One level each.
    own : Drift
        A level for each site, in the unit of the values.
    loading, spread, spread_variance : ndarray of shape (K,)
        The last is the variance of the spread's logarithm.
    hindsight : ndarray of shape (K,)
        The spread of the residuals over that of the weather: less than 1, as the fit follows them.
    ignorance : ndarray of shape (K,)
        The variance of the level at a site without a record, and 0 at the others.
    shape, shape_variance, heaviest_shape : float
        The last is the most that a predictive law's shape may be.
    variances : dict
        Those of the `Smoother`, for a refit.
    """

    timeline: Timeline
    common: Drift
    own: Drift
    volatility: Drift
    loading: Floats
    spread: Floats
    spread_variance: Floats
    hindsight: Floats
    ignorance: Floats
    shape: float
    shape_variance: float
    heaviest_shape: float
    variances: dict[str, Floats]

    def __attrs_post_init__(self) -> None:
        if any(part.shape != self.own.wander_variance.shape for part in self.by_site.values()):
            raise ValueError("the parts of a margin's climate do not match")

    @classmethod
    def fit(cls, panel: Panel, start: Self | None = None) -> Self:
        """The climate of a panel. A `start` lends its variances and the form of its trend."""
        smoother = Smoother({} if start is None else dict(start.variances))
        mean = np.nanmean(panel.values, axis=0)
        unit, _ = pool_spreads(panel, l_moments(panel.values - mean)[0], mean, shape=-0.1)
        straightness = None if start is None else start.timeline.straightness
        level = fit_level(panel, (panel.values - mean) / unit, smoother, straightness)

        volatility = fit_volatility(panel, level.residuals, smoother)
        weather = level.residuals / np.maximum(1 + volatility.levels, _LEAST_VOLATILITY)
        spread, skewness = l_moments(weather)
        left = np.maximum(np.nanmean(level.residuals**2, axis=0), 1e-100)
        hindsight = np.sqrt(left / (left + level.absorbed))
        # Smoothing mixes each residual with others, which evens out some of its skew.
        skewness = np.average(skewness / hindsight, weights=panel.count)
        shape, shape_variance = common_shape(weather, float(skewness), panel.prior)

        # Sheppard's correction, held back where the rounding is too coarse for it.
        unrounded = np.maximum(1 - panel.rounding / unit**2 / (left + level.absorbed), 0.25)
        spread = unit * spread / hindsight * np.sqrt(unrounded)
        # Unlike the mean, the location has an error that owes little to the spread's.
        location = mean - spread * np.divide(*mean_and_spread(shape))
        spread, spread_variance = pool_spreads(panel, spread, location, shape)
        return cls(
            timeline=level.timeline,
            common=level.common,
            own=level.own.scaled(unit, mean),
            volatility=volatility.drift,
            loading=unit * level.share,
            spread=spread,
            # With one site, the error of the volatility is that of the spread.
            spread_variance=spread_variance * (len(unit) > 1),
            hindsight=hindsight,
            ignorance=np.zeros(len(unit)),
            shape=shape,
            shape_variance=shape_variance,
            heaviest_shape=max(shape, panel.prior.heaviest_by_doubt),
            variances=smoother.variances,
        )

    @classmethod
    def average(cls, fits: Sequence[Self]) -> Self:
        """The mean of fits that have the same sites and timeline."""
        means: dict[str, Any] = {
            name: np.mean([getattr(fit, name) for fit in fits], axis=0)
            for name in [*fits[0].by_site, "shape", "shape_variance", "heaviest_shape"]
        }
        for name in ("common", "own", "volatility"):
            parts = zip(*(getattr(fit, name).parts for fit in fits), strict=True)
            means[name] = Drift(fits[0].own.years, *(np.mean(part, axis=0) for part in parts))
        return attrs.evolve(fits[0], **means)

    @property
    def by_site(self) -> dict[str, Floats]:
        """The fields that are a number for each site."""
        names = "loading", "spread", "spread_variance", "hindsight", "ignorance"
        return {name: getattr(self, name) for name in names}

    def __getitem__(self, rows: Indices) -> Self:
        chosen = {name: part[rows] for name, part in self.by_site.items()}
        return attrs.evolve(self, own=self.own[rows], **chosen)  # type: ignore[arg-type]

    def joined(self, other: Self) -> Self:
        """With the sites of another part of the same fit after its own."""
        parts = map(np.concatenate, zip(self.own.parts, other.own.parts, strict=True))
        both = {name: np.append(part, other.by_site[name]) for name, part in self.by_site.items()}
        return attrs.evolve(self, own=Drift(self.own.years, *parts), **both)  # type: ignore[arg-type]

    def mean(self, periods: Periods) -> Floats:
        """The expected value, periods by sites."""
        return self.loading * self.common.mean(periods) + self.own.mean(periods)

    def spread_in(self, periods: Periods) -> Floats:
        """The weather's spread, periods by sites."""
        return self.spread * np.maximum(1 + self.volatility.mean(periods), _LEAST_VOLATILITY)

    def predictive_law(self, periods: Periods) -> PredictiveLaw:
        """With every error of the fit. That of the common level is left to the scenarios."""
        spread, shared = self.spread_in(periods), self.loading**2 * self.common.variance(periods)
        total = spread**2 + shared + self.own.variance(periods) + self.ignorance
        shared = np.minimum(shared, _MOST_SHARED * total)
        law = _placed(self._widened, self.mean(periods), np.sqrt(total - shared))
        return PredictiveLaw(law.location, law.scale, law.shape, np.sqrt(shared))

    def plug_in_law(self, periods: Periods) -> BlendedLaw:
        """With only the doubt that no resampling of the years can show."""
        common, own = (drift.certain().variance(periods) for drift in (self.common, self.own))
        total = self.spread_in(periods) ** 2 + self.loading**2 * common + own + self.ignorance
        return _placed(self._standard, self.mean(periods), np.sqrt(total))

    def hindsight_law(self, periods: Periods) -> BlendedLaw:
        """The law of the values that were fitted, about the levels that were fitted to them."""
        return _placed(self._standard, self.mean(periods), self.hindsight * self.spread_in(periods))

    @property
    def _standard(self) -> BlendedLaw:
        return standard_law(self.shape, len(self.loading))

    @property
    def _widened(self) -> BlendedLaw:
        variance = self.spread_variance + self.volatility.variance(self.timeline.now)[0]
        return widened_law(self.shape, self.shape_variance, variance, self.heaviest_shape)


def _placed(standard: BlendedLaw, mean: Floats, spread: Floats) -> BlendedLaw:
    shape = np.broadcast_to(standard.shape, mean.shape)
    return BlendedLaw(mean + spread * standard.location, spread * standard.scale, shape)
