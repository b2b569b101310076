"""Standard units, in which no fit depends on the origin or unit of data and covariates."""

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.margins.covariates import at_sites, factors, in_years
from maxstable.margins.formula import LOCATION, SCALE, SHAPE, Formula
from maxstable.margins.likelihood import Likelihood
from maxstable.margins.record import Record


@attrs.frozen(eq=False)
class Units:
    """``natural = shift + stretch * standard``, for coefficients of shape (K, p).

    Attributes
    ----------
    means : dict
        Where each covariate is centred.
    spread, covariate_spread : ndarray of shape (K,) and (p,)
        The unit of each site's readings, and of each term's covariate.
    log_jacobian : ndarray of shape (K,)
        What a reading's log-likelihood gains on the way back to the data's scale.
    """

    shift: Floats
    stretch: Floats
    means: dict[str, float]
    spread: Floats
    covariate_spread: Floats
    log_jacobian: Floats

    def natural(self, coefficients: Floats) -> Floats:
        """Coefficients on the scale of the data and the covariates."""
        return self.shift + self.stretch * coefficients

    def standard(self, coefficients: Floats) -> Floats:
        """The inverse of `natural`."""
        return (coefficients - self.shift) / self.stretch

    def natural_covariance(self, covariance: Floats) -> Floats:
        """Each site's covariance, for the `natural` coefficients."""
        return covariance * self.stretch[:, :, None] * self.stretch[:, None, :]


def standardise(formula: Formula, record: Record) -> tuple[Likelihood, Units]:
    """The likelihood of a record in standard units, and the way back."""
    n_sites, n_years = record.values.shape
    of_time, of_place = in_years(formula, record.years), at_sites(formula, record.sites)
    covariates = of_time | of_place
    means = {name: float(values.mean()) for name, values in covariates.items()}
    deviations = {name: values.std() or 1.0 for name, values in covariates.items()}
    per_term = np.array([deviations.get(term.covariate or "", 1.0) for term in formula.terms])
    scaled = {name: (covariates[name] - means[name]) / deviations[name] for name in covariates}
    zeros = dict.fromkeys(means, 0.0)

    centre, spread = _centre_and_spread(formula, record)
    zero, one, signed = np.zeros(n_sites), np.ones(n_sites), formula.sign * spread
    scale_shift, scale_stretch = (np.log(spread), one) if formula.log_scale else (zero, spread)
    shift = np.array([centre, scale_shift, zero]).T
    stretch = np.array([signed, scale_stretch, one]).T

    offsets = np.zeros((n_sites, 3))
    for j in formula.given:
        given = formula.given_at(j, record.sites)
        offsets[:, j] = ((np.log(given) if j == SCALE else given) - shift[:, j]) / stretch[:, j]

    values = (record.values - centre[:, None]) / signed[:, None]
    values[~record.observed] = 0
    step = formula.resolution
    likelihood = Likelihood(
        formula,
        values,
        record.observed.astype(float),
        factors(formula, {name: scaled[name] for name in of_time}, zeros, n_years),
        factors(formula, {name: scaled[name] for name in of_place}, zeros, n_sites),
        offsets,
        None if step is None else step / 2 / spread[:, None],
        *_prior(formula, n_sites),
    )
    units = Units(
        shift[:, formula.parameter] * formula.is_intercept,
        stretch[:, formula.parameter] / per_term,
        means,
        spread,
        per_term,
        -np.log(spread) if step is None else zero,
    )
    return likelihood, units


def _centre_and_spread(formula: Formula, record: Record) -> tuple[Floats, Floats]:
    """The median and the interquartile range: common to all sites where a shared term needs it."""
    lower, centre, upper = record.quartiles
    spread = np.where(
        upper > lower, upper - lower, record.ranked(record.count - 1) - record.ranked(0)
    )
    varies = spread > 0
    shares_unit = (formula.shared & (formula.parameter != SHAPE)).any()
    if shares_unit or not varies.all():
        typical = np.median(spread[varies]) if varies.any() else np.ptp(centre) or 1.0
        spread[~varies | shares_unit] = typical
    if LOCATION in formula.intercept and formula.shared[formula.intercept[LOCATION]]:
        centre = np.full_like(centre, np.median(centre))
    return centre, spread


def _prior(formula: Formula, n_sites: int) -> tuple[Floats, Floats]:
    mean, precision = np.zeros((2, len(formula.terms)))
    if formula.shape_prior is not None:
        term = formula.intercept[SHAPE]
        mean[term], deviation = formula.shape_prior
        # A shared shape has one prior, of which each site carries a part.
        precision[term] = deviation**-2 / (n_sites if formula.shared[term] else 1)
    return mean, precision
