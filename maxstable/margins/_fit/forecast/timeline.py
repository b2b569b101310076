"""The regressors of time: an intercept, the user's covariates and a trend."""

from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy.special import expit

from maxstable._core.messages import quoted
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import Covariates

#: The trend is in decades, so that one prior suits its slope and that of a standardised covariate.
DECADE = 10.0
# Warming gathered pace in the decades around 1975.
_KNEE, _KNEE_WIDTH = 1975.0, 12.0
_CALENDAR = (1600, 2500)


class Periods(NamedTuple):
    """Some periods, as a `Drift` needs them.

    Attributes
    ----------
    years, distance : ndarray of shape (n,)
        The years, and how far each lies outside the record.
    regressors, reach : ndarray of shape (n, p)
        `reach` has the trend as it is `distance` after the record. An error is taken there, so that
        it is the same at both ends of the record, and within it no less than in its last year.
    """

    years: Floats
    distance: Floats
    regressors: Floats
    reach: Floats


@attrs.frozen(eq=False)
class Timeline:
    """The years of a record, and how regressors are formed from a period's covariates.

    Attributes
    ----------
    years : ndarray
        Distinct and rising.
    means, deviations : dict
        Of each of the user's covariates, over the record.
    straightness : float
        The trend is this much a line, and for the rest a hinge that is level before the 1950s.
    """

    years: Floats
    means: dict[str, float]
    deviations: dict[str, float]
    straightness: float

    @classmethod
    def of(cls, covariates: Covariates, straightness: float) -> Self:
        """For the rows of a record."""
        own = {name: values for name, values in covariates.items() if name != "year"}
        for name, values in own.items():
            if values.std() <= 1e-12 * np.abs(values).max():
                raise InputError(
                    f"Over the data in X, {quoted(name)} is constant, so its effect cannot be "
                    "estimated."
                )
        means = {name: float(values.mean()) for name, values in own.items()}
        deviations = {name: float(values.std()) for name, values in own.items()}
        return cls(np.unique(covariates["year"]), means, deviations, straightness)

    @property
    def is_calendar(self) -> bool:
        """Whether the years can be those of the calendar, and not just a count."""
        return bool(_CALENDAR[0] <= self.years[0] and self.years[-1] <= _CALENDAR[1])

    @property
    def now(self) -> Periods:
        """The last year, with every covariate at its mean."""
        usual = {name: np.array([mean]) for name, mean in self.means.items()}
        return self.periods({"year": self.years[-1:], **usual})

    @property
    def pace(self) -> float:
        """The trend's rise a year, in the last year."""
        of_hinge = expit((self.years[-1] - _KNEE) / _KNEE_WIDTH)
        return float(self.straightness + (1 - self.straightness) * of_hinge) / DECADE

    def periods(self, covariates: Covariates) -> Periods:
        """The periods that have these covariates."""
        years, first, last = covariates["year"], self.years[0], self.years[-1]
        distance = np.maximum(np.maximum(first - years, years - last), 0)
        standard = [
            (covariates[name] - self.means[name]) / sd for name, sd in self.deviations.items()
        ]
        regressors, reach = (
            np.column_stack([np.ones(len(years)), *standard, self._trend(t) - self._trend(last)])
            for t in (years, last + distance)
        )
        return Periods(years, distance, regressors, reach)

    def _trend(self, years: Floats) -> Floats:
        hinge = _KNEE_WIDTH * np.logaddexp(0, (years - _KNEE) / _KNEE_WIDTH)
        return (self.straightness * years + (1 - self.straightness) * hinge) / DECADE
