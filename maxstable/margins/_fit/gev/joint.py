"""A fitted margin as a function of one flat vector, for a fit together with the dependence."""

from typing import NamedTuple

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.margins._fit.gev.derivatives import log_frechet
from maxstable.margins._fit.gev.design import SCALE, SHAPE
from maxstable.margins._fit.gev.estimation import FAILED, HELD, JOINT, check_estimates, evaluated
from maxstable.margins._fit.gev.fitted import FittedGEV, natural_estimates
from maxstable.margins._fit.gev.scaling import standardise
from maxstable.margins._fit.transforms import FRECHET_RANGE

_HOLDING_PRECISION = 1e8


class ReadingTerms(NamedTuple):
    """The (n, K) training cells, 0 where missing; gradients are (n, K, p)."""

    log_frechet: Floats
    log_frechet_gradient: Floats
    log_density: Floats
    log_density_gradient: Floats


class JointMargin:
    """The margin's part of a joint likelihood.

    Attributes
    ----------
    coefficients : ndarray of shape (P,)
        The fitted values, in standard units: each site's own, and then the shared ones.
    columns : ndarray of shape (K, p)
        The coefficients on which each site's cells depend.
    observed : ndarray of shape (n, K)
        The cells that hold a reading. Rows are the years of the fit, columns its sites.
    """

    def __init__(self, margin: FittedGEV) -> None:
        self._margin, self._record = margin, margin.record
        self._design = design = margin.design
        if design.method != "likelihood":
            raise InputError('A joint fit needs a margin with method="likelihood", not L-moments.')
        self._likelihood, self._scaling = standardise(design, self._record)
        assert margin.data is not None
        self._seen = margin.data[margin.sites].notna().any(axis=1).to_numpy()
        self.observed = self._by_block(self._record.observed.T)

        n_sites, n_own = len(margin.status), int((~design.shared).sum())
        self.columns = np.empty((n_sites, len(design.terms)), dtype=int)
        self.columns[:, ~design.shared] = np.arange(n_sites * n_own).reshape(n_sites, n_own)
        self.columns[:, design.shared] = n_sites * n_own + np.arange(design.shared.sum())
        self.coefficients = np.empty(n_sites * n_own + design.shared.sum())
        self.coefficients[self.columns] = self._scaling.standard(margin.coefficients.to_numpy())

        self._prior_mean, self._prior_precision = np.zeros((2, len(self.coefficients)))
        self._prior_mean[self.columns] = self._likelihood.prior_mean
        per_site = np.broadcast_to(self._likelihood.prior_precision, self.columns.shape)
        np.add.at(self._prior_precision, self.columns, per_site)
        # A shape that had no regular maximum stays where it was held.
        self._irregular = np.isin(margin.status, (HELD, FAILED))
        held = self.columns[self._irregular][:, design.parameter == SHAPE]
        self._prior_mean[held] = self.coefficients[held]
        self._prior_precision[held] = _HOLDING_PRECISION

    def by_reading(self, coefficients: Floats) -> ReadingTerms:
        """The log of each cell's unit Fréchet value, and its log-likelihood on the data's scale.

        The log-likelihood is -inf outside the support, and at a site whose shape is out of
        bounds; everything else is 0 there.
        """
        likelihood, by_site = self._likelihood, coefficients[self.columns]
        terms = likelihood.by_reading(by_site)[:4]
        observed = self._record.observed
        with np.errstate(all="ignore"):
            z, scale, shape = likelihood.standardised(by_site)
            frechet = log_frechet(z, scale, shape, likelihood.half_step)
            if not self._design.log_scale:
                frechet[1 + SCALE] /= scale
        escaped = likelihood.out_of_bounds(by_site, np.arange(len(by_site)))
        possible = observed & np.isfinite(terms).all(axis=0) & ~escaped[:, None]
        clipped = np.where(possible, frechet[0].clip(*np.log(FRECHET_RANGE)), 0)
        log_density = np.where(possible, terms[0] + self._scaling.log_jacobian[:, None], -np.inf)
        return ReadingTerms(
            self._by_block(clipped.T),
            self._gradient(np.where(possible & (clipped == frechet[0]), frechet[1:], 0)),
            self._by_block(np.where(observed, log_density, 0).T),
            self._gradient(np.where(possible, terms[1:], 0)),
        )

    def log_prior(self, coefficients: Floats) -> tuple[float, Floats]:
        """The log prior up to a constant, and its gradient; zeros if there is none."""
        gradient = self._prior_precision * (self._prior_mean - coefficients)
        return float(gradient @ (coefficients - self._prior_mean)) / 2, gradient

    def adopt(self, coefficients: Floats, covariance: Floats) -> FittedGEV:
        """A copy of the margin with these estimates and this (P, P) covariance."""
        blocks = covariance[self.columns[:, :, None], self.columns[:, None, :]]
        blocks[self._irregular] = np.nan
        status = np.where(self._irregular, self._margin.status, JOINT)
        estimates = evaluated(self._likelihood, coefficients[self.columns], blocks, status)
        check_estimates(self._likelihood, estimates, self._record.sites)
        fields = natural_estimates(self._design, self._record, self._scaling, estimates)
        return attrs.evolve(self._margin, **fields)

    def _gradient(self, in_predictors: Floats) -> Floats:
        return self._by_block(self._likelihood.in_coefficients(in_predictors).transpose(2, 0, 1))

    def _by_block(self, values: np.ndarray) -> np.ndarray:
        """With rows of zeros for the years that have no reading."""
        rows = np.zeros((len(self._seen), *values.shape[1:]), dtype=values.dtype)
        rows[self._seen] = values
        return rows
