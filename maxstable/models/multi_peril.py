"""Several perils in one model."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import Estimator, settings_among
from maxstable._core.findings import Finding, concerning, record_findings
from maxstable._core.messages import check_draws, nearest_names
from maxstable._core.parallel import one_blas_thread, seeded_batches
from maxstable._core.progress import counted, working
from maxstable._core.typing import At, Data, Seed
from maxstable.exceptions import InputError
from maxstable.models.cross_correlation import CrossCorrelation, fit_cross_correlations
from maxstable.models.fitted import FittedModel
from maxstable.models.perils import FittedPerils, columns_of
from maxstable.models.pipelines import Model, ModelSteps


@attrs.frozen(eq=False)
class PerilsFit:
    """The fitted clone of each peril's model, with the links between them and their findings."""

    models: dict[str, Model]
    links: tuple[CrossCorrelation, ...]
    findings: tuple[Finding, ...]

    @property
    def value(self) -> FittedPerils:
        """The same without the estimators."""
        return FittedPerils(_values_of(self.models), self.links, self.findings)


class MultiPerilModel(Estimator[PerilsFit]):
    """Models of several perils or seasons, which depend on each other.

    Each peril keeps its own margins and dependence. Between two, the normal scores of a pair of
    sites have the correlation ``a + b exp(-distance / range) + c (the same site)``, fitted to the
    years that they share. Rows line up by their label, and a season that crosses New Year has the
    year in which it ends: the winter of 2026-27 goes with the summer of 2027.

    It is fitted to ``pd.concat({peril: table}, axis=1)``, and a contract's site is then
    ``(peril, site)``. What the tables said of themselves in ``attrs`` is lost there, so give a
    `CountMargin` its `days`.

    Parameters
    ----------
    models : dict
        By the peril's name: a `MaxStableModel`, a pipeline, or for one site a margin.

    Attributes
    ----------
    models_ : dict
        The fitted clones.
    findings_ : tuple of Finding
        What the fits warned of.

    Examples
    --------
    >>> heat = ms.datasets.make_book().maxima["S01"].to_frame()
    >>> X = pd.concat({"days": heat, "nights": heat - 20 + np.sin(9 * heat)}, axis=1)
    >>> model = ms.MultiPerilModel({"days": ms.GEVMargin(), "nights": ms.GEVMargin()}).fit(X)
    >>> bool(model.summary().loc[("days", "nights"), "correlation"] > 0.9)
    True
    """

    def __init__(self, models: Mapping[str, Model]) -> None:
        self.models = models

    @property
    def models_(self) -> dict[str, Model]:
        """The fitted clones, by peril."""
        return dict(self._fitted.models)

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """What the fits warned of."""
        return self._fitted.value.all_findings()

    def summary(self) -> pd.DataFrame:
        """For each pair of perils: shared ``years``, the mean ``correlation``, its ``std_error``.

        A positive correlation says that both are extreme together, each in its own direction.
        ``at_one_site`` is the correlation where both are read at the same place.
        """
        links, here = self._fitted.links, (np.zeros(1), np.ones(1, dtype=bool))
        rows = [(link.n_years, link.mean, link.std_error, link(*here)[0]) for link in links]
        pairs = [[link.first for link in links], [link.second for link in links]]
        index = pd.MultiIndex.from_arrays(pairs, names=["peril", "with"])
        return pd.DataFrame(rows, index, ["years", "correlation", "std_error", "at_one_site"])

    @working("Sampling")
    def sample(self, n_samples: int, *, at: At = None, random_state: Seed = None) -> pd.DataFrame:
        """Draw years of the period `at`, as readings, with the columns of the fitted data."""
        perils = self._fitted.value
        sites = [(name, s) for name, m in perils.models.items() for s in m.margin.record.sites]
        joint = perils.joint(at, sites)
        batches = seeded_batches(
            check_draws("n_samples", n_samples, 2 * len(sites)), joint.batch_size, random_state
        )
        with one_blas_thread():
            draws = (joint.draw(*batch) for batch in counted(batches, "Sampling"))
            years = [np.array(list(drawn.values())).T for drawn in draws]
        return pd.DataFrame(np.vstack(years), columns=pd.MultiIndex.from_tuples(sites))

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """The parameters, with each peril's under its name, as in ``heat__margin__resolution``."""
        params = super().get_params(deep=False)
        if deep and isinstance(self.models, Mapping):
            for name, model in self.models.items():
                params |= {f"{name}__{key}": value for key, value in model.get_params().items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Set parameters, also a peril's own. Any but ``n_jobs`` forgets the fit."""
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for key, value in params.items():
            name, _, own = key.partition("__")
            if own and name not in self.models:
                raise InputError(f"There is no peril {name!r}. {nearest_names(name, self.models)}")
            if own:
                self.models[name].set_params(**{own: value})
            if own.endswith("n_jobs") and hasattr(self, "models_"):
                self.models_[name].set_params(**{own: value})
        return self

    def _settings_of_parts(self) -> dict[str, Any]:
        return settings_among(self.get_params()) | {"models": ", ".join(map(str, self.models))}

    def _fit(self, X: Data) -> PerilsFit:
        steps_by_peril(self.models)  # It refuses what is no model.
        models = {}
        for name, model in self.models.items():
            table = columns_of(X, name)
            with concerning(name):
                models[name] = clone(model).fit(table)
        return link_perils(models)


def link_perils(models: dict[str, Model]) -> PerilsFit:
    """The fit of several perils, from their fitted models."""
    with record_findings() as findings:
        links = fit_cross_correlations(_values_of(models))
    return PerilsFit(models, links, tuple(findings))


def _values_of(models: Mapping[str, Model]) -> dict[Hashable, FittedModel]:
    return {name: steps.fitted for name, steps in steps_by_peril(models).items()}


def steps_by_peril(models: Mapping[str, Model]) -> dict[Hashable, ModelSteps]:
    """Each peril's model, taken apart."""
    if not (isinstance(models, Mapping) and models and all(isinstance(n, str) for n in models)):
        raise TypeError(
            f'models must map the names of perils to models, as {{"heat": model}}; got {models!r}.'
        )
    return {name: ModelSteps.from_model(model) for name, model in models.items()}
