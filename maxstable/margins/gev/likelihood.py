"""The GEV log-likelihood and its derivatives, in standardised units.

`Likelihood` sums over each site's observations, and `standardise` builds it from the data. The
functions before it give one observation's term, with derivatives in location, log scale and shape.

All of these follow from ``g = log(1 + shape * z) / shape``, the logarithm of the unit Fréchet
value of ``z = (x - location) / scale``. A result stacks ten arrays: the value, three first
derivatives (rows `FIRST`) and six second derivatives (rows `SECOND`). Outside the support the
value is not finite; callers silence NumPy's warnings. Subscripts mark derivatives: ``f_zs`` is
in ``z`` and the shape.
"""

from functools import cached_property
from typing import Self

import attrs
import numpy as np
from numpy.polynomial.polynomial import polyval

from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.margins.data import Record
from maxstable.margins.design import in_years
from maxstable.margins.gev.design import LOCATION, SCALE, SHAPE, GEVDesign

FIRST = np.array([1, 2, 3])
SECOND = np.array([[4, 5, 6], [5, 7, 8], [6, 8, 9]])

# Taylor coefficients, in ``shape * z``, of the first two derivatives of ``g`` in the shape.
_POWERS = np.arange(8)
_SLOPE_SERIES = -((-1.0) ** _POWERS) * (_POWERS + 1) / (_POWERS + 2)
_CURVATURE_SERIES = (-1.0) ** _POWERS * (_POWERS + 1) * (_POWERS + 2) / (_POWERS + 3)

#: Below the first the likelihood is unbounded; above the second the lowest values dominate it.
SHAPE_LIMITS = (-1.0, 2.0)

#: Observations are processed in chunks of this size, which fit in the processor's cache.
_CELLS_IN_CACHE = 6000


def exact_reading(z: Floats, scale: Floats, shape: Floats) -> Floats:
    """Return ``log f = -log(scale) - (1 + shape) * g - exp(-g)`` and its derivatives."""
    g, g_z, g_s, g_ss = _gumbel(z, shape)
    u = np.exp(-g)
    pull = u - (1 + shape)
    damped = u * g_s + 1
    out = _chain_rule(
        z,
        scale,
        f_z=pull * g_z,
        f_s=pull * g_s - g,
        f_zz=(pull * -shape - u) * g_z * g_z,
        f_zs=(pull * z * g_z + damped) * -g_z,
        f_ss=pull * g_ss - (damped + 1) * g_s,
    )
    out[0] = -(1 + shape) * g - u - np.log(scale)
    out[2] -= 1
    return out


def rounded_reading(z: Floats, scale: Floats, shape: Floats, half_step: Floats) -> Floats:
    """Return ``log(F(x + half_step) - F(x - half_step))`` and its derivatives."""
    edges, u, inside = _edges(z, scale, shape, half_step)
    _, g_z, g_s, g_ss = _gumbel(edges, shape)
    # Probabilities are taken relative to F at the upper edge, to avoid underflow.
    gap = u[1] - u[0]
    share = -np.expm1(gap)
    weight = u * inside / share
    weight[0] *= -np.exp(gap)
    f_z, bent = weight * g_z, (u - 1) * g_s
    both = _chain_rule(
        edges,
        scale,
        f_z=f_z,
        f_s=weight * g_s,
        f_zz=f_z * g_z * (u - (1 + shape)),
        f_zs=f_z * (bent - edges * g_z),
        f_ss=weight * (g_ss + bent * g_s),
    )
    out = both[:, 0] + both[:, 1]
    out[0] = np.log(share) - u[1]
    for row in range(3):
        out[SECOND[row, row] : SECOND[row, 2] + 1] -= out[1 + row] * out[1 + row : 4]

    # Rounding error swamps the difference across so narrow an interval; the density is as good.
    narrow = 1e-5 * (1 + shape * z) > half_step / scale
    if narrow.any():
        z, scale, shape, half_step = (
            part[narrow] for part in np.broadcast_arrays(z, scale, shape, half_step)
        )
        out[:, narrow] = exact_reading(z, scale, shape)
        out[0, narrow] += np.log(2 * half_step)
    return out


def log_frechet(z: Floats, scale: Floats, shape: Floats, half_step: Floats | None) -> Floats:
    """Return the logarithm of `GEVDistribution.frechet`, and its three first derivatives."""
    if half_step is None:
        g, g_z, g_s, _ = _gumbel(z, shape)
        return np.stack([g, -g_z / scale, -g_z * z, g_s])
    edges, u, inside = _edges(z, scale, shape, half_step)
    gap = u[1] - u[0]
    middle = u[1] - np.log1p(np.expm1(gap) / 2)
    weight = u * inside / (middle * (1 + np.exp(gap)))
    weight[0] *= np.exp(gap)
    out = (weight * log_frechet(edges, scale, shape, None)).sum(axis=1)
    out[0] = -np.log(middle)
    return out


def _to_linear_scale(out: Floats, scale: Floats) -> None:
    """Turn derivatives in the log scale into derivatives in the scale, in place."""
    out[7] = (out[7] - out[2]) / scale
    out[[2, 5, 7, 8]] /= scale


def _gumbel(z: Floats, shape: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return ``g``, its derivative in ``z``, and its first two derivatives in the shape."""
    near_gumbel = np.abs(shape) < 1e-4
    needs_series = near_gumbel.any()
    if needs_series:
        shape = _nonzero(shape)
    w, inverse = shape * z, 1 / shape
    g = np.log1p(w) * inverse
    g_z = 1 / (1 + w)
    ratio = z * g_z
    g_s = (ratio - g) * inverse
    g_ss = (ratio * ratio + 2 * g_s) * -inverse
    if needs_series:
        # The differences above cancel as the shape nears zero.
        cells = near_gumbel & (np.abs(w) < 1e-2)
        g_s[cells] = z[cells] ** 2 * polyval(w[cells], _SLOPE_SERIES)
        g_ss[cells] = z[cells] ** 3 * polyval(w[cells], _CURVATURE_SERIES)
    return g, g_z, g_s, g_ss


def _nonzero(shape: Floats) -> Floats:
    return np.where(np.abs(shape) < 1e-100, 1e-100, shape)


def _edges(
    z: Floats, scale: Floats, shape: Floats, half_step: Floats
) -> tuple[Floats, Floats, np.ndarray]:
    """Return a rounding interval's ends (0 outside the support), their rates and an inside mask."""
    reach, shape = half_step / scale, _nonzero(shape)
    edges = np.stack([z - reach, z + reach])
    w = shape * edges
    inside = w > -1
    u = np.minimum(np.exp(np.log1p(np.maximum(w, -1)) / -shape), 1e100)
    return edges * inside, u, inside


def _chain_rule(
    z: Floats, scale: Floats, *, f_z: Floats, f_s: Floats, f_zz: Floats, f_zs: Floats, f_ss: Floats
) -> Floats:
    """Convert derivatives in ``z`` and the shape to those in location, log scale and shape."""
    out = np.empty((10, *z.shape))
    by_location, by_log_scale = -1 / scale, -z
    mixed = by_log_scale * f_zz - f_z
    out[0], out[3], out[9] = 0, f_s, f_ss
    np.multiply(f_z, by_location, out=out[1])
    np.multiply(f_z, by_log_scale, out=out[2])
    np.multiply(f_zz, by_location * by_location, out=out[4])
    np.multiply(mixed, by_location, out=out[5])
    np.multiply(f_zs, by_location, out=out[6])
    np.multiply(mixed, by_log_scale, out=out[7])
    np.multiply(f_zs, by_log_scale, out=out[8])
    return out


@attrs.frozen(eq=False, slots=False)
class Likelihood:
    """Each of K sites' log-likelihood, as a function of that site's p coefficients.

    The data are maxima here, near 0 and of spread near 1. A parameter's linear predictor is
    ``offset + sum(coefficient * by_site * by_year)`` over its terms.

    Attributes
    ----------
    values, weights : ndarray of shape (K, n)
        Observations, and how often each occurs. Both are 0 where missing.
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
        """Return the likelihood of some sites, which may repeat."""
        return attrs.evolve(
            self,
            values=self.values[rows],
            weights=self.weights[rows],
            by_site=self.by_site[rows],
            offsets=self.offsets[rows],
            half_step=None if self.half_step is None else self.half_step[rows],
        )

    def with_ties_merged(self) -> Self:
        """Return the same likelihood with ties merged into weights, which is faster if rounded.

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
        """Return a parameter's predictor, sites by years; one column if it is constant in time."""
        if parameter in self.design.given:
            return self.offsets[rows, parameter, None]
        terms = self._terms_of[parameter]
        if terms.stop - terms.start == 1:
            return coefficients[:, terms]
        return (coefficients[:, terms] * self.by_site[rows, terms]) @ self.by_year[:, terms].T

    def standardised(
        self, coefficients: Floats, rows: Indices | slice = slice(None)
    ) -> tuple[Floats, Floats, Floats]:
        """Return ``(x - location) / scale`` (0 where missing), the scale and the shape."""
        location, scale, shape = (self.predictor(j, coefficients, rows) for j in range(3))
        scale = np.exp(scale) if self.design.log_scale else scale
        z = (self.values[rows] - location) / scale
        z[self.weights[rows] == 0] = 0
        return z, scale, shape

    def by_reading(self, coefficients: Floats, rows: Indices | slice = slice(None)) -> Floats:
        """Return each observation's log-likelihood and derivatives by predictor: (10, K, n)."""
        with np.errstate(all="ignore"):
            z, scale, shape = self.standardised(coefficients, rows)
            if self.half_step is None:
                out = exact_reading(z, scale, shape)
            else:
                out = rounded_reading(z, scale, shape, self.half_step[rows])
            if not self.design.log_scale:
                _to_linear_scale(out, scale)
            out *= self.weights[rows]
        return out

    def in_coefficients(self, gradient: Floats) -> Floats:
        """Convert gradients by predictor, (3, K, n), to gradients by coefficient, (K, p, n)."""
        by_term = gradient[self.design.parameter].transpose(1, 0, 2)
        return by_term * self.by_year.T * self.by_site[:, :, None]

    def expand(self, coefficients: Floats, rows: Indices) -> tuple[Floats, Floats, Floats]:
        """Return the value, gradient and negative Hessian at these sites, including the prior."""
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
        """Return each site's part of the log prior, up to a constant."""
        return -0.5 * (coefficients - self.prior_mean) ** 2 @ self.prior_precision

    def out_of_bounds(self, coefficients: Floats, rows: Indices) -> Mask:
        """Return whether each site's estimated shape is outside `SHAPE_LIMITS` in some year."""
        if SHAPE in self.design.given:
            return np.zeros(len(rows), dtype=bool)
        shape = self.predictor(SHAPE, coefficients, rows)
        low, high = SHAPE_LIMITS
        return (shape.min(axis=1) <= low + 1e-3) | (shape.max(axis=1) >= high)

    @cached_property
    def longest_step(self) -> Floats:
        """How far each coefficient may move in one step, so that the quadratic model holds."""
        limits = {LOCATION: np.inf, SCALE: 1.0 if self.design.log_scale else np.inf, SHAPE: 0.25}
        return np.array([limits[term.parameter] for term in self.design.terms])

    def gram(self, parameter: int) -> Floats:
        """Return each site's Gram matrix of one parameter's covariates."""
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


@attrs.frozen(eq=False)
class Scaling:
    """The conversion ``natural = shift + stretch * standard``, for coefficients of shape (K, p).

    Attributes
    ----------
    means : dict
        Where each covariate is centred.
    spread, covariate_spread : ndarray of shape (K,) and (p,)
        The unit of each site's observations, and of each term's covariate.
    log_jacobian : ndarray of shape (K,)
        Added to each observation's log-likelihood to convert it to the data's scale.
    """

    shift: Floats
    stretch: Floats
    means: dict[str, float]
    spread: Floats
    covariate_spread: Floats
    log_jacobian: Floats

    def natural(self, coefficients: Floats) -> Floats:
        """Convert standard coefficients to the scale of the data and the covariates."""
        return self.shift + self.stretch * coefficients

    def standard(self, coefficients: Floats) -> Floats:
        """Convert natural coefficients to standard units."""
        return (coefficients - self.shift) / self.stretch

    def natural_covariance(self, covariance: Floats) -> Floats:
        """Convert each site's covariance to that of the `natural` coefficients."""
        return covariance * self.stretch[:, :, None] * self.stretch[:, None, :]


def standardise(design: GEVDesign, record: Record) -> tuple[Likelihood, Scaling]:
    """Return the likelihood of the data in standard units, and the `Scaling` that converts back."""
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
    """Return the median and interquartile range, common to all sites if a shared term needs it."""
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
