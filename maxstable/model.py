"""Margins and dependence as one estimator, on the data's own scale."""

from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from maxstable._core.blocks import as_blocks
from maxstable._core.checks import check_choice
from maxstable._core.estimator import DensityEstimator, forget_fit, refit
from maxstable._core.messages import collect_warnings
from maxstable._core.typing import At, Seed
from maxstable._joint import fit_jointly
from maxstable.dependence.process import MaxStableProcess
from maxstable.margins.access import law_at, margin_sites
from maxstable.margins.cells import FRECHET_RANGE, are_positions, log_density_cells
from maxstable.margins.gev import GEVMargin

__all__ = ["MaxStableModel"]


class MaxStableModel(DensityEstimator):
    """``X[site] = G[site]⁻¹(exp(-1 / Z[site]))``: GEV margins ``G`` on a max-stable process ``Z``.

    If both parts are fitted or fully given, the model samples and prices without `fit`.

    Parameters
    ----------
    margin : GEVMargin
    process : MaxStableProcess
    method : {"two-step", "joint"}
        The paper fits the margins, and then the process to the transformed data. ``"joint"``
        goes on from there to maximise the pairwise likelihood in all parameters at once. Its
        standard errors allow for both steps, but a wrong process then biases the margins.

    Attributes
    ----------
    margin_ : GEVMargin
    process_ : MaxStableProcess
        The fitted parts. After a joint fit, ``process_.clic_`` is that of the whole model on the
        data's scale: compare it with other joint fits only.
    log_likelihood_ : float
        The total over pairs and years, on the data's scale.
    converged_ : bool
    """

    def __init__(
        self,
        margin: GEVMargin,
        process: MaxStableProcess,
        *,
        method: Literal["two-step", "joint"] = "two-step",
    ) -> None:
        self.margin = margin
        self.process = process
        self.method = method

    def fit(self, X: Any, y: None = None) -> Self:
        """Fit clones of the margin and the process to block extremes, years by sites."""
        self._fit(X, None)
        return self

    def set_params(self, **params: Any) -> Self:
        """Set parameters, also those of the parts. Any but ``process__n_jobs`` forgets the fit."""
        super().set_params(**params)
        if params.keys() - {"process__n_jobs"}:
            forget_fit(self)
        elif params and hasattr(self, "process_"):
            self.process_.set_params(n_jobs=self.process.n_jobs)
        return self

    def score_samples(self, X: Any) -> Any:
        """For each year, the sum over pairs of sites of the log density on the data's scale.

        It includes the Jacobian of the transform, which the score of a `Pipeline` leaves out, so
        it can compare margins as well as processes. A reading outside the margin's support counts
        against the margin alone: its unit Fréchet value is arbitrary, so it says nothing of
        dependence.
        """
        margin, process = self._parts()
        blocks, log_density = log_density_cells(margin, X)
        # The margin has just warned of any reading that it would warn of again.
        with collect_warnings():
            pairs = process._scored(as_blocks(_frechet(margin, X)))
        inside = np.where(np.isin(pairs.frechet, FRECHET_RANGE), np.nan, pairs.frechet)
        copula = pairs.of(inside).by_year(process._known_family())
        return blocks.by_block(copula + pairs.margin_terms(log_density), "log_likelihood")

    def sample(self, n_samples: int, *, at: At = None, random_state: Seed = None) -> Any:
        """Draw exact years of the period `at`, as readings: a DataFrame if sites have names."""
        margin, process = self._parts()
        sites, network = margin_sites(margin), process._network()
        if sites is None:
            sites = names = network.geometry().names
        elif network.by_position and are_positions(sites) and len(sites) == len(process.sites_):
            names = process.sites_
        else:
            names = network.from_margin(sites)
        law = law_at(margin, at, sites)
        frechet = process.sample(n_samples, random_state=random_state, sites=names).to_numpy()
        readings = law.reading(law.level(1 / frechet))
        return readings if are_positions(sites) else pd.DataFrame(readings, columns=sites)

    def __sklearn_is_fitted__(self) -> bool:
        return all(part.__sklearn_is_fitted__() for part in self._parts())

    def _parts(self) -> tuple[GEVMargin, MaxStableProcess]:
        """The fitted parts, or before a fit the given ones."""
        return (self.margin_, self.process_) if hasattr(self, "margin_") else self._given_parts()

    def _given_parts(self) -> tuple[GEVMargin, MaxStableProcess]:
        if not isinstance(self.margin, GEVMargin):
            raise TypeError(f"margin must be a GEVMargin, got {self.margin!r}.")
        if not isinstance(self.process, MaxStableProcess):
            raise TypeError(
                f"process must be a process such as SchlatherProcess(sites), got {self.process!r}."
            )
        return self.margin, self.process

    def _fit(self, X: Any, start: Self | None) -> None:
        check_choice("method", self.method, ("two-step", "joint"))
        margin, process = self._given_parts() if start is None else start._parts()
        margin = clone(margin).fit(X) if start is None else refit(margin, X)
        frechet = _frechet(margin, X)
        process = clone(process).fit(frechet) if start is None else refit(process, frechet)
        if self.method == "joint":
            margin, process = fit_jointly(margin, process, frechet)
            with collect_warnings():
                frechet = _frechet(margin, X)
        with collect_warnings():
            _, log_density = log_density_cells(margin, X)
        pairs = process._likelihood(as_blocks(frechet))
        jacobian = pairs.margin_terms(log_density) - pairs.frechet_terms()
        self.margin_, self.process_ = margin, process
        self.log_likelihood_ = process.log_likelihood_ + float(jacobian.sum())
        self.converged_ = bool(np.all(margin.converged_)) and process.converged_
        self.n_features_in_ = margin.n_features_in_


def _frechet(margin: GEVMargin, X: Any) -> Any:
    """`X` as unit Fréchet values. An array takes the margin's names, for the process to match."""
    frechet, sites = margin.transform(X), margin_sites(margin)
    if isinstance(frechet, np.ndarray) and sites is not None and not are_positions(sites):
        return pd.DataFrame(frechet, columns=sites)
    return frechet
