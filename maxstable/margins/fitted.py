"""`FittedMargin`, the result of fitting any margin, and the transform and score of data under it.

A bounded tail ends just past the most extreme observation, so a test fold will often hold values
outside the support. They must count against the margin without making a score infinite or a
pipeline fail, so unit Fréchet values are clipped and densities have a floor.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy.special import ndtri

from maxstable._core.blocks import Blocks, are_positions, as_blocks, locate, site_index
from maxstable._core.findings import Finding, collect_findings, record_findings, warn
from maxstable._core.messages import check_numbers, some
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import At, Data, Floats, Mask, Sites
from maxstable.exceptions import InputError
from maxstable.indices.base import WeatherIndex
from maxstable.indices.quality_checks import metadata_of
from maxstable.indices.standard import index_in
from maxstable.margins.data import Record, lattices_at
from maxstable.margins.design import (
    Covariates,
    MarginDesign,
    at_period,
    calendar,
    far_period_message,
    in_years,
)
from maxstable.margins.distributions import Distribution

#: The least and greatest unit Fréchet values that `transform` gives.
FRECHET_RANGE = (0.02, 1e6)
_DENSITY_FLOOR_WEIGHT = 1e-4
_EARLIEST_CALENDAR_YEAR = 1000
#: How far a row's year may lie outside the fitted years without a warning, in multiples of their
#: span. It is wider than for `at`, since a test fold may be as long as the training data.
_MAX_EXTRAPOLATION = 3


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedMargin:
    """Each site's distribution in any period, with the data and the findings of the fit.

    A subclass adds its estimates as fields, and defines `estimate` and `predict`.

    Attributes
    ----------
    sites : Index or None
        The fitted sites, without any that were dropped. Before a fit, those that the design names.
    data : DataFrame or None
        A copy of what `fit` was given; None if every parameter was given instead.
    metadata : dict
        The data's ``attrs``: their element, season, unit and so on.
    origin : float
        Rounded observations lie on the lattice ``origin + k * resolution``.
    findings : tuple of Finding, or None
        None if the fit comes from a file of format version 1, which kept none.
    """

    design: MarginDesign
    sites: pd.Index | None
    data: pd.DataFrame | None = None
    metadata: dict[str, Any] = attrs.field(factory=dict)
    origin: float = 0.0
    findings: tuple[Finding, ...] | None = ()

    @classmethod
    def estimate(cls, design: Any, record: Record, start: Self | None) -> Self:
        """Return a margin with its design, sites, origin and estimates; `fit` adds the rest."""
        raise NotImplementedError

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> Distribution:
        """Return the distribution, periods by sites, given each period's `year_covariates`."""
        raise NotImplementedError

    @property
    def converged(self) -> bool:
        """Whether the estimates are a regular optimum at every site."""
        return not self.failed

    @property
    def failed(self) -> bool:
        """Whether the optimiser found no optimum at some site."""
        return False

    @property
    def has_intervals(self) -> bool:
        """Whether return levels have confidence intervals."""
        return False

    @property
    def is_forecast(self) -> bool:
        """Whether its distributions include parameter uncertainty."""
        return False

    @property
    def is_two_sided(self) -> bool:
        """Whether contracts are written on both tails of the index, as on counts and totals."""
        return self.is_forecast and self.index is not None and self.index.extreme is None

    @cached_property
    def index(self) -> WeatherIndex | None:
        """The weather index named in the data's metadata, if any."""
        return index_in(self.metadata)

    @cached_property
    def other_tail(self) -> Self:
        """The same margin fitted for the opposite tail. A fit is calibrated on one tail only."""
        design = attrs.evolve(self.design, extreme="min" if self.design.sign > 0 else "max")
        with collect_findings():  # They would repeat those of this fit.
            return self.fit(design, self.history)

    def plug_in(self) -> "FittedMargin":
        """Return the margin without parameter uncertainty, as a bootstrap needs."""
        return self

    def frechet(self, readings: Blocks, distribution: Distribution) -> Floats:
        """Transform observations to unit Fréchet, under one of this margin's distributions."""
        return distribution.frechet(readings.values)

    def rarity(self, readings: Blocks, distribution: Distribution) -> Floats:
        """Return the observations' exceedance rates, which detrending preserves."""
        return distribution.rate(readings.values)

    def _check_period(self, period: Covariates, sites: Sites) -> None:
        """Warn if the period is too far from the data to be trusted."""

    @classmethod
    def fit(cls, design: MarginDesign, X: Data, start: Self | None = None) -> Self:
        """Fit a margin of this design to `X`, starting from the estimates of `start` if given."""
        blocks = as_blocks(X)
        _require_years(design, blocks)
        if not blocks.has_names and design.named_sites is not None:
            blocks = blocks.matched(design.named_sites, "the margin's arguments")
        record = Record.from_blocks(blocks.values, blocks.years, blocks.sites)
        record = attrs.evolve(record, metadata=_savable(metadata_of(X)))
        if len(record.years) == 0:
            raise InputError("X holds only missing values; a fit needs readings.")
        with record_findings() as findings, one_blas_thread():
            fitted = cls.estimate(design, record, start)
        return attrs.evolve(
            fitted,
            data=blocks.to_frame(),
            metadata=record.metadata,
            findings=tuple(findings),
        )

    def refit(self, X: Data) -> Self:
        """Fit the same design to other data, starting from these estimates."""
        return self.fit(self.design, X, self)

    def distribution_at(self, at: At, sites: Sites) -> Distribution:
        """Return the distribution in one period at each of `sites`, which may repeat."""
        period = at_period(self.design, at)
        distribution = self.predict(period, 1, sites)[0]
        if period:
            self._check_period(period, sites)
        return distribution

    def distribution_by_year(self, years: Collection[Hashable], sites: Sites) -> Distribution:
        """Return the distribution, with parameters of shape (len(years), len(sites))."""
        years = years if isinstance(years, pd.Index) else pd.Index(list(years))
        return self.predict(in_years(self.design, years), len(years), sites)

    @property
    def has_trend(self) -> bool:
        """Whether the distribution changes from year to year, so that `at` is needed."""
        return bool(self.design.year_covariates)

    @property
    def convention(self) -> dict[str, Any]:
        """The sign and the rounding, as keyword arguments for a `Distribution`."""
        design = self.design
        return {"sign": design.sign, "resolution": design.resolution, "origin": self.origin}

    @property
    def history(self) -> pd.DataFrame | None:
        """A copy of the data, if any, with their metadata in ``attrs``."""
        if self.data is None:
            return None
        table = self.data.copy()
        table.attrs = dict(self.metadata)
        return table

    @cached_property
    def record(self) -> Record:
        """The data of the fitted sites."""
        if self.data is None or self.sites is None:
            raise InputError("This margin has seen no data; call fit first.")
        columns = self.data.columns.get_indexer(self.sites)
        values = self.data.to_numpy(dtype=float)[:, columns]
        return Record.from_blocks(values, self.data.index, self.sites)

    def ignored_rounding(self, sites: Sequence[Hashable]) -> list[tuple[float, float]]:
        """Return each site's resolution and origin, if the data have undeclared rounding."""
        if self.design.resolution is not None or self.data is None:
            return []
        return lattices_at(self.record, sites)


def _savable(metadata: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the entries that can be saved: text, numbers and indices, and groups of them."""

    def parts(value: Any) -> list[Any]:
        if isinstance(value, Mapping):  # Such as the phases of a threshold.
            return [*value, *value.values()]
        return [*value] if isinstance(value, tuple) else [value]

    return {
        key: value
        for key, value in metadata.items()
        if isinstance(key, str)
        and all(isinstance(part, str | int | float | WeatherIndex) for part in parts(value))
    }


def names_of(sites: Sites) -> pd.Index:
    """Return the names of sites given as a list or as a table."""
    return site_index(sites.index if isinstance(sites, pd.DataFrame) else sites)


def _require_years(design: MarginDesign, blocks: Blocks, advice: str = "") -> None:
    """Reject an array if the margin needs years: its row numbers would be mistaken for them."""
    if design.year_covariates and not blocks.labelled:
        raise InputError(
            "This margin changes with the year, and an array has no years. "
            f"Pass a DataFrame or Series indexed by year{advice}."
        )


def readings_with_distribution(
    margin: FittedMargin, X: Any, at: At, *, drop: bool = True
) -> tuple[Blocks, Distribution]:
    """Return `X` without dropped sites, and a distribution that broadcasts against it."""
    blocks = matched_to(margin, as_blocks(X), drop)
    if at is not None or not margin.has_trend:
        return blocks, margin.distribution_at(at, blocks.sites)
    return blocks, distribution_of_rows(
        margin, blocks, "; for years of one period, name it with at="
    )


def distribution_of_rows(margin: FittedMargin, blocks: Blocks, advice: str = "") -> Distribution:
    """Return each observation's distribution in its own year, for a margin with a trend."""
    _require_years(margin.design, blocks, advice)
    # A year without readings needs no covariates: any other year stands in for it.
    seen = ~np.isnan(blocks.values).all(axis=1)
    years = blocks.years[np.where(seen, np.arange(len(blocks.years)), seen.argmax())]
    if "year" in margin.design.year_covariates:
        _check_years_near_fit(calendar(years), calendar(margin.record.years), blocks, advice)
    return margin.distribution_by_year(years, blocks.sites)


def _check_years_near_fit(years: Floats, fitted: Floats, blocks: Blocks, advice: str) -> None:
    """Refuse row numbers in place of calendar years, and warn of any other remote years."""
    first, last = fitted.min(), fitted.max()
    if are_positions(blocks.years) and first >= _EARLIEST_CALENDAR_YEAR:
        raise InputError(
            f"This margin changes with the year and was fitted to {first:g} to {last:g}, but the "
            f"rows are numbered from 0. Index the data by year{advice}."
        )
    beyond = np.maximum(first - years, years - last)
    if beyond.max() > _MAX_EXTRAPOLATION * (last - first):
        warn("fit.far-period", far_period_message("year", years[beyond.argmax()], first, last))


def to_frechet(margin: FittedMargin, X: Any, at: At = None) -> Blocks:
    """Transform `X` to unit Fréchet values, clipped to `FRECHET_RANGE`."""
    blocks, distribution = readings_with_distribution(margin, X, at)
    frechet, (low, high) = margin.frechet(blocks, distribution), FRECHET_RANGE
    _warn_of_impossible_values(
        blocks,
        (frechet < low) | (frechet > high),
        f"Their unit Fréchet values are kept within {low:g} and {high:g}.",
    )
    return attrs.evolve(blocks, values=frechet.clip(low, high))


def normal_scores(frechet: Floats) -> Floats:
    """Transform unit Fréchet values, clipped to `FRECHET_RANGE`, to standard normal ones."""
    return ndtri(np.exp(-1 / frechet.clip(*FRECHET_RANGE)))


def log_densities(margin: FittedMargin, X: Any) -> tuple[Blocks, Floats]:
    """Return `X` as `Blocks`, and each observation's log density (0 if it is missing).

    The density is never taken below 1e-4 of a Cauchy density with the same location and scale.
    """
    blocks, distribution = readings_with_distribution(margin, X, None)
    exact = distribution.log_density(blocks.values)
    distance = np.hypot(1, (blocks.values - distribution.location) / distribution.scale)
    width = (
        np.minimum(distribution.resolution / distribution.scale, 1)
        if distribution.resolution
        else 1 / distribution.scale
    )
    floor = np.log(_DENSITY_FLOOR_WEIGHT * width / np.pi) - 2 * np.log(distance)
    _warn_of_impossible_values(blocks, exact < floor, "They are scored with a finite penalty.")
    return blocks, np.where(np.isnan(blocks.values), 0, np.maximum(exact, floor))


def matched_to(margin: FittedMargin, blocks: Blocks, drop: bool = True) -> Blocks:
    """Return the data without dropped sites. Unnamed columns take the margin's site names."""
    known = margin.sites
    columns = known if margin.data is None else margin.data.columns
    if known is None or columns is None:
        return blocks
    if not blocks.has_names:
        # What `transform` gave has no columns for dropped sites.
        blocks = blocks.matched(columns if drop else known, "the margin")
    if len(known) == len(columns):
        return blocks
    keep = ~blocks.sites.isin(columns.difference(known, sort=False))
    if not keep.any():
        return blocks
    return attrs.evolve(blocks, values=blocks.values[:, keep], sites=blocks.sites[keep])


def _warn_of_impossible_values(blocks: Blocks, where: Mask, consequence: str) -> None:
    if where.any():
        cells = [
            f"{blocks.values[i, k]:g} at {blocks.describe(i, k)}" for i, k in np.argwhere(where)
        ]
        warn(
            "data.impossible-under-margin",
            f"The margin calls some readings impossible, or all but so: {some(cells)}. "
            + consequence,
            blocks.sites[where.any(axis=0)],
        )


def by_site(sites: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Return a (site, inner) index whose levels keep their order, so pandas treats it as sorted."""
    codes, levels = zip(*(index.factorize() for index in (sites, inner)), strict=True)
    return pd.MultiIndex(levels, codes, names=["site", inner.name], verify_integrity=False)


def spread_over_sites(
    margin: FittedMargin, values: Any, at: At, sites: pd.Index
) -> tuple[Blocks, Distribution, Callable[[Floats], Any]]:
    """Return the input of `cdf` or `quantile` by site, its distribution, and a result wrapper."""
    if _is_by_site(values, sites):
        row = as_blocks(values.to_frame().T)
        locate(row.sites, sites, "the margin")
        return (
            row,
            margin.distribution_at(at, row.sites),
            lambda result: pd.Series(result[0], values.index),
        )
    if isinstance(values, pd.Series) or np.ndim(values) > 1:
        blocks, distribution = readings_with_distribution(margin, values, at)
        return blocks, distribution, blocks.like
    points = check_numbers("The argument", values)
    cells = np.broadcast_to(points[:, None], (len(points), len(sites)))

    def wrap(result: Floats) -> Any:
        if np.ndim(values) == 1:
            return result[:, 0] if len(sites) == 1 else pd.DataFrame(result, points, sites)
        if len(sites) == 1 and are_positions(sites):
            return float(result[0, 0])
        return pd.Series(result[0], site_index(sites).rename("site"))

    blocks = Blocks(cells, pd.RangeIndex(len(points)), sites, "matrix")
    return blocks, margin.distribution_at(at, sites), wrap


def _is_by_site(values: Any, sites: pd.Index) -> bool:
    """Return whether `values` is a Series indexed by site, not one site's Series by year."""
    if not isinstance(values, pd.Series) or values.name in sites or len(sites) == 1:
        return False
    return values.index.name == "site" or bool(values.index.isin(sites).all())
