"""A forecast whose level has an error that all sites share."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.typing import Floats
from maxstable.margins.laws.base import Law
from maxstable.margins.laws.blended import BlendedLaw, steepness, to_gumbel

# The three-point Gauss-Hermite rule, which has the normal's first five moments.
_NODES = np.array([-np.sqrt(3), 0, np.sqrt(3)])
_WEIGHTS = np.array([1, 4, 1]) / 6
_MOST_STEPS = 60


@attrs.frozen(eq=False)
class PredictiveLaw(Law):
    """A `BlendedLaw` whose location is off by ``-√3``, 0 or ``√3`` times `shared_error`."""

    shared_error: Floats

    def scenarios(self) -> list[tuple[float, Law]]:
        """From the mildest to the most extreme."""
        return [
            (float(weight), self._shifted(node))
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        ]

    def rate(self, level: ArrayLike) -> Floats:
        """``u(level)``."""
        standard = self.sign * (np.asarray(level, dtype=float) - self.location) / self.scale
        return _mixed(self._gumbels(standard))

    def level(self, rate: ArrayLike) -> Floats:
        """The inverse of `rate`: Newton's method, kept between the outer scenarios' levels."""
        central = self._shifted(0).level(rate)
        finite = np.isfinite(central)
        if not finite.any():
            return central
        target = np.log(np.where(finite, rate, 1))
        standard = np.where(finite, self.sign * (central - self.location) / self.scale, 0)
        reach = finite * _NODES[-1] * self.shared_error / self.scale
        low, high = standard - reach, standard + reach
        for _ in range(_MOST_STEPS):
            log_rate, slope = self._log_rate_and_slope(standard)
            too_mild = log_rate > target
            low, high = np.where(too_mild, standard, low), np.where(too_mild, high, standard)
            with np.errstate(invalid="ignore"):
                newton = standard - (log_rate - target) / slope
            # A step this short leaves an error near its square.
            settled = np.abs(newton - standard) <= 1e-6 * (1 + np.abs(standard))
            inside = (newton >= low) & (newton <= high)
            standard = np.where(inside | settled, newton, (low + high) / 2)
            if (settled | (low == high)).all():
                break
        return np.where(finite, self.location + self.sign * self.scale * standard, central)

    def unrounded_log_density(self, level: Floats) -> Floats:
        """The log of the scenarios' mean density."""
        terms = [np.log(w) + law.unrounded_log_density(level) for w, law in self.scenarios()]
        return np.logaddexp.reduce(terms)

    def _shifted(self, node: float) -> BlendedLaw:
        location = self.location + self.sign * node * self.shared_error
        return BlendedLaw(location, self.scale, self.shape, **self.convention)

    def _gumbels(self, standard: Floats) -> Floats:
        """The Gumbel variate in each scenario, on a new first axis."""
        error = self.shared_error / self.scale
        return to_gumbel(np.array([standard - node * error for node in _NODES]), self.shape)

    def _log_rate_and_slope(self, standard: Floats) -> tuple[Floats, Floats]:
        gumbels = self._gumbels(standard)
        rate = _mixed(gumbels)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            log_rate = np.log(rate)
            shares = np.exp(rate - np.exp(-gumbels) - gumbels - log_rate)
            return log_rate, -_mean(shares / steepness(gumbels, self.shape))


def _mixed(gumbels: Floats) -> Floats:
    """``-log mean(exp(-u))``, taken about the least rate so that it is precise at both ends."""
    with np.errstate(over="ignore", invalid="ignore"):
        rates = np.exp(-gumbels)
        least = rates[0]
        return np.where(np.isinf(least), least, least - np.log1p(_mean(np.expm1(least - rates))))


def _mean(by_scenario: Floats) -> Floats:
    return np.einsum("s,s...->...", _WEIGHTS, by_scenario)
