"""A record laid out for the fit."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins._fit.covariates import Covariates


class WeatherPrior(NamedTuple):
    """What is believed of the weather's law before the data. The defaults are for extremes.

    Attributes
    ----------
    shape, shape_deviation : float
        Of a normal prior, which spans the shape of heat and that of rain.
    heaviest_by_doubt : float
        Doubt alone does not raise a shape past this, so that it costs no payout its variance.
    farthest_move : float
        Pooling moves the spread of a long record by at most this many of its standard errors.
    """

    shape: float = 0.0
    shape_deviation: float = 0.25
    heaviest_by_doubt: float = 0.4
    farthest_move: float = 1.5


@attrs.frozen(eq=False)
class Panel:
    """Years by sites, in order of year, with high values the extreme ones.

    Attributes
    ----------
    values : ndarray of shape (T, K)
        NaN where missing.
    covariates : dict of ndarray of shape (T,)
        The year, and the user's.
    neighbours : sparse array of shape (K, K)
    rounding : float
        The variance that rounding has added to a value.
    """

    values: Floats
    covariates: Covariates
    neighbours: sparse.csr_array
    rounding: float = 0.0
    prior: WeatherPrior = attrs.field(factory=WeatherPrior)

    @property
    def observed(self) -> Mask:
        """Which cells hold a value."""
        return ~np.isnan(self.values)

    @property
    def count(self) -> Indices:
        """Each site's number of values."""
        return self.observed.sum(axis=0)

    def around(self, by_site: Floats) -> Floats:
        """The mean over each site's neighbours, by length of record; over all, if it has none."""
        count = self.count
        weight, overall = self.neighbours @ count, np.average(by_site, weights=count)
        local = self.neighbours @ (count * by_site) / np.where(weight > 0, weight, 1)
        return np.where(weight > 0, local, overall)


def yearly_weights(yearly: Floats, scatter: float, observed: Mask) -> Floats:
    """The precision, (T, 1), of means over sites, which is less in years with few of them.

    `scatter` is the variance of a site about the mean of its year.
    """
    sites = observed.sum(axis=1)
    variance = max(float(np.cov(yearly, fweights=sites, ddof=0)), 1e-12)
    return (variance / (variance + scatter * (1 / sites - 1 / sites.max())))[:, None]
