"""The log-likelihood of many sites at once, in standard units."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins._fit.gev.derivatives import (
    FIRST,
    SECOND,
    exact_reading,
    rounded_reading,
    to_linear_scale,
)
from maxstable.margins._fit.gev.design import LOCATION, SCALE, SHAPE, GEVDesign

#: Below the first the likelihood has no bound. Above the second it feeds on the lowest readings.
SHAPE_LIMITS = (-1.0, 2.0)

_CELLS_IN_CACHE = 6000


@attrs.frozen(eq=False, slots=False)
class Likelihood:
    """Each of K sites' log-likelihood, as a function of that site's p coefficients.

    The data are maxima here, near 0 and of spread near 1. A parameter's predictor in a cell is
    ``offset + sum(coefficient * by_site * by_year)`` over its terms.

    Attributes
    ----------
    values, weights : ndarray of shape (K, n)
        Readings, and how often each was seen. Both are 0 in a missing cell.
    by_year : ndarray of shape (n, p)
    by_site : ndarray of shape (K, p)
    offsets : ndarray of shape (K, 3)
        The predictors of the given parameters; 0 for the others.
    half_step : ndarray of shape (K, 1), or None
        Half the resolution.
    prior_mean, prior_precision : ndarray of shape (p,)
        The normal prior that each site adds to its value.
    """

    design: GEVDesign
    values: Floats
    weights: Floats
    by_year: Floats
    by_site: Floats
    offsets: Floats
    half_step: Floats | None
    prior_mean: Floats
    prior_precision: Floats

    def take(self, rows: Indices | slice) -> Self:
        """The likelihood of some sites, which may repeat."""
        return attrs.evolve(
            self,
            values=self.values[rows],
            weights=self.weights[rows],
            by_site=self.by_site[rows],
            offsets=self.offsets[rows],
            half_step=None if self.half_step is None else self.half_step[rows],
        )

    def with_ties_merged(self) -> Self:
        """The same function with tied readings merged, which rounded data make far shorter.

        Every weight must be 0 or 1, as `standardise` gives them.
        """
        if self.design.year_covariates:
            return self
        ordered = np.sort(np.where(self.weights > 0, self.values, np.inf), axis=1)
        is_new = np.ones(ordered.shape, dtype=bool)
        np.not_equal(ordered[:, 1:], ordered[:, :-1], out=is_new[:, 1:])
        distinct = is_new.sum(axis=1)
        if distinct.max() > 0.8 * ordered.shape[1]:
            return self
        starts, filled = np.flatnonzero(is_new), np.arange(distinct.max()) < distinct[:, None]
        values, weights = np.zeros((2, *filled.shape))
        values[filled], weights[filled] = ordered.flat[starts], np.diff(starts, append=ordered.size)
        missing = np.isinf(values)
        values[missing] = weights[missing] = 0
        by_year = self.by_year[: filled.shape[1]]
        return attrs.evolve(self, values=values, weights=weights, by_year=by_year)

    def predictor(
        self, parameter: int, coefficients: Floats, rows: Indices | slice = slice(None)
    ) -> Floats:
        """One parameter's predictor in each cell; a single column if it does not change in time."""
        if parameter in self.design.given:
            return self.offsets[rows, parameter, None]
        terms = self._terms_of[parameter]
        if terms.stop - terms.start == 1:
            return coefficients[:, terms]
        return (coefficients[:, terms] * self.by_site[rows, terms]) @ self.by_year[:, terms].T

    def standardised(
        self, coefficients: Floats, rows: Indices | slice = slice(None)
    ) -> tuple[Floats, Floats, Floats]:
        """``(x - location) / scale`` (0 in a missing cell), the scale and the shape."""
        location, scale, shape = (self.predictor(j, coefficients, rows) for j in range(3))
        scale = np.exp(scale) if self.design.log_scale else scale
        z = (self.values[rows] - location) / scale
        z[self.weights[rows] == 0] = 0
        return z, scale, shape

    def by_reading(self, coefficients: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """Each cell's log-likelihood and its derivatives in the predictors: shape (10, K, n)."""
        with np.errstate(all="ignore"):
            z, scale, shape = self.standardised(coefficients, rows)
            if self.half_step is None:
                out = exact_reading(z, scale, shape)
            else:
                out = rounded_reading(z, scale, shape, self.half_step[rows])
            if not self.design.log_scale:
                to_linear_scale(out, scale)
            out *= self.weights[rows]
        return out

    def in_coefficients(self, gradient: Floats) -> Floats:
        """From each cell's gradient in the predictors, (3, K, n), to the terms', (K, p, n)."""
        by_term = gradient[self.design.parameter].transpose(1, 0, 2)
        return by_term * self.by_year.T * self.by_site[:, :, None]

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """The value, gradient and negative Hessian at each of these sites, prior included."""
        products, first, second = self._layout
        sums: Floats = np.empty((len(rows), 10, products.shape[1]))
        with np.errstate(all="ignore"):
            for block in chunks(len(rows), _CELLS_IN_CACHE // len(products)):
                cells = self.by_reading(coefficients[block], rows[block])
                sums[block] = (cells @ products).transpose(1, 0, 2)
            sums = sums.reshape(len(rows), -1)
            value, gradient, information = sums[:, 0], sums[:, first], -sums[:, second]
            if self.design.site_covariates:
                gradient *= self.by_site[rows]
                information *= self.by_site[rows, :, None] * self.by_site[rows, None, :]
        if self.design.shape_prior is not None:
            value = value + self.log_prior(coefficients)
            gradient -= self.prior_precision * (coefficients - self.prior_mean)
            information += np.diag(self.prior_precision)
        return value, gradient, information

    def log_prior(self, coefficients: Floats) -> Floats:
        """Each site's part of the log prior, up to a constant."""
        return -0.5 * (coefficients - self.prior_mean) ** 2 @ self.prior_precision

    def out_of_bounds(self, coefficients: Floats, rows: Indices) -> Mask:
        """Whether each site's estimated shape has left `SHAPE_LIMITS` in some year."""
        if SHAPE in self.design.given:
            return np.zeros(len(rows), dtype=bool)
        shape = self.predictor(SHAPE, coefficients, rows)
        low, high = SHAPE_LIMITS
        return (shape.min(axis=1) <= low + 1e-3) | (shape.max(axis=1) >= high)

    @cached_property
    def longest_step(self) -> Floats:
        """How far each coefficient may move at once, before the quadratic model means nothing."""
        limits = {LOCATION: np.inf, SCALE: 1.0 if self.design.log_scale else np.inf, SHAPE: 0.25}
        return np.array([limits[term.parameter] for term in self.design.terms])

    def gram(self, parameter: int) -> Floats:
        """Each site's sums of products of one parameter's multipliers."""
        terms = self._terms_of[parameter]
        by_year, by_site = self.by_year[:, terms], self.by_site[:, terms]
        sums = np.tensordot(self.weights, by_year[:, :, None] * by_year[:, None, :], axes=1)
        return sums * by_site[:, :, None] * by_site[:, None, :]

    @cached_property
    def _terms_of(self) -> list[slice]:
        ends = np.searchsorted(self.design.parameter, range(4)).tolist()
        return [slice(ends[j], ends[j + 1]) for j in range(3)]

    @cached_property
    def _layout(self) -> tuple[Floats, Indices, Indices]:
        """Products of pairs of (1, covariates of time), and where each derivative's sum lands."""
        names = [None, *self.design.year_covariates]
        place = np.array(
            [0 if t.varies_by_site else names.index(t.covariate) for t in self.design.terms], int
        )
        basis = np.ones((len(self.by_year), len(names)))
        basis[:, place] = self.by_year
        products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
        parameter, width = self.design.parameter, products.shape[1]
        first = FIRST[parameter] * width + place
        second = SECOND[parameter[:, None], parameter] * width + place[:, None] * len(names) + place
        return products, first, second
