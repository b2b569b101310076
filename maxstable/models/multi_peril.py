"""`MultiPerilModel`: several indices or seasons in one model."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.estimator import Estimator, fit_of, settings_among
from maxstable._core.findings import (
    Finding,
    concerning,
    record_findings,
    warn,
)
from maxstable._core.messages import check_draws, nearest_names
from maxstable._core.parallel import one_blas_thread, seeded_batches
from maxstable._core.progress import counted, working
from maxstable._core.typing import At, Data, Seed
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.models.links import (
    fit_cross_correlations,
)
from maxstable.models.max_stable import Model, peril_of
from maxstable.models.weather import FittedWeather, IndexWeather, columns_of, weather_of


class MultiPerilModel(Estimator[IndexWeather]):
    """Models of several perils or seasons, which depend on each other.

    Each peril keeps its own margins and dependence. Between two, the normal scores of a pair of
    sites have the correlation ``a + b exp(-distance / range) + c (the same site)``, fitted to the
    years that they share. Rows line up by their label, and a season that crosses New Year has the
    year in which it ends: the winter of 2026-27 goes with the summer of 2027.

    It is fitted to a dict with a table for each peril, and a contract's site is then
    ``(peril, site)``. ``pd.concat`` of that dict with ``axis=1`` also works, but it loses the
    tables' ``attrs``, such as a count's season length, unless the perils are indices.

    Parameters
    ----------
    models : dict
        By the peril's name or `WeatherIndex`: a `MaxStableModel`, a pipeline, or for one site a
        margin. An index and its label are the same peril.

    Attributes
    ----------
    models_ : dict
        The fitted clones.
    findings_ : tuple of Finding
        The warnings raised by the fits.

    Notes
    -----
    The links are fitted pair by pair, so they may not all hold at once. Simulated years keep each
    peril's own copula exactly and use the nearest links that can, favouring the sites with most
    money at stake. Student and max-stable perils weaken a link a little more. That can understate a
    layer that pays only when many sites are hit. A warning is given if a standard deviation moves
    by over 3%; `Portfolio.tail` and `Portfolio.simulate` check this for up to 5,000 contracts.

    Another contract in the book changes no expected payout or covariance beyond its simulation
    error, unless conflicting links would take over 3% off the book's standard deviation. The book
    is then priced with the nearest links, with a warning.

    Examples
    --------
    >>> heat = ms.datasets.make_book().maxima["S01"].to_frame()
    >>> X = pd.concat({"days": heat, "nights": heat - 20 + np.sin(9 * heat)}, axis=1)
    >>> model = ms.MultiPerilModel({"days": ms.GEVMargin(), "nights": ms.GEVMargin()}).fit(X)
    >>> bool(model.summary().loc[("days", "nights"), "correlation"] > 0.9)
    True
    """

    def __init__(self, models: Mapping[str | WeatherIndex, Model]) -> None:
        self.models = models

    @property
    def models_(self) -> dict[str | WeatherIndex, Model]:
        """The fitted clones, by peril."""
        return {name: self._fitted.models[str(name)] for name in self.models}

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """The warnings raised by the fits."""
        return attrs.evolve(self._fitted).findings

    def summary(self) -> pd.DataFrame:
        """Summarise the dependence between each pair of perils.

        A positive correlation means that both are extreme together, each in its own direction.

        Returns
        -------
        DataFrame
            For each pair: the common ``years``, the mean ``correlation``, its ``std_error``, and
            ``at_one_site``, the correlation where both are observed at the same place.
        """
        links, here = self._fitted.fitted_links, (np.zeros(1), np.ones(1, dtype=bool))
        rows = [(link.n_years, link.mean, link.std_error, link(*here)[0]) for link in links]
        pairs = [[link.first for link in links], [link.second for link in links]]
        index = pd.MultiIndex.from_arrays(pairs, names=["peril", "with"])
        return pd.DataFrame(rows, index, ["years", "correlation", "std_error", "at_one_site"])

    @working("Sampling")
    def sample(self, n_samples: int, *, at: At = None, random_state: Seed = None) -> pd.DataFrame:
        """Simulate years of all perils together, on the scale of the data.

        Parameters
        ----------
        n_samples : int
            The number of years.
        at : number or dict, optional
            The year to simulate, or the values of the margins' covariates.
        random_state : int or Generator, optional
            The seed.

        Returns
        -------
        DataFrame
            A row for each year, and a column for each peril and site of the fitted data.
        """
        weather = attrs.evolve(self._fitted)
        sites = [(name, s) for name, m in weather.perils.items() for s in m.margin.record.sites]
        joint = weather.joint(at, sites)
        batches = seeded_batches(
            check_draws("n_samples", n_samples, 2 * len(sites)), joint.batch_size, random_state
        )
        with one_blas_thread():
            draws = (joint.draw(*batch) for batch in counted(batches, "Sampling"))
            years = [np.array(list(drawn.values())).T for drawn in draws]
        return pd.DataFrame(np.vstack(years), columns=pd.MultiIndex.from_tuples(sites))

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Get the parameters.

        Parameters
        ----------
        deep : bool, default True
            Whether to include each peril's parameters, as in ``heat__margin__resolution``.

        Returns
        -------
        dict
            The values by name.
        """
        params = super().get_params(deep=False)
        if deep and isinstance(self.models, Mapping):
            for name, model in self.models.items():
                params |= {f"{name}__{key}": value for key, value in model.get_params().items()}
        return params

    def set_params(self, **params: object) -> Self:
        """Set parameters, including those of each peril's model.

        Parameters
        ----------
        **params : dict
            New values, named as by `get_params`. Any but ``n_jobs`` discards the fit.

        Returns
        -------
        self
            This model.
        """
        super().set_params(**{key: value for key, value in params.items() if "__" not in key})
        for key, value in params.items():
            name, _, own = key.partition("__")
            if not own:
                continue
            if name not in (models := {str(peril): model for peril, model in self.models.items()}):
                raise InputError(f"There is no peril {name!r}. {nearest_names(name, models)}")
            models[name].set_params(**{own: value})
            if own.endswith("n_jobs") and hasattr(self, "models_"):
                self._fitted.models[name].set_params(**{own: value})
        return self

    def _settings_of_parts(self) -> dict[str, Any]:
        return settings_among(self.get_params()) | {"models": ", ".join(map(str, self.models))}

    def _fit(self, X: Data) -> IndexWeather:
        _unlinked(self.models)  # This checks the argument.
        models: dict[Hashable, Model] = {}
        for name, model in self.models.items():
            table = columns_of(X, name)
            with concerning(str(name)):
                _warn_of_lost_season(model, table)
                models[str(name)] = clone(model).fit(table)
        return link_perils(models)


def link_perils(models: Mapping[Any, Model]) -> IndexWeather:
    """Fit the links between perils whose own models are fitted."""
    with record_findings() as findings:
        links = fit_cross_correlations(IndexWeather(models).perils)
    return IndexWeather(models, links, tuple(findings))


def _warn_of_lost_season(model: Model, table: pd.DataFrame) -> None:
    """Warn of a margin for counts that has no season length, from its arguments or its table."""
    margin = peril_of(model).margin_estimator
    if margin.get_params().get("days", 0) is None and "days" not in table.attrs:
        warn(
            "fit.unstated-bound",
            "The table does not say how long its season is, as happens after pd.concat. The "
            "margin can then price more days than the season has.",
            remedy="Pass the tables as a dict, or give CountMargin the season's length as days=.",
        )


@weather_of.register
def _weather_of_perils(model: MultiPerilModel) -> FittedWeather:
    # A copy has no cached perils, so it reflects the current state of their estimators.
    return attrs.evolve(fit_of(model) or _unlinked(model.models))


def _unlinked(models: Mapping[Any, Model]) -> IndexWeather:
    """Check the argument `models`, and return their weather without links, by label."""
    is_named = isinstance(models, Mapping) and all(
        isinstance(n, str | WeatherIndex) for n in models
    )
    if not (is_named and models and len({*map(str, models)}) == len(models)):
        raise TypeError(
            f'models must map the names of perils to models, as {{"heat": model}}; got {models!r}.'
        )
    return IndexWeather({str(name): peril_of(m, str(name)) for name, m in models.items()}, None)
