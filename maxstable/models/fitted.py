"""A margin and a process with known parameters."""

from collections.abc import Hashable, Sequence
from typing import Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks, are_positions, as_blocks, locate, site_index
from maxstable._core.findings import Finding, collect_findings, record_findings, warn
from maxstable._core.typing import At, Data
from maxstable.dependence.fitting import FittedProcess
from maxstable.exceptions import InputError
from maxstable.margins.fitted import FittedMargin, law_of_rows, matched_to, to_frechet
from maxstable.models.joint_likelihood import fit_jointly


@attrs.frozen(eq=False)
class FittedModel:
    """The weather at any sites in any period, and how it was fitted.

    Attributes
    ----------
    method : {"two-step", "joint"}
    findings : tuple of Finding, or None
        Of the whole fit. None if it comes from a file of format version 1, which kept none.
    """

    margin: FittedMargin
    process: FittedProcess
    method: str = "two-step"
    findings: tuple[Finding, ...] | None = ()

    def readings(
        self, X: Data, at: At, sites: Sequence[Hashable], detrend: bool = True
    ) -> pd.DataFrame:
        """Years by `sites`. To `detrend` moves each to the level that is as rare at `at`."""
        history = matched_to(self.margin, as_blocks(X))
        values = history.values[:, locate(sites, history.sites, "X")]
        if detrend and self.margin.has_trend:
            cells = attrs.evolve(history, values=values, sites=site_index(sites))
            then = law_of_rows(self.margin, cells)
            with collect_findings():  # Those of `at` come with the prices.
                now = self.margin.law_at(at, sites)
            rate = self.margin.rarity(cells, then)
            # A reading outside the support has no rarity to keep; it keeps its distance in scales.
            rescaled = now.location + now.scale * (values - then.location) / then.scale
            values = np.where((rate > 0) & np.isfinite(rate), now.level(rate), rescaled)
        return pd.DataFrame(values, history.years, site_index(sites))

    def refit(self, X: Data, quickly: bool = False) -> Self:
        """The model fitted to other data, from these estimates; see `refits_quickly`."""
        with record_findings() as findings:
            margin = self.margin.refit(X)
            process, frechet = self.process, unit_frechet(margin, X)
            if process.estimates is not None:
                own = _at_sites_of(process, frechet)
                process = (quickly and process.refit_quickly(own)) or process.refit(own)
            if self.method == "joint":
                margin, process = fit_jointly(margin, process, frechet)
        return type(self)(margin, process, self.method, tuple(findings))

    def refits_quickly(self) -> bool:
        """Whether resamples may take a short cut, which must first find the record's own fit."""
        if self.process.estimates is None:
            return False
        with collect_findings():
            frechet = unit_frechet(self.margin, self.as_fitted(self.margin.record.to_frame()))
            return self.process.is_found_quickly(_at_sites_of(self.process, frechet))

    @property
    def failed(self) -> bool:
        """Whether a search ended at no maximum. One with a shape held at a bound will do."""
        return self.margin.failed or not self.process.converged

    def recovered_findings(self) -> tuple[Finding, ...]:
        """`findings`; if none were kept, those of a refit from the estimates."""
        if self.findings is not None or self.margin.data is None:
            return self.findings or ()
        with collect_findings() as found:
            try:
                again = self.refit(self.as_fitted(self.margin.data))
            except InputError as error:
                again = None
                message = f"The fit could not be repeated, so warnings may be missing. {error}"
                warn("fit.not-repeated", message)
            # A refit searches on from where the first fit gave up, and may not fail as that did.
            if self.failed and not (again and again.failed):
                message = "The fit did not converge, so its estimates may not be the best ones."
                warn("fit.not-converged", message)
        return tuple(found)

    def as_fitted(self, years: pd.DataFrame) -> Data:
        """Years at the margin's sites as the fit saw them: an array, if that is what it got."""
        unnamed = are_positions(years.columns) and not self.margin.has_trend
        return years.to_numpy() if unnamed else years


def unit_frechet(margin: FittedMargin, X: Data) -> Blocks:
    """`X` as unit Fréchet values. An array takes the margin's names, for the process to match."""
    frechet = to_frechet(margin, X)
    if frechet.labelled or are_positions(frechet.sites):
        return frechet
    return attrs.evolve(frechet, form="frame")


def _at_sites_of(process: FittedProcess, frechet: Blocks) -> Blocks:
    """The columns to which the process was fitted, which may be fewer than the margin's."""
    network = process.network
    if not frechet.labelled or network.by_position or frechet.sites.equals(network.sites):
        return frechet
    fitted = frechet.sites.isin(network.sites)
    return attrs.evolve(frechet, values=frechet.values[:, fitted], sites=frechet.sites[fitted])
