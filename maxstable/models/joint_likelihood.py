"""The joint fit of margins and dependence by composite likelihood, started at the two-step fit."""

import attrs
import numpy as np

from maxstable._core.blocks import Blocks
from maxstable._core.findings import warn
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import Floats
from maxstable.dependence.fitting import FittedProcess, estimates_at
from maxstable.dependence.likelihood import PairLikelihood, margin_derivatives
from maxstable.dependence.optimiser import (
    Expansion,
    Sandwich,
    SearchSpace,
    Stencil,
    maximise,
    sandwich,
)
from maxstable.exceptions import InputError
from maxstable.margins.fitted import FittedMargin
from maxstable.margins.gev.estimator import JointMargin, ReadingTerms
from maxstable.margins.gev.fitting import FittedGEV

#: The Hessian is dense: beyond this, a Newton step takes minutes and gigabytes.
_MOST_COEFFICIENTS = 5000
_DIFFERENCE_STEP = 1e-6


@attrs.frozen(eq=False)
class _JointLikelihood:
    """``sum over pairs of log c + sum over sites of multiplicity * log f``.

    Its argument is the margin's coefficients, and then the coordinates of the process.
    """

    margin: JointMargin
    pairs: PairLikelihood
    space: SearchSpace

    def pairs_at(self, terms: ReadingTerms) -> PairLikelihood:
        return self.pairs.with_data(
            np.where(self.margin.observed, np.exp(terms.log_frechet), np.nan)
        )

    def expand(self, point: Floats) -> Expansion | None:
        columns, size = self.margin.columns, len(self.margin.coefficients)
        terms = self.margin.by_reading(point[:size])
        if not np.isfinite(terms.log_density).all():
            return None
        pairs, stencil = self.pairs_at(terms), Stencil(self.space, point[size:])
        process = pairs.expand(stencil)
        if process is None:
            return None
        response = -terms.log_frechet_gradient.transpose(1, 0, 2).copy()
        coupling = margin_derivatives(pairs, stencil, response, columns)
        # A site that is in no pair keeps its own likelihood, and so its own estimates.
        counted = self.pairs.multiplicity + ~self.pairs.multiplicity.any(axis=0)

        def site_scores(at: ReadingTerms) -> Floats:
            own = counted[..., None] * at.log_density_gradient
            return own - coupling.slope.T[..., None] * at.log_frechet_gradient

        by_site = site_scores(terms)
        within_sites = (response * coupling.curvature[..., None]).mT @ response
        for term in range(columns.shape[1]):
            stepped = point[:size].copy()
            stepped[columns[:, term]] += _DIFFERENCE_STEP
            change = site_scores(self.margin.by_reading(stepped)) - by_site
            within_sites[:, term] += change.sum(axis=0) / _DIFFERENCE_STEP
        hessian = coupling.between_sites
        np.add.at(hessian, (columns[:, :, None], columns[:, None, :]), within_sites)
        scores = np.zeros((size, len(by_site)))
        np.add.at(scores, columns, by_site.transpose(1, 2, 0))

        # The prior is counted as often as a typical observation, to keep its relative weight.
        weight = counted[self.margin.observed].mean()
        prior, prior_gradient = self.margin.log_prior(point[:size])
        hessian += weight * np.diag(self.margin.log_prior(point[:size] + 1)[1] - prior_gradient)
        scores += weight * prior_gradient[:, None] / len(by_site)
        mixed = coupling.with_process
        return Expansion(
            process.value + float(np.sum(counted * terms.log_density)) + weight * prior,
            np.hstack([scores.T, process.scores]),
            np.block([[-(hessian + hessian.T) / 2, -mixed], [-mixed.T, process.information]]),
        )


def fit_jointly(
    margin: FittedMargin, process: FittedProcess, frechet: Blocks
) -> tuple[FittedMargin, FittedProcess]:
    """Refit a margin and a process together. `frechet` is the data of the process's own fit."""
    if not isinstance(margin, FittedGEV):
        raise InputError('A joint fit needs a GEVMargin; use method="two-step" with other margins.')
    flat = JointMargin(margin)
    size = len(flat.coefficients)
    if size > _MOST_COEFFICIENTS:
        raise InputError(
            f"A joint fit takes up to {_MOST_COEFFICIENTS:,} coefficients of the margin, and this "
            f'one has {size:,}. Pool some, or use method="two-step".'
        )
    pairs = process.likelihood(frechet)
    space = process.design.search_space(pairs)
    likelihood = _JointLikelihood(flat, pairs, space)
    low, high = (
        np.concatenate([np.full(size, side), limits])
        for side, limits in zip((-np.inf, np.inf), space.box, strict=True)
    )
    start = np.concatenate([flat.coefficients, space.point(process.family)])
    with one_blas_thread():
        maximum = maximise(likelihood.expand, start, low, high)
        canonical = space.point(space.family(maximum.point[size:]))
        if not np.allclose(canonical, maximum.point[size:]):
            start = np.concatenate([maximum.point[:size], canonical])
            maximum = maximise(likelihood.expand, start, low, high)
        errors = sandwich(maximum)
        pairs = likelihood.pairs_at(flat.by_reading(maximum.point[:size]))
        by_year = pairs.by_year(space.family(maximum.point[size:])) + pairs.frechet_terms()

    covariance = errors.covariance[:size, :size].copy()
    if not maximum.converged or errors.undetermined[:size].any():
        covariance[:] = np.nan
        warn(
            "fit.joint-not-converged",
            "The joint fit found no regular maximum, so its margins have no standard errors. "
            'Prefer method="two-step" for these data.',
        )
    own = slice(size, None)
    estimates = estimates_at(
        process.design,
        space,
        attrs.evolve(maximum, point=maximum.point[own], on_bound=maximum.on_bound[own]),
        Sandwich(errors.covariance[own, own], errors.penalty, errors.undetermined[own]),
        float(by_year.sum()),
    )
    # Each family changes the margins differently, so joint fits compare only on the data's scale.
    estimates = attrs.evolve(estimates, clic=2 * (errors.penalty - maximum.expansion.value))
    process = attrs.evolve(process, family=space.family(maximum.point[own]), estimates=estimates)
    return flat.adopt(maximum.point[:size], covariance), process
