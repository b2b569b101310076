"""`MaxStableModel`: margins and dependence as one estimator."""

from collections.abc import Collection, Hashable, Sequence
from functools import partial
from typing import Any, Literal, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from maxstable._core.blocks import Blocks, are_positions, as_blocks, locate, site_index
from maxstable._core.estimator import DensityEstimator, design_of, fit_of, result_of, with_result
from maxstable._core.findings import Finding, collect_findings, record_findings, warn
from maxstable._core.messages import check_choice, listing
from maxstable._core.progress import working
from maxstable._core.typing import At, Data, Floats, Labelled, Seed
from maxstable.dependence.base import MaxStableProcess, OneYear, as_one_year
from maxstable.dependence.fitting import FittedProcess
from maxstable.dependence.processes import IndependentProcess
from maxstable.exceptions import InputError
from maxstable.margins.base import Margin
from maxstable.margins.data import Record
from maxstable.margins.fitted import (
    FRECHET_RANGE,
    FittedMargin,
    law_of_rows,
    log_densities,
    matched_to,
    to_frechet,
)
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
