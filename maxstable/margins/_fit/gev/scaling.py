"""Standard units, in which no fit depends on the origin or unit of data and covariates."""

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.margins._fit.covariates import in_years
from maxstable.margins._fit.gev.design import SCALE, SHAPE, GEVDesign
from maxstable.margins._fit.gev.likelihood import Likelihood
from maxstable.margins._fit.record import Record


@attrs.frozen(eq=False)
class Scaling:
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


def standardise(design: GEVDesign, record: Record) -> tuple[Likelihood, Scaling]:
    """The likelihood of a record in standard units, and the way back."""
    n_sites, n_years = record.values.shape
    of_time, of_place = in_years(design, record.years), design.at_sites(record.sites)
    covariates = of_time | of_place
    means = {name: float(values.mean()) for name, values in covariates.items()}
    deviations = {name: values.std() or 1.0 for name, values in covariates.items()}
    per_term = np.array([deviations.get(term.covariate or "", 1.0) for term in design.terms])
    scaled = {name: (covariates[name] - means[name]) / deviations[name] for name in covariates}
    zeros = dict.fromkeys(means, 0.0)

    centre, spread = _centre_and_spread(design, record)
    zero, one, signed = np.zeros(n_sites), np.ones(n_sites), design.sign * spread
    scale_shift, scale_stretch = (np.log(spread), one) if design.log_scale else (zero, spread)
    shift = np.array([centre, scale_shift, zero]).T
    stretch = np.array([signed, scale_stretch, one]).T

    offsets = np.zeros((n_sites, 3))
    for j in design.given:
        given = design.given_at(j, record.sites)
        offsets[:, j] = ((np.log(given) if j == SCALE else given) - shift[:, j]) / stretch[:, j]

    values = (record.values - centre[:, None]) / signed[:, None]
    values[~record.observed] = 0
    step = design.resolution
    likelihood = Likelihood(
        design,
        values,
        record.observed.astype(float),
        design.factors({name: scaled[name] for name in of_time}, zeros, n_years),
        design.factors({name: scaled[name] for name in of_place}, zeros, n_sites),
        offsets,
        None if step is None else step / 2 / spread[:, None],
        *_prior(design, n_sites),
    )
    scaling = Scaling(
        shift[:, design.parameter] * design.is_intercept,
        stretch[:, design.parameter] / per_term,
        means,
        spread,
        per_term,
        -np.log(spread) if step is None else zero,
    )
    return likelihood, scaling


def _centre_and_spread(design: GEVDesign, record: Record) -> tuple[Floats, Floats]:
    """The median and the interquartile range: common to all sites where a shared term needs it."""
    lower, centre, upper = record.quartiles
    spread = np.where(
        upper > lower, upper - lower, record.ranked(record.count - 1) - record.ranked(0)
    )
    varies = spread > 0
    shares_unit = (design.shared & (design.parameter != SHAPE)).any()
    if shares_unit or not varies.all():
        typical = np.median(spread[varies]) if varies.any() else np.ptp(centre) or 1.0
        spread[~varies | shares_unit] = typical
    if design.pools_level:
        centre = np.full_like(centre, np.median(centre))
    return centre, spread


def _prior(design: GEVDesign, n_sites: int) -> tuple[Floats, Floats]:
    mean, precision = np.zeros((2, len(design.terms)))
    if design.shape_prior is not None:
        term = design.intercept[SHAPE]
        mean[term], deviation = design.shape_prior
        # A shared shape has one prior, of which each site carries a part.
        precision[term] = deviation**-2 / (n_sites if design.shared[term] else 1)
    return mean, precision
