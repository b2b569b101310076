"""Margins and dependence in one composite likelihood, maximised from the two-step fit."""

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
_NUDGE = 1e-6


@attrs.frozen(eq=False)
class _JointLikelihood:
    """``sum over pairs of log c + sum over sites of multiplicity * log f``.

    Its argument is the margin's coefficients, and then the coordinates of the process.
    """

    margin: JointMargin
    pairs: PairLikelihood
    space: SearchSpace

    def pairs_at(self, cells: ReadingTerms) -> PairLikelihood:
        return self.pairs.with_data(
            np.where(self.margin.observed, np.exp(cells.log_frechet), np.nan)
        )

    def expand(self, point: Floats) -> Expansion | None:
        columns, size = self.margin.columns, len(self.margin.coefficients)
        cells = self.margin.by_reading(point[:size])
        if not np.isfinite(cells.log_density).all():
            return None
        pairs, stencil = self.pairs_at(cells), Stencil(self.space, point[size:])
        process = pairs.expand(stencil)
        if process is None:
            return None
        response = -cells.log_frechet_gradient.transpose(1, 0, 2).copy()
        coupling = margin_derivatives(pairs, stencil, response, columns)
        # A site that no pair reaches keeps its own likelihood, and so its own estimates.
        counted = self.pairs.multiplicity + ~self.pairs.multiplicity.any(axis=0)

        def site_scores(at: ReadingTerms) -> Floats:
            own = counted[..., None] * at.log_density_gradient
            return own - coupling.slope.T[..., None] * at.log_frechet_gradient

        by_site = site_scores(cells)
        within_sites = (response * coupling.curvature[..., None]).mT @ response
        for term in range(columns.shape[1]):
            nudged = point[:size].copy()
            nudged[columns[:, term]] += _NUDGE
            change = site_scores(self.margin.by_reading(nudged)) - by_site
            within_sites[:, term] += change.sum(axis=0) / _NUDGE
        hessian = coupling.between_sites
        np.add.at(hessian, (columns[:, :, None], columns[:, None, :]), within_sites)
        scores = np.zeros((size, len(by_site)))
        np.add.at(scores, columns, by_site.transpose(1, 2, 0))

        # The prior is counted as often as a typical reading, to keep its weight against the data.
        weight = counted[self.margin.observed].mean()
        prior, pull = self.margin.log_prior(point[:size])
        hessian += weight * np.diag(self.margin.log_prior(point[:size] + 1)[1] - pull)
        scores += weight * pull[:, None] / len(by_site)
        mixed = coupling.with_process
        return Expansion(
            process.value + float(np.sum(counted * cells.log_density)) + weight * prior,
            np.hstack([scores.T, process.scores]),
            np.block([[-(hessian + hessian.T) / 2, -mixed], [-mixed.T, process.information]]),
        )


def fit_jointly(
    margin: FittedMargin, process: FittedProcess, frechet: Blocks
) -> tuple[FittedMargin, FittedProcess]:
    """A margin and a process, refitted together; `frechet` is what the process saw."""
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
    # Each family moves the margins its own way, so joint fits compare on the data's scale only.
    estimates = attrs.evolve(estimates, clic=2 * (errors.penalty - maximum.expansion.value))
    process = attrs.evolve(process, family=space.family(maximum.point[own]), estimates=estimates)
    return flat.adopt(maximum.point[:size], covariance), process
