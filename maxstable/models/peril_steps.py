"""Any model that a portfolio takes, as the estimators of each of its perils."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Self

import attrs
from sklearn.exceptions import NotFittedError

from maxstable._core.estimator import fit_of
from maxstable._core.typing import Data
from maxstable.models.multi_peril import MultiPerilModel, PerilsFit, steps_by_peril
from maxstable.models.perils import FittedPerils, split_sites
from maxstable.models.pipelines import Model, ModelSteps


@attrs.frozen(eq=False)
class PerilSteps:
    """The `ModelSteps` of each peril of any model. One on its own is the peril None."""

    perils: dict[Hashable, ModelSteps]
    fit: PerilsFit | None = None

    @classmethod
    def from_model(cls, model: Model | MultiPerilModel) -> Self:
        """Take a model apart, fitted or not."""
        if not isinstance(model, MultiPerilModel):
            return cls({None: ModelSteps.from_model(model)})
        fit = fit_of(model)
        return cls(steps_by_peril(model.models if fit is None else fit.models), fit)

    @property
    def fitted(self) -> FittedPerils:
        """The same as a value."""
        if self.fit is None and None not in self.perils:
            raise NotFittedError(
                "The dependence between perils comes from data. Call Portfolio.fit(X), or fit the "
                "MultiPerilModel."
            )
        return self.fit.value if self.fit else FittedPerils({None: self.perils[None].fitted})

    @property
    def is_ready(self) -> bool:
        """Whether the model is fitted or fully given."""
        return self.fit is not None or (None in self.perils and self.perils[None].is_ready)

    def split(self, sites: Sequence[Hashable]) -> Iterator[tuple[ModelSteps, list[Hashable]]]:
        """The steps of each peril that has any of `sites`, with its own names for them."""
        for name, own in split_sites(sites, self.perils).items():
            yield self.perils[name], list(own.values())

    def at(self, site: Hashable) -> tuple[ModelSteps, Hashable]:
        """The steps of the peril that has this site, and its own name for it."""
        ((steps, (name,)),) = self.split([site])
        return steps, name

    def with_names(self, X: Data, sites: Sequence[Hashable]) -> Data:
        """See `ModelSteps.with_names`. The tables of several perils have names already."""
        return self.perils[None].with_names(X, sites) if None in self.perils else X
