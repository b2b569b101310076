"""A fitted process, as the later stages use it."""

from collections.abc import Hashable, Iterable
from itertools import compress
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.findings import Finding, announce, record_findings, warn
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import Data, Floats
from maxstable.dependence._fit.checks import (
    check_shared_years,
    missing_standard_errors,
    warn_if_far_pairs_misfit,
)
from maxstable.dependence._fit.condensed import COARSE_GRID
from maxstable.dependence._fit.design import ProcessDesign
from maxstable.dependence._fit.frechet import check_frechet
from maxstable.dependence._fit.likelihood import PairLikelihood
from maxstable.dependence._fit.maximum_likelihood import fit_pairs, maximise_condensed
from maxstable.dependence._fit.newton import SearchResult
from maxstable.dependence._fit.sandwich import Sandwich, sandwich
from maxstable.dependence._fit.search_space import SearchSpace
from maxstable.dependence.copula import Copula, require_conditional
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Geometry
from maxstable.dependence.spatial.network import Network

#: The code of the finding that no candidate matches the observed variance of a portfolio.
BOOK_VARIANCE = "fit.book-variance"
#: With no more pairs than this, an exact refit is quick enough.
_FEW_PAIRS = 1000
#: How close a quick refit must come to the exact estimates, in standard errors.
_QUICK_REFIT_TOLERANCE = 0.05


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
                check_shared_years(likelihood)
            maximum = fit_pairs(likelihood, space, start)
            family = space.family(maximum.point)
            if space.unknowns:
                warn_if_far_pairs_misfit(likelihood, family, design.name)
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
            point = maximise_condensed(likelihood, space, self.family, COARSE_GRID)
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
        check_frechet(as_blocks(given.to_frame("given").T), fitting=False)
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
        check_frechet(blocks, fitting=False)
        self.design.require_pairs(likelihood)
        return likelihood


def _checked_likelihood(
    design: ProcessDesign, geometry: Geometry, blocks: Blocks
) -> PairLikelihood:
    check_frechet(blocks, fitting=True)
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
    for coordinates, code, reason in missing_standard_errors(maximum, errors):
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
