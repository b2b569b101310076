"""One peril's model: a margin and a process, in whichever form they were given."""

from collections.abc import Hashable, Sequence
from copy import copy
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from maxstable._core.blocks import Blocks, are_positions, as_blocks, locate, site_index
from maxstable._core.estimator import design_of, fit_of, result_of, with_result
from maxstable._core.findings import Finding, collect_findings, warn
from maxstable._core.messages import listing
from maxstable._core.typing import At, Data
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.fitting import FittedProcess
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.data import Record
from maxstable.margins.fitted import FittedMargin, distribution_of_rows, matched_to, to_frechet
from maxstable.models.joint_likelihood import fit_jointly


@attrs.frozen(eq=False, slots=False)
class Peril:
    """The margins and the dependence of one index. It is also the fit of a `MaxStableModel`.

    Attributes
    ----------
    margin_estimator, process_estimator : estimators
        The two parts. `margin` and `process` hold their fitted parameters.
    log_likelihood : float or None
        On the data's scale. None if the parts were not fitted together.
    fit_findings : tuple of Finding, or None
        The warnings of that fit. None if loaded from format version 1, which did not save them.
    name : hashable
        Its label in a `MultiPerilModel`; None for a model on its own.
    estimator : MaxStableModel or Margin
        What to clone in order to fit the same model to other data.
    preparation : sequence of transformers
        The steps of a pipeline that come before the margin.
    """

    margin_estimator: Margin
    process_estimator: MaxStableProcess
    log_likelihood: float | None = None
    fit_findings: tuple[Finding, ...] | None = None
    name: Hashable = attrs.field(default=None, kw_only=True)
    estimator: Any = attrs.field(default=None, kw_only=True)
    preparation: Sequence[Any] = attrs.field(default=(), kw_only=True)

    @cached_property
    def margin(self) -> FittedMargin:
        """The margin with known parameters."""
        return result_of(self.margin_estimator)

    @cached_property
    def process(self) -> FittedProcess:
        """The dependence with known parameters."""
        return result_of(self.process_estimator)

    @property
    def is_bare(self) -> bool:
        """Whether only a margin was given, which is enough to price a single site."""
        return self.estimator is self.margin_estimator

    @property
    def is_ready(self) -> bool:
        """Whether both parts are fitted or fully given."""
        parts = self.margin_estimator, self.process_estimator
        return all(part.__sklearn_is_fitted__() for part in parts)

    @property
    def findings(self) -> tuple[Finding, ...] | None:
        """The warnings of the fit; None if loaded from format version 1, which has none."""
        if self.log_likelihood is not None:
            return self.fit_findings
        of_margin, of_process = self.margin.findings, self.process.findings
        return None if of_margin is None or of_process is None else of_margin + of_process

    def with_parts(
        self, margin: FittedMargin | None = None, process: FittedProcess | None = None
    ) -> Self:
        """Return the same peril with other estimates for its margin, its process or both."""

        def holding(estimator: Any, fit: object) -> Any:
            return estimator if fit is None else with_result(copy(estimator), fit)

        margin_estimator = holding(self.margin_estimator, margin)
        return attrs.evolve(
            self,
            margin_estimator=margin_estimator,
            process_estimator=holding(self.process_estimator, process),
            log_likelihood=None,
            estimator=margin_estimator if self.is_bare else self.estimator,
        )

    def readings(
        self, X: Data, at: At, sites: Sequence[Hashable], detrend: bool = True
    ) -> pd.DataFrame:
        """Return `X` as years by `sites`. `detrend` moves values to their quantile in `at`."""
        history = matched_to(self.margin, as_blocks(X))
        values = history.values[:, locate(sites, history.sites, "X")]
        if detrend and self.margin.has_trend:
            cells = attrs.evolve(history, values=values, sites=site_index(sites))
            then = distribution_of_rows(self.margin, cells)
            with collect_findings():  # Warnings about `at` are raised with the prices.
                now = self.margin.distribution_at(at, sites)
            rate = self.margin.rarity(cells, then)
            # A value outside the support has no quantile, so it keeps its standardised value.
            rescaled = now.location + now.scale * (values - then.location) / then.scale
            values = np.where((rate > 0) & np.isfinite(rate), now.level(rate), rescaled)
        return pd.DataFrame(values, history.years, site_index(sites))

    def refit(self, X: Data, quickly: bool = False) -> Self:
        """Fit the model to other data, starting from these estimates; see `refits_quickly`."""
        margin = self.margin.refit(X)
        process, frechet = self.process, unit_frechet(margin, X)
        if process.estimates is not None:
            own = _at_sites_of(process, frechet)
            process = (quickly and process.refit_quickly(own)) or process.refit(own)
        if getattr(self.estimator, "method", None) == "joint":
            margin, process = fit_jointly(margin, process, frechet)
        return self.with_parts(margin, process)

    def refits_quickly(self) -> bool:
        """Return whether the fast refit reproduces the original fit, and so suits resamples."""
        if self.process.estimates is None:
            return False
        with collect_findings():
            frechet = unit_frechet(self.margin, self.as_fitted(self.margin.record.to_frame()))
            return self.process.is_found_quickly(_at_sites_of(self.process, frechet))

    @property
    def failed(self) -> bool:
        """Whether an optimiser found no maximum. A shape held at a bound is not a failure."""
        return self.margin.failed or not self.process.converged

    def recovered_findings(self) -> tuple[Finding, ...]:
        """Return `findings`, or if they were not saved, the warnings of a refit."""
        if self.findings is not None or self.margin.data is None:
            return self.findings or ()
        with collect_findings() as found:
            try:
                again = self.refit(self.as_fitted(self.margin.data))
            except InputError as error:
                again = None
                message = f"The fit could not be repeated, so warnings may be missing. {error}"
                warn("fit.not-repeated", message)
            # A refit starts where the first fit stopped, so it may converge where that did not.
            if self.failed and not (again and again.failed):
                message = "The fit did not converge, so its estimates may not be the best ones."
                warn("fit.not-converged", message)
        return tuple(dict.fromkeys(found))

    def as_fitted(self, years: pd.DataFrame) -> Data:
        """Return a table in the form of the fit's input: an array, if it was fitted to one."""
        unnamed = are_positions(years.columns) and not self.margin.has_trend
        return years.to_numpy() if unnamed else years

    def check_covers(self, sites: Sequence[Hashable]) -> None:
        """Refuse contracts on several sites if the model is a bare margin."""
        if self.is_bare and len(distinct := dict.fromkeys(sites)) > 1:
            raise InputError(
                f"The contracts lie at {listing(distinct)}, but a bare "
                f"{type(self.margin_estimator).__name__} says nothing of how sites depend on each "
                "other. Use MaxStableModel(margin, process); IndependentProcess() assumes that "
                "they do not."
            )

    def check_usable_without_fit(self) -> None:
        """Refuse a model that is neither fitted nor fully given, or whose steps are unchecked."""
        if not self.is_ready:
            raise NotFittedError(
                "The portfolio's model has parameters still to be estimated. "
                "Call Portfolio.fit(X), or pass a model that is fitted or fully given."
            )
        if self.preparation:
            raise InputError(
                f"The pipeline has a {type(self.preparation[0]).__name__} before its margin, which "
                "may put the data on another scale than the strikes. Call Portfolio.fit(X), which "
                "checks that; or, if the strikes are on the margin's scale, leave the step out."
            )

    def prepare(self, X: Any) -> Any:
        """Apply the pipeline's first steps to `X`, and refuse any that change its scale."""
        for step in self.preparation:
            before, X = as_blocks(X), step.transform(X)
            if _alters(before, as_blocks(X)):
                raise InputError(
                    f"The pipeline step {type(step).__name__} changes the values of X, so strikes "
                    "would be read on another scale than the data's. Steps before the margin may "
                    "only select, blank or fill in values. Convert X and the strikes yourself."
                )
        return X

    def with_names(self, X: Any, sites: Sequence[Hashable]) -> Any:
        """Name the unnamed columns of `X`, if the contracts use names and the margin has none.

        The names are the process's sites, by position, or else the contracts' only site.
        """
        known = fit_of(self.margin_estimator)
        design = design_of(self.margin_estimator) if known is None else known.design
        if self.preparation or known is not None or design.named_sites is not None:
            return X
        blocks, table = as_blocks(X), getattr(self.process_estimator, "sites", None)
        by_position = all(site in range(len(blocks.sites)) for site in sites)
        # An array's row numbers must not be mistaken for years.
        if by_position or blocks.has_names or (design.year_covariates and not blocks.labelled):
            return X
        if isinstance(table, pd.DataFrame):
            names = blocks.matched(table.index, "the process").sites
        elif len(set(sites)) == len(blocks.sites) == 1:
            names = pd.Index(sites[:1])
        else:
            return X
        return pd.DataFrame(blocks.values, blocks.years, names)

    def check_knows(self, sites: Sequence[Hashable]) -> None:
        """Refuse sites that the model, just fitted, could not price."""
        with collect_findings():
            self.margin.distribution_by_year(self.margin.record.years[:1], sites)
            self.process.copula(dict.fromkeys(sites))

    def check_fitted_to(self, X: Data | None) -> None:
        """Refuse a model that has seen no data, or other data than `X` if that is given."""
        margin = self.margin
        if margin.data is None:
            raise InputError("The margins were not fitted to data, so they have no parameter risk.")
        if X is None:
            return
        blocks, known = matched_to(margin, as_blocks(self.prepare(X))), margin.record
        values = blocks.values[:, locate(known.sites, blocks.sites, "X")]
        given = Record.from_blocks(values, blocks.years, known.sites)
        if not np.array_equal(given.ordered, known.ordered, equal_nan=True):
            raise InputError(
                "X is not the data to which the model was fitted. Intervals are centred on "
                "that fit: leave X out, or call Portfolio.fit(X) first."
            )


def unit_frechet(margin: FittedMargin, X: Data) -> Blocks:
    """Transform `X` to unit Fréchet. An array takes the margin's site names, for the process."""
    frechet = to_frechet(margin, X)
    if frechet.labelled or are_positions(frechet.sites):
        return frechet
    return attrs.evolve(frechet, form="frame")


def _alters(before: Blocks, after: Blocks) -> bool:
    """Return whether a step changed a value, or returned rows or columns that cannot be matched."""
    old = pd.DataFrame(before.values, before.years, before.sites)
    if before.labelled and after.labelled:
        if not (after.sites.isin(before.sites).all() and after.years.isin(before.years).all()):
            return True
        if not after.years.equals(before.years):
            old = old[old.index.isin(after.years)]
            old = old.loc[after.years] if old.index.is_unique else old
        old = old[after.sites]
    if old.shape != after.values.shape:
        return True
    return bool((np.abs(after.values - old.to_numpy()) > 1e-12 * np.abs(after.values)).any())


def _at_sites_of(process: FittedProcess, frechet: Blocks) -> Blocks:
    """Return the columns to which the process was fitted, which may be fewer than the margin's."""
    network = process.network
    if not frechet.labelled or network.by_position or frechet.sites.equals(network.sites):
        return frechet
    fitted = frechet.sites.isin(network.sites)
    return attrs.evolve(frechet, values=frechet.values[:, fitted], sites=frechet.sites[fitted])
