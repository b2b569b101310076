"""Fitting a process by pairwise likelihood: the checks, the search, and the fitted process."""

from collections.abc import Hashable, Iterable
from functools import cache
from itertools import compress
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import smirnov

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.findings import Finding, announce, record_findings, warn
from maxstable._core.messages import argument, listing
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import Data, Floats, Mask
from maxstable.dependence.family import Copula, Family, require_conditional
from maxstable.dependence.likelihood import (
    COARSE_GRID,
    FINE_GRID,
    LikelihoodGrid,
    PairLikelihood,
    can_condense,
    condense,
)
from maxstable.dependence.optimiser import (
    Expansion,
    Sandwich,
    SearchResult,
    SearchSpace,
    Stencil,
    maximise,
    sandwich,
)
from maxstable.dependence.sites import Geometry, Network, Pairs, PairWeights, choose_pairs
from maxstable.exceptions import InputError

_FRECHET_ADVICE = (
    "Transform the maxima with GEVMargin first, or fit both steps with MaxStableModel; if that "
    "was done, the margin does not fit these data."
)
#: The probability that data which are unit Fréchet are rejected as not being so.
_FALSE_ALARM_RATE = 1e-7

_MIN_YEARS = 5
_MISFIT_CHECK_PAIRS = 128

#: A cold start matches the madogram on this many pairs. Each later sample is `_THINNING` times
#: larger.
_ROUGH_PAIRS = 64
_THINNING = 8
#: Scattered starts are ranked on this many pairs, and the best `_RESTARTS` of them are searched.
_SCANNED_PAIRS = 512
_RESTARTS = 3
#: Sites with an extremal coefficient above this are practically independent.
_INDEPENDENT_COEFFICIENT = 1.99

#: The code of the finding that no candidate matches the observed variance of a portfolio.
BOOK_VARIANCE = "fit.book-variance"
#: With no more pairs than this, an exact refit is quick enough.
_FEW_PAIRS = 1000
#: How close a quick refit must come to the exact estimates, in standard errors.
_QUICK_REFIT_TOLERANCE = 0.05


@attrs.frozen(eq=False, kw_only=True)
class ProcessDesign:
    """The settings of a process, before it is fitted.

    Attributes
    ----------
    name : str
        The estimator's class, for messages.
    template : Family
        The family, with None for each parameter that is to be estimated.
    max_distance, pair_weights, n_jobs
        See `MaxStableProcess`.
    """

    name: str
    template: Family
    max_distance: float | None
    pair_weights: PairWeights
    n_jobs: int | None = None

    def pairs(self, geometry: Geometry) -> tuple[Pairs, Pairs]:
        """Return the pairs of the likelihood, and those left out because their sites coincide."""
        pairs = choose_pairs(geometry, self.max_distance, self.pair_weights)
        together = pairs.distance <= 1e-12 * np.abs(geometry.points).max()
        return pairs[~together] if together.any() else pairs, pairs[together]

    def require_pairs(self, likelihood: PairLikelihood) -> None:
        """Raise an error if the likelihood has no pairs."""
        if len(likelihood.geometry.names) == 1:
            raise InputError(
                "A process needs at least 2 sites, and X has 1 (n_features=1). For one site, "
                "GEVMargin alone is the model."
            )
        if not len(likelihood.pairs):
            raise InputError(
                "No two sites are left to pair: they must be at different places, within "
                f"{argument('max_distance')} ({self.max_distance}), and have a positive weight."
            )

    def search_space(self, likelihood: PairLikelihood) -> SearchSpace:
        """Return the space of the unknown parameters, scaled to the distances of these pairs."""
        template = self.template
        if not template.missing():
            return SearchSpace(template, [])
        self.require_pairs(likelihood)
        typical = float(np.median(likelihood.pairs.distance))
        return SearchSpace(template, template.unknowns(typical, likelihood.geometry.dimension))


@attrs.frozen(eq=False, kw_only=True)
class ProcessEstimates:
    """The estimates of a pairwise likelihood fit.

    Attributes
    ----------
    values : dict
        The estimated parameters, as a summary shows them.
    covariance : ndarray
        The covariance of `values`; NaN where there is no valid standard error.
    """

    values: dict[str, float]
    covariance: Floats
    log_likelihood: float
    clic: float
    converged: bool

    def __attrs_post_init__(self) -> None:
        if self.covariance.shape != (len(self.values), len(self.values)):
            raise ValueError("the covariance of a process does not match its estimates")


@attrs.frozen(eq=False, kw_only=True)
class FittedProcess:
    """A family at known parameters, on a network of sites.

    Attributes
    ----------
    estimates : ProcessEstimates or None
        None if every parameter was given instead.
    findings : tuple of Finding, or None
        None if the fit comes from a file of format version 1, which kept none.
    candidate, ranking : str and DataFrame, or None
        If `compare_processes` fitted it: its name there, and the table of all candidates.
    """

    design: ProcessDesign
    family: Family
    network: Network
    estimates: ProcessEstimates | None = None
    findings: tuple[Finding, ...] | None = ()
    candidate: str | None = None
    ranking: pd.DataFrame | None = None

    @classmethod
    def fit(
        cls,
        design: ProcessDesign,
        network: Network,
        X: Data,
        start: Family | None = None,
        memo: dict[Hashable, Any] | None = None,
    ) -> Self:
        """Maximise the pairwise likelihood of `X`. Fits to the same `X` may share a `memo`."""
        blocks = as_blocks(X)
        network = network.fitted_to(blocks)
        with record_findings() as findings, one_blas_thread():
            likelihood = _checked_likelihood(design, network.geometry(), blocks)
            likelihood.memo = memo
            space = design.search_space(likelihood)
            if space.template.anisotropic:
                likelihood.geometry.warn_if_plane_distorts()
            if space.unknowns:
                _check_shared_years(likelihood)
            maximum = _fit_pairs(likelihood, space, start)
            family = space.family(maximum.point)
            if space.unknowns:
                _warn_if_far_pairs_misfit(likelihood, family, design.name)
            total = maximum.expansion.value + float(likelihood.frechet_terms().sum())
            estimates = estimates_at(design, space, maximum, sandwich(maximum), total)
        return cls(
            design=design,
            family=family,
            network=network,
            estimates=estimates,
            findings=tuple(findings),
        )

    def refit(self, X: Data) -> Self:
        """Fit the same design to other data with the same layout."""
        fitted = self.fit(self.design, self.network, X, self.family)
        # The comparison's table is kept, so keep its finding too.
        compared = [finding for finding in self.findings or () if finding.code == BOOK_VARIANCE]
        announce(compared)
        findings = (*(fitted.findings or ()), *compared)
        return attrs.evolve(
            fitted, findings=findings, candidate=self.candidate, ranking=self.ranking
        )

    def refit_quickly(self, X: Data) -> Self | None:
        """Refit a resample by the condensed likelihood, with no checks or new standard errors."""
        likelihood = self.likelihood(as_blocks(X))
        if len(likelihood.pairs) <= _FEW_PAIRS or not (self.estimates and self.estimates.values):
            return None
        space = self.design.search_space(likelihood)
        with one_blas_thread():
            point = _maximise_condensed(likelihood, space, self.family, COARSE_GRID)
        if point is None:
            return None
        estimates = attrs.evolve(self.estimates, values=space.estimates(point)[0], converged=True)
        return attrs.evolve(self, family=space.family(point), estimates=estimates)

    def is_found_quickly(self, X: Data) -> bool:
        """Return whether `refit_quickly` reproduces the estimates from the fit's own data `X`."""
        quick = self.refit_quickly(X)
        if quick is None or quick.estimates is None or self.estimates is None:
            return False
        exact, found = (np.array([*e.values.values()]) for e in (self.estimates, quick.estimates))
        errors = np.sqrt(np.diagonal(self.estimates.covariance))
        return bool(
            (
                np.abs(found - exact) <= np.fmax(_QUICK_REFIT_TOLERANCE * errors, 1e-3 * abs(exact))
            ).all()
        )

    @property
    def converged(self) -> bool:
        """Whether the optimiser converged; true if every parameter was given."""
        return self.estimates is None or self.estimates.converged

    def copula(self, sites: Iterable[Hashable]) -> Copula:
        """Return the copula at some of the sites, given by the margin's labels."""
        names = self.network.from_margin(pd.Index(list(sites)))
        return Copula(self.family, self.network.geometry(names))

    def conditioned(self, sites: Any, given: pd.Series) -> tuple[Copula, Floats]:
        """Return the copula at `sites`, then the other given sites; and their values, or NaN."""
        require_conditional(self.family, self.design.name)
        _check_frechet(as_blocks(given.to_frame("given").T), fitting=False)
        geometry, positions = self.network.geometry_with(sites, given.index)
        values = np.full(len(geometry.names), np.nan)
        values[positions] = given
        return Copula(self.family, geometry), values

    def likelihood(self, blocks: Blocks) -> PairLikelihood:
        """Return the pairwise likelihood of unit Fréchet data at some of the sites."""
        geometry = self.network.geometry(self.network.columns_of(blocks))
        pairs, _ = self.design.pairs(geometry)
        return PairLikelihood(blocks.values, geometry, pairs, self.design.n_jobs)

    def likelihood_to_score(self, blocks: Blocks) -> PairLikelihood:
        """Return `likelihood`, after checking that the data are unit Fréchet and form pairs."""
        likelihood = self.likelihood(blocks)
        _check_frechet(blocks, fitting=False)
        self.design.require_pairs(likelihood)
        return likelihood


def _checked_likelihood(
    design: ProcessDesign, geometry: Geometry, blocks: Blocks
) -> PairLikelihood:
    _check_frechet(blocks, fitting=True)
    pairs, together = design.pairs(geometry)
    if len(together):
        warn(
            "data.sites-at-one-place",
            f"These sites are at one place: {together.describe(geometry.names)}. Such pairs are "
            "left out of the likelihood, and without a nugget a process takes them to be "
            "completely dependent.",
            geometry.names[np.union1d(together.first, together.second)],
        )
    return PairLikelihood(blocks.values, geometry, pairs, design.n_jobs)


def estimates_at(
    design: ProcessDesign, space: SearchSpace, maximum: SearchResult, errors: Sandwich, total: float
) -> ProcessEstimates:
    """Return the estimates at a maximum, and warn of each one that has no standard error."""
    values, jacobian = space.estimates(maximum.point)
    covariance = jacobian @ errors.covariance @ jacobian.T
    no_error = np.zeros(len(values), dtype=bool)
    for coordinates, code, reason in _missing_standard_errors(maximum, errors):
        affected = (jacobian[:, coordinates] != 0).any(axis=1)
        no_error |= affected
        if affected.any():
            named = dict(compress(values.items(), affected))
            shown = ", ".join(f"{name} = {value:.4g}" for name, value in named.items())
            announce([Finding(code, f"{design.name} ({shown}): {reason}", tuple(named), named)])
    covariance[no_error] = covariance[:, no_error] = np.nan
    return ProcessEstimates(
        values=values,
        covariance=covariance,
        log_likelihood=total,
        clic=-2 * total + 2 * errors.penalty,
        converged=maximum.converged,
    )


def uniform_scores(values: Floats) -> Floats:
    """Return each column's ranks as probabilities; ties share a rank and NaN stays NaN."""
    ranks = pd.DataFrame(values).rank().to_numpy()
    return (ranks - 0.5) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)


def madogram_terms(uniform: Floats, pairs: Pairs) -> Floats:
    """Return ``|F1 - F2| / 2`` for years by pairs; NaN where either site is missing."""
    return np.abs(uniform[:, pairs.first] - uniform[:, pairs.second]) / 2


def madogram_to_coefficient(madogram: Floats) -> Floats:
    """Return the extremal coefficient ``(1 + 2 nu) / (1 - 2 nu)`` of an F-madogram ``nu``."""
    return (1 + 2 * madogram) / (1 - 2 * madogram)


def _check_frechet(blocks: Blocks, *, fitting: bool) -> None:
    """Raise an error if the Kolmogorov-Smirnov distance shows that data are not unit Fréchet.

    The test is looser for scoring than for fitting, since a run of hot years is not a wrong scale.
    """
    outside = (blocks.values < 1e-100) | (blocks.values > 1e100)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"X is {blocks.values[row, column]:g} at {blocks.describe(row, column)}, but unit "
            f"Fréchet values are positive, and within a factor of 1e100 of 1. {_FRECHET_ADVICE}"
        )
    uniform = np.exp(-1 / blocks.values)
    years = np.sum(~np.isnan(uniform), axis=0)
    distance = _distance_from_uniform(uniform)

    def further_than(limit: float) -> np.ndarray:
        far = distance > limit
        far[far] = smirnov(years[far], distance[far]) < _FALSE_ALARM_RATE / len(years)
        return far

    wrong, doubtful = further_than(0.9), further_than(0.2)
    if not fitting:
        wrong &= wrong.mean() > 0.5
    elif doubtful.any():
        pooled = _distance_from_uniform(uniform.reshape(-1, 1))[0]
        if pooled > 0.2 and smirnov(years.max(), pooled) < _FALSE_ALARM_RATE:
            wrong = doubtful
    if wrong.any():
        median = np.nanmedian(blocks.values[:, wrong.argmax()])
        raise InputError(
            f"X is not unit Fréchet at {listing(blocks.sites[wrong])}: the first has a median "
            f"of {median:.4g}, where unit Fréchet data have 1.44. {_FRECHET_ADVICE}"
        )
    if fitting and doubtful.any():
        warn(
            "data.not-frechet",
            f"X is far from unit Fréchet at {listing(blocks.sites[doubtful])}, which "
            "distorts the fitted dependence. Check the margins there.",
            blocks.sites[doubtful],
        )


def _distance_from_uniform(uniform: Floats) -> Floats:
    years = np.maximum(np.sum(~np.isnan(uniform), axis=0), 1)
    midpoints = (np.arange(len(uniform))[:, None] + 0.5) / years
    gaps = np.abs(np.sort(uniform, axis=0) - midpoints) + 0.5 / years
    return np.nan_to_num(gaps).max(axis=0)


def _missing_standard_errors(
    maximum: SearchResult, errors: Sandwich
) -> list[tuple[Mask, str, str]]:
    """Return masks of the coordinates with no standard error, each with a code and a reason."""
    if not maximum.converged:
        reason = "the fit did not converge. Give a parameter a value, or try another model."
        return [(np.ones(len(maximum.point), dtype=bool), "fit.not-converged", reason)]
    return [
        (
            maximum.on_bound & ~errors.undetermined,
            "fit.on-bound",
            "the best fit lies on a bound, where no standard error holds. Those of the other "
            "parameters take it as fixed.",
        ),
        (
            errors.undetermined,
            "fit.undetermined",
            "other values fit equally well, so there is no standard error, and the dependence "
            "is known only at the distances in the data. The sites may be too few, or "
            "independent.",
        ),
    ]


def _check_shared_years(likelihood: PairLikelihood) -> None:
    """Raise an error if too few years are shared, and warn of sites that share none."""
    years = int((likelihood.multiplicity > 0).any(axis=1).sum())
    if years < _MIN_YEARS:
        raise InputError(
            f"Fitting a process needs at least {_MIN_YEARS} years in which both sites of some "
            f"pair were observed; X has {years} (n_samples={len(likelihood.frechet)})."
        )
    alone = likelihood.observed.any(axis=0) & ~likelihood.multiplicity.any(axis=0)
    if alone.any():
        warn(
            "data.unpaired-sites",
            f"The fit learns nothing from {listing(likelihood.geometry.names[alone])}: no "
            "site that may be paired with them has a year in common with them.",
            likelihood.geometry.names[alone],
        )


def _warn_if_far_pairs_misfit(likelihood: PairLikelihood, family: Family, name: str) -> None:
    """Warn if the farthest sites are clearly less dependent in the data than in the fit."""
    pairs = likelihood.pairs.thinned(_MISFIT_CHECK_PAIRS)
    pairs = pairs[3 * len(pairs) // 4 :]
    terms = madogram_terms(np.exp(-1 / likelihood.frechet), pairs)
    terms = terms[~np.isnan(terms).all(axis=1)]
    if len(terms) < 10:
        return
    by_year = np.nanmean(terms, axis=1)
    mean, error = by_year.mean(), by_year.std(ddof=1) / np.sqrt(len(by_year))
    separation = family.separation(likelihood.lags(pairs, family))
    fitted = family.extremal_coefficient(separation).mean()
    observed = min(float(madogram_to_coefficient(mean)), 2.0)
    if observed > fitted + 0.15 and madogram_to_coefficient(mean - 4 * error) > fitted:
        warn(
            "fit.far-pairs",
            f"The farthest sites have an extremal coefficient of {observed:.2f} "
            f"(2 is independence), but the fitted {name} gives them {fitted:.2f}, and so "
            "overstates the risk of a widespread book.",
            (),
            "Compare it with BrownResnickProcess.",
            "Compare it with --process brown-resnick.",
            observed=observed,
            fitted=fitted,
        )


def _fit_pairs(
    likelihood: PairLikelihood, space: SearchSpace, start: Family | None
) -> SearchResult:
    """Maximise the likelihood over `space`, starting from the parameters of `start` if given."""
    if not space.unknowns:
        return _nothing_to_estimate(likelihood, space.template)
    if start is None:
        maximum = _maximise_from_scratch(likelihood, space)
    else:
        point = _maximise_condensed(likelihood, space, start)
        maximum = _maximise_from(likelihood, space, space.point(start) if point is None else point)
        if not _is_regular(maximum):
            maximum = _higher(maximum, _maximise_from_scratch(likelihood, space))
    canonical = space.point(space.family(maximum.point))
    if not np.allclose(canonical, maximum.point):
        maximum = _maximise_from(likelihood, space, canonical)
    return maximum


def _maximise_condensed(
    likelihood: PairLikelihood,
    space: SearchSpace,
    start: Family | None = None,
    grid: LikelihoodGrid = FINE_GRID,
) -> Floats | None:
    """Return the maximiser of the condensed likelihood; None if it is unusable or has no clear one.

    With no `start`, also look for a second local maximum where one is likely.
    """
    if not can_condense(likelihood, space.template):
        return None
    point = _match_madogram(likelihood, space) if start is None else space.point(start)
    condensed = condense(likelihood, grid)
    try:
        with np.errstate(invalid="ignore"):
            maximum = _maximise_from(condensed, space, point, last_step=grid.last_step)
            if start is None and _is_mostly_independent(likelihood, space.family(maximum.point)):
                # Weak long-range dependence can be a second maximum, and means more risk.
                shortest_and_roughest, _ = space.likely_box
                other = _maximise_from(
                    condensed, space, shortest_and_roughest, last_step=grid.last_step
                )
                if _is_clearly_higher(other, maximum, likelihood, space):
                    return other.point
    except (FloatingPointError, InputError):
        # A user's density may be undefined in corners of the grid that have no observations.
        return None
    found = maximum.converged and not sandwich(maximum).undetermined.any()
    return maximum.point if found else None


def _is_mostly_independent(likelihood: PairLikelihood, family: Family) -> bool:
    lags = likelihood.lags(likelihood.pairs.thinned(_ROUGH_PAIRS), family)
    return bool(
        np.median(family.extremal_coefficient(family.separation(lags))) > _INDEPENDENT_COEFFICIENT
    )


def _is_clearly_higher(
    other: SearchResult, best: SearchResult, likelihood: PairLikelihood, space: SearchSpace
) -> bool:
    """Return whether `other` clearly beats `best` when condensed, and also beats it exactly."""
    if not other.converged or other.expansion.value < best.expansion.value + 0.1:
        return False
    new, old = (likelihood.by_year(space.family(peak.point)).sum() for peak in (other, best))
    return bool(new > old)


def _maximise_from_scratch(likelihood: PairLikelihood, space: SearchSpace) -> SearchResult:
    """Maximise with no given start, adding scattered starts if there may be several maxima."""
    start = _maximise_condensed(likelihood, space)
    maximum = _maximise_from(
        likelihood, space, _cold_start(likelihood, space) if start is None else start
    )
    if start is not None and not maximum.converged:
        maximum = _higher(
            maximum, _maximise_from(likelihood, space, _cold_start(likelihood, space))
        )
    if space.family(maximum.point).multimodal:
        trials = 256
    elif space.template.anisotropic and len(likelihood.pairs) <= _SCANNED_PAIRS:
        # With few pairs, each close pair can create a local maximum at its own angle.
        trials = 24
    else:
        return maximum
    sample = likelihood.with_pairs(likelihood.pairs.thinned(_SCANNED_PAIRS))
    points = space.scattered(trials)
    heights = np.array([sample.by_year(space.family(point)).sum() for point in points])
    for _ in range(_RESTARTS):
        best = points[heights.argmax()]
        maximum = _higher(maximum, _maximise_from(likelihood, space, best, radius=0.25))
        heights[np.abs(points - best).max(axis=1) < 0.25] = -np.inf
    return maximum


def _higher(first: SearchResult, second: SearchResult) -> SearchResult:
    """Return the higher of two results; if they are tied, prefer one that converged."""
    gain = second.expansion.value - first.expansion.value
    is_level = abs(gain) < 1e-4
    return second if (second.converged > first.converged if is_level else gain > 0) else first


def _maximise_from(
    likelihood: PairLikelihood, space: SearchSpace, start: Floats, **options: Any
) -> SearchResult:
    return maximise(lambda x: likelihood.expand(Stencil(space, x)), start, *space.box, **options)


def _is_regular(maximum: SearchResult) -> bool:
    return maximum.converged and not (maximum.on_bound | sandwich(maximum).undetermined).any()


def _cold_start(
    likelihood: PairLikelihood, space: SearchSpace, thinning: int = _THINNING
) -> Floats:
    """Return a starting point, by maximising over ever larger samples of the pairs."""
    count = len(likelihood.pairs) // thinning
    if count < _ROUGH_PAIRS:
        return _match_madogram(likelihood, space)
    start = _cold_start(likelihood, space, thinning * _THINNING)
    sample = likelihood.with_pairs(likelihood.pairs.sampled(count))
    maximum = _maximise_from(sample, space, start, last_step=0.1)
    # A sample may lead to a flat region, which the search on all pairs could not leave.
    return start if sandwich(maximum).undetermined.any() else maximum.point


def _match_madogram(likelihood: PairLikelihood, space: SearchSpace) -> Floats:
    """Return the guesses that best match the empirical extremal coefficients, axis by axis."""
    pairs = likelihood.pairs.thinned(_ROUGH_PAIRS)
    terms = madogram_terms(np.exp(-1 / likelihood.frechet), pairs)
    years = np.sum(~np.isnan(terms), axis=0)
    observed = np.minimum(
        madogram_to_coefficient(np.nansum(terms, axis=0) / np.maximum(years, 1)), 1.98
    )
    lags = likelihood.lags(pairs, space.template)

    @cache
    def misfit(point: tuple[float, ...]) -> float:
        family = space.family(np.array(point))
        fitted = family.extremal_coefficient(family.separation(lags))
        # Penalise a start at which dependence has died out for every pair: it has no gradient.
        return float(years @ (fitted - observed) ** 2) + 1e9 * (
            np.ptp(fitted) < 1e-6 < np.ptp(lags.distance)
        )

    low, high = space.box
    best = np.clip([unknown.guesses[0] for unknown in space.unknowns], low, high)
    for axis, unknown in enumerate(space.unknowns):
        trials = np.tile(best, (len(unknown.guesses), 1))
        trials[:, axis] = np.clip(unknown.guesses, low[axis], high[axis])
        best = np.array(min(map(tuple, trials), key=misfit))
    return best


def _nothing_to_estimate(likelihood: PairLikelihood, family: Family) -> SearchResult:
    by_year = likelihood.by_year(family)
    expansion = Expansion(float(by_year.sum()), np.empty((len(by_year), 0)), np.empty((0, 0)))
    return SearchResult(np.empty(0), expansion, True, np.empty(0, dtype=bool))
