"""The three forms in which a model can be given: a model, a pipeline, or a margin alone."""

from collections.abc import Hashable, Sequence
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from maxstable._core.blocks import Blocks, as_blocks, locate
from maxstable._core.estimator import design_of, fit_of
from maxstable._core.findings import collect_findings
from maxstable._core.messages import listing
from maxstable._core.typing import Data
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.processes import IndependentProcess
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.data import Record
from maxstable.margins.fitted import matched_to
from maxstable.models.fitted import FittedModel
from maxstable.models.max_stable import MaxStableModel, fitted_model, parts_of

Model: TypeAlias = MaxStableModel | Pipeline | Margin


@attrs.frozen(eq=False)
class ModelSteps:
    """Any of the forms as one: steps that prepare the data, and then a `MaxStableModel`.

    Attributes
    ----------
    preparation : list of transformers
        The steps of a pipeline that come before the margin.
    is_bare : bool
        Whether only a margin was given. It serves one site, for which any process would do.
    """

    preparation: list[Any]
    model: MaxStableModel
    is_bare: bool = False

    @classmethod
    def from_model(cls, model: Model) -> Self:
        """Take a model apart, fitted or not."""
        match steps := _steps(model):
            case [*preparation, MaxStableModel() as whole]:
                return cls(preparation, whole)
            case [*preparation, Margin() as margin, MaxStableProcess() as process]:
                return cls(preparation, MaxStableModel(margin, process))
            case [*preparation, Margin() as margin]:
                return cls(preparation, MaxStableModel(margin, IndependentProcess()), is_bare=True)
        found = " then ".join(type(step).__name__ for step in steps) or repr(model)
        raise TypeError(
            "model must be a MaxStableModel, a Pipeline that ends in a margin and a process, "
            f"or a margin such as GEVMargin(); got {found}."
        )

    @property
    def margin(self) -> Margin:
        """The estimator of the margins."""
        return parts_of(self.model)[0]

    @property
    def process(self) -> MaxStableProcess:
        """The estimator of the dependence."""
        return parts_of(self.model)[1]

    @property
    def fitted(self) -> FittedModel:
        """Both as a value."""
        return fitted_model(self.model)

    @property
    def is_ready(self) -> bool:
        """Whether the model is fitted or fully given."""
        return self.model.__sklearn_is_fitted__()

    def check_covers(self, sites: Sequence[Hashable]) -> None:
        """Refuse contracts on several sites if the model is a bare margin."""
        if self.is_bare and len(distinct := dict.fromkeys(sites)) > 1:
            raise InputError(
                f"The contracts lie at {listing(distinct)}, but a bare "
                f"{type(self.margin).__name__} says nothing of how sites depend on each other. "
                "Use MaxStableModel(margin, process); IndependentProcess() assumes that they do "
                "not."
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
        known = fit_of(self.margin)
        design = design_of(self.margin) if known is None else known.design
        if self.preparation or known is not None or design.named_sites is not None:
            return X
        blocks, table = as_blocks(X), getattr(self.process, "sites", None)
        by_position = all(site in range(len(blocks.sites)) for site in sites)
        # An array's row numbers must not come to pass for years.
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
        model = self.fitted
        with collect_findings():
            model.margin.law_by_year(model.margin.record.years[:1], sites)
            model.process.copula(dict.fromkeys(sites))

    def check_fitted_to(self, X: Data | None) -> None:
        """Refuse a model that has seen no data, or other data than `X` if that is given."""
        margin = self.fitted.margin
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
