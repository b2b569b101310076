"""The margin and the process inside whatever a portfolio was given as its model."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from maxstable._core.blocks import Blocks, as_blocks
from maxstable._core.estimator import refit
from maxstable._core.messages import collect_warnings, listing
from maxstable._core.sites import locate
from maxstable.dependence import IndependentProcess, MaxStableProcess
from maxstable.dependence.field import bind
from maxstable.exceptions import InputError
from maxstable.margins import GEVMargin
from maxstable.margins.access import (
    has_data,
    has_failed,
    has_trend,
    law_by_block,
    margin_sites,
    record_of,
)
from maxstable.margins.cells import are_positions, has_names, matched
from maxstable.margins.record import Record
from maxstable.model import MaxStableModel


@attrs.frozen(eq=False)
class Weather:
    """A model as pricing sees it.

    Attributes
    ----------
    preparation : list of transformers
        The steps of a pipeline that come before the margin.
    estimators : list of estimators
        A `MaxStableModel`, a margin, or a margin and a process.
    """

    preparation: list[Any]
    estimators: list[Any]

    @classmethod
    def of(cls, model: Any) -> Self:
        """Take a model apart, fitted or not."""
        steps = _steps(model)
        match steps:
            case [*preparation, GEVMargin(), MaxStableProcess()]:
                return cls(preparation, steps[-2:])
            case [*preparation, GEVMargin() | MaxStableModel()]:
                return cls(preparation, steps[-1:])
        found = " then ".join(type(step).__name__ for step in steps) or repr(model)
        raise TypeError(
            "model must be a MaxStableModel, a Pipeline that ends in a GEVMargin and a process, "
            f"or a GEVMargin; got {found}."
        )

    @property
    def margin(self) -> GEVMargin:
        """The margins."""
        first = self.estimators[0]
        return first._parts()[0] if isinstance(first, MaxStableModel) else first

    @property
    def process(self) -> MaxStableProcess:
        """The dependence. A bare margin has one site only, for which any process would do."""
        last = self.estimators[-1]
        if isinstance(last, MaxStableModel):
            return last._parts()[1]
        return IndependentProcess() if self.is_bare else last

    @property
    def is_bare(self) -> bool:
        """Whether the model says nothing of dependence."""
        return isinstance(self.estimators[-1], GEVMargin)

    @property
    def is_ready(self) -> bool:
        """Whether the model is fitted or fully given."""
        try:
            for estimator in self.estimators:
                check_is_fitted(estimator)
        except NotFittedError:
            return False
        return True

    @property
    def converged(self) -> bool:
        """Whether each fit ended at a maximum, be it one with the shape held at a bound."""
        return not has_failed(self.margin) and getattr(self.process, "converged_", True)

    def check_covers(self, sites: Sequence[Hashable]) -> None:
        """Refuse contracts on several sites if the model is a bare margin."""
        if self.is_bare and len(distinct := dict.fromkeys(sites)) > 1:
            raise InputError(
                f"The contracts lie at {listing(distinct)}, but a bare GEVMargin says nothing of "
                "how sites depend on each other. Use MaxStableModel(margin, process); "
                "IndependentProcess() assumes that they do not."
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
        """`X` as the margin receives it, once it is sure to be on the scale of the strikes."""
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
        """`X`, with names for unnamed columns if the contracts go by name and the margin has none.

        They are those of the process's sites, by position, or that of the only site.
        """
        if self.preparation or margin_sites(self.margin) is not None:
            return X
        blocks, table = as_blocks(X), getattr(self.process, "sites", None)
        by_position = all(site in range(len(blocks.sites)) for site in sites)
        # An array's row numbers must not come to pass for years.
        if by_position or has_names(blocks) or (has_trend(self.margin) and not blocks.labelled):
            return X
        if isinstance(table, pd.DataFrame):
            names = blocks.matched(table.index, "the process").sites
        elif len(set(sites)) == len(blocks.sites) == 1:
            names = pd.Index(sites[:1])
        else:
            return X
        return pd.DataFrame(blocks.values, blocks.years, names)

    def named(self, X: Any) -> Blocks:
        """`X` with site names: its own, or else the margin's, by position."""
        return matched(self.margin, as_blocks(X))

    def check_knows(self, sites: Sequence[Hashable]) -> None:
        """Refuse sites that the model, just fitted, could not price."""
        with collect_warnings():
            law_by_block(self.margin, record_of(self.margin).years[:1], sites)
            bind(self.process, list(dict.fromkeys(sites)))

    def fitted_record(self, X: Any) -> pd.DataFrame:
        """The data to which the margin was fitted, which `X` must be if it is given."""
        if not has_data(self.margin):
            raise InputError("The margins were not fitted to data, so they have no parameter risk.")
        known = record_of(self.margin)
        if X is not None:
            blocks = self.named(self.prepare(X))
            values = blocks.values[:, locate(known.sites, blocks.sites, "X")]
            given = Record.from_blocks(values, blocks.years, known.sites)
            if not np.array_equal(given.ordered, known.ordered, equal_nan=True):
                raise InputError(
                    "X is not the data to which the model was fitted. Intervals are centred on "
                    "that fit: leave X out, or call Portfolio.fit(X) first."
                )
        return pd.DataFrame(known.values.T, known.years, known.sites)

    def refit(self, years: pd.DataFrame) -> Self:
        """The model fitted to other prepared data, starting from its present estimates."""
        # Data that came as an array must be matched to the process's sites by position again.
        unnamed = are_positions(years.columns) and not has_trend(self.margin)
        X = years.to_numpy() if unnamed else years
        first, *rest = self.estimators
        first = refit(first, X)
        return type(self)([], [first, *(refit(process, first.transform(X)) for process in rest)])


def _steps(model: Any) -> list[Any]:
    if isinstance(model, Pipeline):
        return [step for _, part in model.steps for step in _steps(part)]
    return [] if model is None or (isinstance(model, str) and model == "passthrough") else [model]


def _alters(before: Blocks, after: Blocks) -> bool:
    """Whether a step changed a reading, or returned values that cannot be traced to their place."""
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
