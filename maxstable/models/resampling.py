"""One resample of the record: other years, a refit, and the weather under that fit."""

from collections.abc import Hashable, Sequence

import attrs
import numpy as np
import pandas as pd

from maxstable._core.checks import check_choice
from maxstable._core.findings import collect_findings, warn
from maxstable._core.typing import At
from maxstable.models.fitted import FittedModel
from maxstable.models.joint_distribution import JointDistribution


@attrs.frozen(eq=False)
class Resampler:
    """Draws joint distributions that are as plausible, given the record, as the fitted one."""

    model: FittedModel
    at: At
    sites: Sequence[Hashable]
    method: str

    def __attrs_post_init__(self) -> None:
        check_choice("method", self.method, ("parametric", "pivotal", "percentile"))
        margin = self.model.margin
        pooled = margin.design.pools_sites and len(margin.record.sites) > 1
        if self.method == "parametric" and pooled and self.model.process.family.independent:
            warn(
                "price.pooled-but-independent",
                "The margins pool several sites, which this model simulates as independent, so "
                "the intervals may be far too narrow.",
                remedy='Use method="pivotal", or add a process.',
                command_remedy="Choose another --process.",
            )

    def draw(self, rng: np.random.Generator) -> JointDistribution:
        """The distribution under one refit. Raises `ValueError` if the refit fails."""
        # The fit to the real record has had its say; the same findings of a copy add nothing.
        with collect_findings():
            years = self._simulated(rng) if self.method == "parametric" else self._resampled(rng)
            refit = self.model.refit(self.model.as_fitted(years))
            if refit.failed:
                raise ValueError("The refit did not converge.")
            law = refit.margin.plug_in().law_at(self.at, self.sites)
            if self.method != "percentile":
                law = self.model.margin.plug_in().law_at(self.at, self.sites).reflected(law)
            laws = [law[k] for k in range(len(self.sites))]
            return JointDistribution(self.sites, laws, refit.process.copula(self.sites))

    def _resampled(self, rng: np.random.Generator) -> pd.DataFrame:
        """Whole years, with their labels, so that trends and dependence survive."""
        record = self.model.margin.record.to_frame()
        return record.iloc[rng.integers(len(record), size=len(record))]

    def _simulated(self, rng: np.random.Generator) -> pd.DataFrame:
        """Years from the fitted model, rounded and missing like the record."""
        record = self.model.margin.record.to_frame()
        law = self.model.margin.plug_in().law_by_year(record.index, record.columns)
        placed = self.model.process.network.knows(record.columns)
        frechet = np.empty(record.shape)
        frechet[:, placed] = self.model.process.copula(record.columns[placed]).draw(
            len(record), rng
        )
        # Of the margin's other sites the process says nothing.
        frechet[:, ~placed] = 1 / rng.standard_exponential((len(record), (~placed).sum()))
        return record.where(record.isna(), law.reading(law.level(1 / frechet)))
