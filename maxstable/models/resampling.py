"""Bootstrap resamples of the historical data, and conditional simulation of its gaps."""

from collections.abc import Hashable, Iterator, Sequence

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import as_blocks
from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import check_choice
from maxstable._core.progress import counted
from maxstable._core.typing import At, Data, Floats
from maxstable.dependence.family import Copula, require_conditional
from maxstable.margins.distributions import Distribution
from maxstable.margins.fitted import FittedMargin, matched_to, to_frechet
from maxstable.models.joint_distribution import JointDistribution
from maxstable.models.links import fit_cross_correlations
from maxstable.models.weather import (
    FittedWeather,
    IndexWeather,
    SiteGroup,
    columns_of,
    side_by_side,
    site_key,
)

#: A table of years by sites for each peril.
Records = dict[Hashable, pd.DataFrame]

#: Draws for each year with gaps. A filled flat payout then errs by at most about 1% of its amount.
_GAP_DRAWS = 2000


@attrs.frozen(eq=False)
class Resampler:
    """Bootstraps the joint distribution, by refitting the model to resamples of its data."""

    weather: IndexWeather
    at: At
    joint: JointDistribution
    method: str
    _quickly: dict[Hashable, bool] = attrs.field(init=False)

    @_quickly.default
    def _check_quick_refits(self) -> dict[Hashable, bool]:
        return {name: model.refits_quickly() for name, model in self.weather.perils.items()}

    def __attrs_post_init__(self) -> None:
        check_choice("method", self.method, ("parametric", "pivotal", "percentile"))
        if self.method == "parametric" and any(
            model.margin.design.pools_sites
            and len(model.margin.record.sites) > 1
            and model.process.family.independent
            for model in self.weather.perils.values()
        ):
            warn(
                "price.pooled-but-independent",
                "The margins pool several sites, which this model simulates as independent, so "
                "the intervals may be far too narrow.",
                remedy='Use method="pivotal", or add a process.',
                command_remedy="Choose another --process.",
            )

    @property
    def batch_size(self) -> int:
        """The number of resamples to draw at once. Samplers loop over sites, so batches pay off."""
        n_sites = sum(len(model.margin.record.sites) for model in self.weather.perils.values())
        return 1 if n_sites < 40 else 10

    def resamples(self, n: int, rng: np.random.Generator) -> list[Records]:
        """Draw `n` resamples of the historical data."""
        # These warnings were already raised when the model was fitted.
        with collect_findings():
            if self.method == "parametric":
                return self._simulated(n, rng)
            return [self._resampled(rng) for _ in range(n)]

    def refit(self, records: Records) -> JointDistribution:
        """Return the distribution fitted to one resample. Raise `ValueError` if the fit fails."""
        with collect_findings():
            models = {
                name: model.refit(model.as_fitted(records[name]), self._quickly[name])
                for name, model in self.weather.perils.items()
            }
            if any(model.failed for model in models.values()):
                raise ValueError("The refit did not converge.")
            refit = IndexWeather(models, fit_cross_correlations(models))
            joint = refit.joint(self.at, self.joint.sites, self._fitted_tail)
            return attrs.evolve(joint, other_tails=self._other_tails(records))

    def _fitted_tail(self, refit: SiteGroup) -> Distribution:
        return self._distribution(
            self.weather.perils[refit.peril.name].margin, refit.peril.margin, refit.sites
        )

    def _other_tails(self, records: Records) -> dict[Hashable, Distribution]:
        def distribution_of(group: SiteGroup) -> Distribution:
            fitted = group.peril.margin.other_tail
            return self._distribution(
                fitted, fitted.refit(records[group.peril.name]), group.sites
            ).reversed()

        sites = list(self.joint.other_tails)
        return dict(
            zip(sites, self.weather.distributions(self.at, sites, distribution_of), strict=True)
        )

    def _distribution(
        self, fitted: FittedMargin, refit: FittedMargin, sites: Sequence[Hashable]
    ) -> Distribution:
        distribution = refit.plug_in().distribution_at(self.at, sites)
        if self.method == "percentile":
            return distribution
        return fitted.plug_in().distribution_at(self.at, sites).reflected(distribution)

    @property
    def _records(self) -> tuple[Records, pd.Index]:
        """Each peril's historical data, and the union of their years."""
        tables = {name: m.margin.record.to_frame() for name, m in self.weather.perils.items()}
        return tables, side_by_side(tables).index

    def _resampled(self, rng: np.random.Generator) -> Records:
        """Resample whole years with their labels, which preserves trends and dependence."""
        records, years = self._records
        drawn = rng.integers(len(years), size=len(years))
        return {name: _in_years(table, years).iloc[drawn] for name, table in records.items()}

    def _simulated(self, n: int, rng: np.random.Generator) -> list[Records]:
        """Simulate from the fitted model, with the rounding and the gaps of the historical data."""
        (records, years), models = self._records, self.weather.perils
        placed = {
            name: models[name].process.network.knows(records[name].columns) for name in models
        }
        keys = [site_key(p, site) for p in models for site in records[p].columns[placed[p]]]
        drawn = self.weather.copula(keys).draw(n * len(years), rng).reshape(n, len(years), -1)
        resamples = [dict(records) for _ in range(n)]
        for group in self.weather.split(keys):
            record, known = records[group.peril.name], placed[group.peril.name]
            rows = slice(None) if record.index.equals(years) else years.get_indexer(record.index)
            distribution = group.peril.margin.plug_in().distribution_by_year(
                record.index, record.columns
            )
            for resample, weather in zip(resamples, drawn, strict=True):
                frechet = np.empty(record.shape)
                frechet[:, known] = weather[rows][:, group.positions]
                # Sites that the process does not cover are simulated independently.
                frechet[:, ~known] = 1 / rng.standard_exponential((len(record), (~known).sum()))
                readings = distribution.reading(distribution.level(1 / frechet))
                resample[group.peril.name] = record.where(record.isna(), readings)
        return resamples


def _in_years(table: pd.DataFrame, years: pd.Index) -> pd.DataFrame:
    return table if table.index.equals(years) else table.reindex(years)


def missing_readings(
    weather: FittedWeather,
    X: Data,
    history: pd.DataFrame,
    at: At,
    detrended: bool,
    rng: np.random.Generator,
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Yield each row of `history` that has gaps, with draws of it given all the stations of `X`.

    A peril is conditioned on its own stations, and stays missing if none of them has a value.
    """
    sites = list(history.columns)
    perils = [
        (group, *_frechet_and_copula(group, X, history.index)) for group in weather.split(sites)
    ]
    for row in counted(np.flatnonzero(history.isna().any(axis=1)).tolist(), "Filling gaps"):
        draws = np.tile(history.iloc[row].to_numpy(), (_GAP_DRAWS, 1))
        for group, frechet, copula in perils:
            known = np.flatnonzero(~np.isnan(frechet[row]))
            wanted = np.flatnonzero(np.isnan(draws[0, group.positions]))
            if len(known) and len(wanted):
                drawn = copula.given(known, frechet[row, known], wanted).draw(_GAP_DRAWS, rng)
                margin, names = group.peril.margin, [group.sites[k] for k in wanted]
                with collect_findings():  # Warnings about `at` are raised with the prices.
                    then = history.index[row : row + 1]
                    distribution = (
                        margin.distribution_at(at, names)
                        if detrended
                        else margin.distribution_by_year(then, names)
                    )
                draws[:, group.positions[wanted]] = distribution.level(1 / drawn)
        yield row, pd.DataFrame(draws, columns=history.columns)


def _frechet_and_copula(group: SiteGroup, X: Data, years: pd.Index) -> tuple[Floats, Copula]:
    """Return unit Fréchet values at the book's sites and then the others, and their copula."""
    margin, process = group.peril.margin, group.peril.process
    require_conditional(process.family, process.design.name)
    record = matched_to(margin, as_blocks(columns_of(X, group.peril.name))).to_frame()
    frechet = to_frechet(margin, record.loc[:, process.network.knows(record.columns)]).to_frame()
    sites = list(dict.fromkeys([*group.sites, *frechet.columns]))
    frechet = frechet if frechet.index.equals(years) else frechet.reindex(years)
    return frechet.reindex(columns=sites).to_numpy(), process.copula(sites)
