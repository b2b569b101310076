"""Margins and dependence as one estimator, on the data's own scale."""

from collections.abc import Collection, Hashable
from functools import partial
from typing import Literal, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import are_positions, locate
from maxstable._core.estimator import DensityEstimator, fit_of, result_of, with_result
from maxstable._core.findings import Finding, collect_findings, record_findings
from maxstable._core.messages import check_choice
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Floats, Labelled, Seed
from maxstable.dependence.base import MaxStableProcess, OneYear, as_one_year
from maxstable.margins.base import Margin
from maxstable.margins.fitted import FRECHET_RANGE, log_densities, to_frechet
from maxstable.models.fitted import FittedModel, unit_frechet
from maxstable.models.joint_likelihood import fit_jointly


@attrs.frozen(eq=False)
class ModelFit:
    """The fitted clones of a model's parts, with what belongs to both."""

    margin: Margin
    process: MaxStableProcess
    log_likelihood: float
    findings: tuple[Finding, ...] | None


class MaxStableModel(DensityEstimator[ModelFit]):
    """``X[site] = G[site]⁻¹(exp(-1 / Z[site]))``: margins ``G`` on a process ``Z``.

    If both parts are fitted or fully given, the model samples and prices without `fit`.

    Parameters
    ----------
    margin : Margin
    process : MaxStableProcess
    method : {"two-step", "joint"}
        The paper fits the margins, and then the process to the transformed data. ``"joint"``
        goes on from there to maximise the pairwise likelihood in all parameters at once. Its
        standard errors allow for both steps, but a wrong process then biases the margins.

    Attributes
    ----------
    margin_ : Margin
    process_ : MaxStableProcess
        The fitted parts. After a joint fit, ``process_.clic_`` is that of the whole model on the
        data's scale: compare it with other joint fits only.
    log_likelihood_ : float
        The total over pairs and years, on the data's scale.
    converged_ : bool
    findings_ : tuple of Finding
        What the fit warned of.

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
        return self._fitted.margin

    @property
    def process_(self) -> MaxStableProcess:
        """The fitted process."""
        return self._fitted.process

    @property
    def log_likelihood_(self) -> float:
        """The total over pairs and years, on the data's scale."""
        return self._fitted.log_likelihood

    @property
    def converged_(self) -> bool:
        """Whether both parts converged."""
        return self.margin_.converged_ and self.process_.converged_

    @property
    def findings_(self) -> tuple[Finding, ...]:
        """What the fit warned of."""
        return self._fitted.findings or ()

    @property
    def n_features_in_(self) -> int:
        """The number of columns that `fit` was given."""
        return self.margin_.n_features_in_

    def set_params(self, **params: object) -> Self:
        """Set parameters, also those of the parts. Any but ``process__n_jobs`` forgets the fit."""
        super().set_params(**params)
        if params.keys() - {"process__n_jobs"}:
            self._forget()
        elif params and hasattr(self, "process_"):
            self.process_.set_params(n_jobs=self.process.n_jobs)
        return self

    @working("Scoring")
    def score_samples(self, X: Data) -> Labelled:
        """For each year, the sum over pairs of sites of the log density on the data's scale.

        It includes the Jacobian of the transform, which the score of a `Pipeline` leaves out, so
        it can compare margins as well as processes. A reading outside the margin's support counts
        against the margin alone: its unit Fréchet value is arbitrary, so it says nothing of
        dependence.
        """
        model = fitted_model(self)
        blocks, log_density = log_densities(model.margin, X)
        # The margin has just warned of any reading that it would warn of again.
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
        """Draw exact years of the period `at`, as readings: a DataFrame if sites have names.

        Parameters
        ----------
        sites : list of names, optional
            Any that both the margin and the process know. By default the margin's own.
        given : dict or Series, optional
            Readings of that period at some sites, which every year then has; NaN is no reading.
            A rounded one stands for the middle of its interval. The process must be a
            `GaussianCopula` or a `StudentCopula`.
        """
        model, process = fitted_model(self), parts_of(self)[1]
        own = model.margin.sites
        own = model.process.network.geometry().names if own is None else own
        wanted = own if sites is None else pd.Index(list(sites))
        law = model.margin.law_at(at, wanted)
        draw = partial(
            process.sample, n_samples, random_state=random_state, sites=_in_process(model, wanted)
        )
        if given is None:
            frechet = np.asarray(draw())
            readings = law.reading(law.levels_of_years(1 / frechet, _generator_after(frechet)))
        else:
            seen = as_one_year(given, own)
            known = to_frechet(model.margin, seen.to_frame("given").T, at).to_frame().iloc[0]
            frechet = np.asarray(draw(given=known.set_axis(_in_process(model, known.index))))
            readings = law.reading(law.level(1 / frechet))
            readings[:, wanted.isin(seen.index)] = seen[wanted[wanted.isin(seen.index)]]
        unnamed = sites is None and are_positions(own)
        return readings if unnamed else pd.DataFrame(readings, columns=wanted)

    def __sklearn_is_fitted__(self) -> bool:
        return all(part.__sklearn_is_fitted__() for part in parts_of(self))

    def _fit(self, X: Data) -> ModelFit:
        check_choice("method", self.method, ("two-step", "joint"))
        margin, process = map(clone, parts_of(self))
        with record_findings() as findings:
            frechet = unit_frechet(result_of(margin.fit(X)), X)
            process.fit(frechet.like(frechet.values))
            if self.method == "joint":
                jointly = fit_jointly(result_of(margin), result_of(process), frechet)
                margin, process = map(with_result, (margin, process), jointly)
        return _model_fit(margin, process, X, tuple(findings))


def parts_of(model: MaxStableModel) -> tuple[Margin, MaxStableProcess]:
    """The fitted parts, or before a fit the given ones."""
    if (fit := fit_of(model)) is not None:
        return fit.margin, fit.process
    if not isinstance(model.margin, Margin):
        raise TypeError(f"margin must be a GEVMargin or another Margin, got {model.margin!r}.")
    if not isinstance(model.process, MaxStableProcess):
        raise TypeError(
            f"process must be a process such as SchlatherProcess(sites), got {model.process!r}."
        )
    return model.margin, model.process


def fitted_model(model: MaxStableModel) -> FittedModel:
    """The value of a model whose parts are fitted or fully given."""
    fit, parts = fit_of(model), parts_of(model)
    margin, process = result_of(parts[0]), result_of(parts[1])
    if fit is not None:
        return FittedModel(margin, process, model.method, fit.findings)
    if margin.findings is None or process.findings is None:
        return FittedModel(margin, process, findings=None)
    return FittedModel(margin, process, findings=margin.findings + process.findings)


def fit_from_parts(margin: Margin, process: MaxStableProcess, X: Data) -> MaxStableModel:
    """The two-step model of `X`, from parts fitted to it."""
    fitted = fitted_model(MaxStableModel(margin, process))
    parts = with_result(clone(margin), fitted.margin), with_result(clone(process), fitted.process)
    model = MaxStableModel(clone(margin), clone(process))
    return with_result(model, _model_fit(*parts, X, fitted.findings))


def _model_fit(
    margin: Margin, process: MaxStableProcess, X: Data, findings: tuple[Finding, ...] | None
) -> ModelFit:
    with collect_findings():
        _, log_density = log_densities(result_of(margin), X)
        pairs = result_of(process).likelihood(unit_frechet(result_of(margin), X))
    jacobian = pairs.margin_terms(log_density) - pairs.frechet_terms()
    return ModelFit(margin, process, process.log_likelihood_ + float(jacobian.sum()), findings)


def _generator_after(draws: Floats) -> np.random.Generator:
    """A further stream, fixed by the draws so far, which leaves the caller's generator alone."""
    return np.random.default_rng(draws[0].copy().view(np.uint64).tolist())


def _in_process(model: FittedModel, sites: pd.Index) -> pd.Index:
    """The names under which the process knows some of the margin's sites."""
    network, own = model.process.network, model.margin.sites
    if own is None:
        return sites
    if network.by_position and own.equals(pd.RangeIndex(len(network.geometry().names))):
        return network.geometry().names[locate(sites, own, "the margin")]
    return network.from_margin(sites)
