"""`MaxStableModel`: margins and dependence as one estimator."""

from collections.abc import Collection, Hashable
from functools import partial
from typing import Any, Literal, Self, TypeAlias, cast

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from maxstable._core.blocks import are_positions, locate
from maxstable._core.estimator import DensityEstimator, fit_of, result_of, with_result
from maxstable._core.findings import Finding, collect_findings, record_findings
from maxstable._core.messages import check_choice
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Floats, Labelled, Seed
from maxstable.dependence.base import MaxStableProcess, OneYear, as_one_year
from maxstable.dependence.processes import IndependentProcess
from maxstable.margins.base import Margin
from maxstable.margins.fitted import (
    FRECHET_RANGE,
    log_densities,
    to_frechet,
)
from maxstable.models.joint_likelihood import fit_jointly
from maxstable.models.peril import Peril, unit_frechet


class MaxStableModel(DensityEstimator[Peril]):
    """``X[site] = G[site]⁻¹(exp(-1 / Z[site]))``: margins ``G`` on a process ``Z``.

    If both parts are fitted or fully given, the model samples and prices without `fit`.

    Parameters
    ----------
    margin : Margin
        The distribution at each site, such as a `GEVMargin`.
    process : MaxStableProcess
        The dependence between sites.
    method : {"two-step", "joint"}, default "two-step"
        ``"two-step"`` fits the margins, and then the process to the transformed data. ``"joint"``
        continues from there to maximise the pairwise likelihood in all parameters at once. Its
        standard errors allow for both steps, but a wrong process then biases the margins.

    Attributes
    ----------
    margin_ : Margin
    process_ : MaxStableProcess
        The fitted parts. After a joint fit, ``process_.clic_`` is that of the whole model on the
        data's scale: compare it with other joint fits only.
    log_likelihood_ : float
        The log-likelihood summed over pairs and years, on the data's scale.
    converged_ : bool
    findings_ : tuple of Finding
        The warnings raised by the fit.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> model = ms.MaxStableModel(ms.GEVMargin(), ms.BrownResnickProcess(book.sites))
    >>> model.fit(book.maxima).sample(1000, random_state=0).shape
    (1000, 20)
    """

    _parts = ("margin", "process")

    def __init__(
        self,
        margin: Margin,
        process: MaxStableProcess,
        *,
        method: Literal["two-step", "joint"] = "two-step",
    ) -> None:
        self.margin = margin
        self.process = process
        self.method = method

    @property
    def margin_(self) -> Margin:
        """The fitted margin."""
        return self._fitted.margin_estimator

    @property
    def process_(self) -> MaxStableProcess:
        """The fitted process."""
        return self._fitted.process_estimator

    @property
    def log_likelihood_(self) -> float:
        """The log-likelihood summed over pairs and years, on the data's scale."""
        return cast(float, self._fitted.log_likelihood)

    @property
    def converged_(self) -> bool:
        """Whether both parts converged."""
        return self.margin_.converged_ and self.process_.converged_

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """The warnings raised by the fit."""
        return self._fitted.findings or ()

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` was given."""
        return self.margin_.n_features_in_

    def set_params(self, **params: object) -> Self:
        """Set parameters, including those of the margin and the process.

        Parameters
        ----------
        **params : dict
            New values by name. Any but ``process__n_jobs`` discards the fit.

        Returns
        -------
        self
            This model.
        """
        super().set_params(**params)
        if params.keys() - {"process__n_jobs"}:
            self._forget()
        elif params and hasattr(self, "process_"):
            self.process_.set_params(n_jobs=self.process.n_jobs)
        return self

    @working("Scoring")
    def score_samples(self, X: Data) -> Labelled:
        """Compute each year's pairwise log-likelihood on the data's scale.

        It includes the Jacobian of the transform, which the score of a `Pipeline` leaves out, so
        it can compare margins as well as processes. An observation outside the margin's support
        counts against the margin alone, because its unit Fréchet value is arbitrary.

        Parameters
        ----------
        X : DataFrame or array-like
            Years by sites.

        Returns
        -------
        Series or ndarray
            For each year, the sum of the log density over pairs of sites.
        """
        model = peril_of(self)
        blocks, log_density = log_densities(model.margin, X)
        # `log_densities` has already raised these warnings.
        with collect_findings():
            pairs = model.process.likelihood_to_score(unit_frechet(model.margin, X))
        inside = np.where(np.isin(pairs.frechet, FRECHET_RANGE), np.nan, pairs.frechet)
        copula = pairs.with_data(inside).by_year(model.process.family)
        return blocks.by_block(copula + pairs.margin_terms(log_density), "log_likelihood")

    @working("Sampling")
    def sample(
        self,
        n_samples: int,
        *,
        at: At = None,
        random_state: Seed = None,
        sites: Collection[Hashable] | None = None,
        given: OneYear | None = None,
    ) -> Labelled:
        """Simulate years exactly, on the scale of the data.

        Parameters
        ----------
        n_samples : int
            The number of years.
        at : number or dict, optional
            The year to simulate, or the values of the margin's covariates.
        random_state : int or Generator, optional
            The seed.
        sites : list of names, optional
            Any that both the margin and the process know. By default the margin's own.
        given : dict or Series, optional
            Observed values at some sites, on which every year is conditioned; NaN is ignored.
            A rounded value stands for the middle of its interval. The process must be a
            `GaussianCopula` or a `StudentCopula`.

        Returns
        -------
        DataFrame or ndarray
            Years by sites; a DataFrame if the sites have names.
        """
        model = peril_of(self)
        own = model.margin.sites
        own = model.process.network.geometry().names if own is None else own
        wanted = own if sites is None else pd.Index(list(sites))
        distribution = model.margin.distribution_at(at, wanted)
        draw = partial(
            model.process_estimator.sample,
            n_samples,
            random_state=random_state,
            sites=_process_site_names(model, wanted),
        )
        if given is None:
            frechet = np.asarray(draw())
            readings = distribution.reading(
                distribution.levels_of_years(1 / frechet, _generator_after(frechet))
            )
        else:
            seen = as_one_year(given, own)
            known = to_frechet(model.margin, seen.to_frame("given").T, at).to_frame().iloc[0]
            frechet = np.asarray(
                draw(given=known.set_axis(_process_site_names(model, known.index)))
            )
            readings = distribution.reading(distribution.level(1 / frechet))
            readings[:, wanted.isin(seen.index)] = seen[wanted[wanted.isin(seen.index)]]
        unnamed = sites is None and are_positions(own)
        return readings if unnamed else pd.DataFrame(readings, columns=wanted)

    def __sklearn_is_fitted__(self) -> bool:
        return peril_of(self).is_ready

    def _fit(self, X: Data) -> Peril:
        check_choice("method", self.method, ("two-step", "joint"))
        given = _given_parts(self.margin, self.process)
        margin, process = clone(given.margin_estimator), clone(given.process_estimator)
        with record_findings() as findings:
            frechet = unit_frechet(result_of(margin.fit(X)), X)
            process.fit(frechet.like(frechet.values))
            if self.method == "joint":
                jointly = fit_jointly(result_of(margin), result_of(process), frechet)
                margin, process = map(with_result, (margin, process), jointly)
        return _with_likelihood(margin, process, X, tuple(findings))


def fit_from_parts(margin: Margin, process: MaxStableProcess, X: Data) -> MaxStableModel:
    """Build the two-step model of `X` from a margin and a process already fitted to it."""
    given = Peril(margin, process)
    parts = with_result(clone(margin), given.margin), with_result(clone(process), given.process)
    model = MaxStableModel(clone(margin), clone(process))
    return with_result(model, _with_likelihood(*parts, X, given.findings))


Model: TypeAlias = MaxStableModel | Pipeline | Margin


def peril_of(model: Model | Peril, name: Hashable = None) -> Peril:
    """Return the `Peril` of a model, a pipeline or a margin alone, whether fitted or not."""
    match steps := _pipeline_steps(model):
        case [Peril() as peril]:
            return peril
        case [*preparation, MaxStableModel() as whole]:
            peril = fit_of(whole) or _given_parts(whole.margin, whole.process)
        case [*preparation, Margin() as margin, MaxStableProcess() as process]:
            peril, whole = Peril(margin, process), MaxStableModel(margin, process)
        case [*preparation, Margin() as whole]:
            peril = Peril(whole, IndependentProcess())
        case _:
            found = " then ".join(type(step).__name__ for step in steps) or repr(model)
            raise TypeError(
                "model must be a MaxStableModel, a Pipeline that ends in a margin and a process, "
                f"or a margin such as GEVMargin(); got {found}."
            )
    return attrs.evolve(peril, name=name, estimator=whole, preparation=preparation)


def _given_parts(margin: Margin, process: MaxStableProcess) -> Peril:
    if not isinstance(margin, Margin):
        raise TypeError(f"margin must be a GEVMargin or another Margin, got {margin!r}.")
    if not isinstance(process, MaxStableProcess):
        raise TypeError(
            f"process must be a process such as SchlatherProcess(sites), got {process!r}."
        )
    return Peril(margin, process)


def _with_likelihood(
    margin: Margin, process: MaxStableProcess, X: Data, findings: tuple[Finding, ...] | None
) -> Peril:
    with collect_findings():
        _, log_density = log_densities(result_of(margin), X)
        pairs = result_of(process).likelihood(unit_frechet(result_of(margin), X))
    jacobian = pairs.margin_terms(log_density) - pairs.frechet_terms()
    return Peril(margin, process, process.log_likelihood_ + float(jacobian.sum()), findings)


def _generator_after(draws: Floats) -> np.random.Generator:
    """Return a new generator seeded by `draws`, so that the caller's is not advanced."""
    return np.random.default_rng(draws[0].copy().view(np.uint64).tolist())


def _process_site_names(model: Peril, sites: pd.Index) -> pd.Index:
    """Return the names under which the process knows some of the margin's sites."""
    network, own = model.process.network, model.margin.sites
    if own is None:
        return sites
    if network.by_position and own.equals(pd.RangeIndex(len(network.geometry().names))):
        return network.geometry().names[locate(sites, own, "the margin")]
    return network.from_margin(sites)


def _pipeline_steps(model: Any) -> list[Any]:
    if isinstance(model, Pipeline):
        return [step for _, part in model.steps for step in _pipeline_steps(part)]
    return [] if model is None or (isinstance(model, str) and model == "passthrough") else [model]
