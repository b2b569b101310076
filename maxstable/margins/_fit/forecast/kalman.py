"""The Kalman filter of a wandering level, for many series and variances at once.

Each series is ``regressors @ coefficients + wander + noise``, where the wander is a stationary
AR(1) process. Filtering the regressors along with the values whitens them all, and what is left
is least squares (Durbin and Koopman, *Time Series Analysis by State Space Methods*, 2012).
Variances are in units of the noise's.
"""

from typing import NamedTuple

import numpy as np

from maxstable._core.typing import Floats

#: The years in which the wander forgets all but 1 / e of its past.
MEMORY = 15.0


class Series(NamedTuple):
    """K series over T rows.

    Attributes
    ----------
    years : ndarray of shape (T,)
        In rising order; they may repeat.
    regressors : ndarray of shape (T, p)
        The first is the intercept.
    values, weights : ndarray of shape (T, K)
        A weight is a value's precision; 0 where it is missing.
    """

    years: Floats
    regressors: Floats
    values: Floats
    weights: Floats

    @property
    def lengths(self) -> Floats:
        """The number of values in each series."""
        return (self.weights > 0).sum(axis=0)


class Filtered(NamedTuple):
    """The filter's results for the values (first) and each regressor, at G variances.

    Attributes
    ----------
    gram : ndarray of shape (p + 1, p + 1, G, K)
        Sums of products of the whitened columns.
    log_determinant : ndarray of shape (G, K)
    means, variances : lists of T arrays, of shapes (p + 1, G, K) and (G, K)
        Of the wander, given the rows so far. Empty if G is above 1.
    """

    gram: Floats
    log_determinant: Floats
    means: list[Floats]
    variances: list[Floats]


def run_filter(series: Series, wander: Floats) -> Filtered:
    """Filter at each variance of the wander, of shape (G, 1) or (1, K)."""
    (n_rows, n_series), n_columns = series.values.shape, series.regressors.shape[1] + 1
    columns = np.empty((n_rows, n_columns, 1, n_series))
    columns[:, 0, 0], columns[:, 1:, 0] = series.values, series.regressors[:, :, None]
    variance = wander + np.zeros(n_series)
    mean = np.zeros((n_columns, *variance.shape))
    gram, log_determinant = np.zeros((n_columns, *mean.shape)), np.zeros(variance.shape)
    means, variances = [], []
    for row, weight, kept in zip(columns, series.weights, _persistence(series.years), strict=True):
        mean, variance = kept * mean, wander + kept**2 * (variance - wander)
        innovation, inflation = row - mean, 1 + variance * weight
        weighted = innovation * (weight / inflation)
        gram += weighted * innovation[:, None]
        log_determinant += np.log(inflation)
        mean, variance = mean + variance * weighted, variance / inflation
        if len(wander) == 1:
            means.append(mean)
            variances.append(variance)
    return Filtered(gram, log_determinant, means, variances)


def smooth(years: Floats, means: Floats, variances: Floats, wander: Floats) -> Floats:
    """The wander given all rows, (T, K), from that given the rows so far (Rauch-Tung-Striebel)."""
    kept = _persistence(years)[1:, None]
    gains = kept * variances[:-1] / (wander + kept**2 * (variances[:-1] - wander))
    smoothed = means.copy()
    for row in reversed(range(len(gains))):
        smoothed[row] += gains[row] * (smoothed[row + 1] - kept[row] * means[row])
    return smoothed


def _persistence(years: Floats) -> Floats:
    return np.exp(-np.diff(years, prepend=years[0]) / MEMORY)
