"""A margin with known parameters: all that later stages ask of one."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import pandas as pd

from maxstable._core.blocks import Blocks, as_blocks, site_index
from maxstable._core.findings import Finding, collect_findings, record_findings
from maxstable._core.parallel import one_blas_thread
from maxstable._core.typing import At, Data, Floats, Sites
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import Covariates, at_period, in_years
from maxstable.margins._fit.design import MarginDesign
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.rounding import lattices_at
from maxstable.margins.laws.base import Law


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedMargin:
    """The law of each site in any period, with the data and the findings of its fit.

    A subclass adds its estimates as fields, and defines `estimate` and `predict`.

    Attributes
    ----------
    sites : Index or None
        The fitted sites, without any that were dropped. Before a fit, those that the design names.
    data : DataFrame or None
        A copy of what `fit` was given; None if every parameter was given instead.
    metadata : dict
        What the data said of themselves in ``attrs``: their element, season, unit and so on.
    origin : float
        Of the lattice on which rounded readings lie.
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
        """The design, sites, origin and estimates for a record; `fit` adds the rest."""
        raise NotImplementedError

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> Law:
        """The law, periods by sites, given the design's `year_covariates` in each period."""
        raise NotImplementedError

    @property
    def converged(self) -> bool:
        """Whether the estimates are a regular optimum at every site."""
        return not self.failed

    @property
    def failed(self) -> bool:
        """Whether some site's search ended at no optimum at all."""
        return False

    @property
    def has_intervals(self) -> bool:
        """Whether return levels have confidence intervals."""
        return False

    @property
    def is_forecast(self) -> bool:
        """Whether its laws allow for the error of the fit."""
        return False

    @property
    def is_two_sided(self) -> bool:
        """Whether contracts are written on both tails of the index, as on counts and totals."""
        return False

    @cached_property
    def other_tail(self) -> Self:
        """The same margin fitted for the opposite tail. A fit is calibrated on one tail only."""
        design = attrs.evolve(self.design, extreme="min" if self.design.sign > 0 else "max")
        with collect_findings():  # They would repeat those of this fit.
            return self.fit(design, self.history)

    def plug_in(self) -> "FittedMargin":
        """The margin that takes its estimates as the truth, as a bootstrap must."""
        return self

    def frechet(self, readings: Blocks, law: Law) -> Floats:
        """Readings as unit Fréchet values, under a law of this margin's."""
        return law.frechet(readings.values)

    def rarity(self, readings: Blocks, law: Law) -> Floats:
        """The rates that readings keep when they are moved to another period."""
        return law.rate(readings.values)

    def _check_period(self, period: Covariates, sites: Sites) -> None:
        """Warn if the period is too far from the data to be trusted."""

    @classmethod
    def fit(cls, design: MarginDesign, X: Data, start: Self | None = None) -> Self:
        """The margin of this design for `X`, searched for from `start` if there is one."""
        blocks = as_blocks(X)
        require_years(design, blocks)
        if not blocks.has_names and design.named_sites is not None:
            blocks = blocks.matched(design.named_sites, "the margin's arguments")
        record = Record.from_blocks(blocks.values, blocks.years, blocks.sites)
        record = attrs.evolve(record, metadata=_plain(getattr(X, "attrs", {})))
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
        """The same design fitted to other data, starting from these estimates."""
        return self.fit(self.design, X, self)

    def law_at(self, at: At, sites: Sites) -> Law:
        """The law in one period, with a parameter for each of `sites`, which may repeat."""
        period = at_period(self.design, at)
        law = self.predict(period, 1, sites)[0]
        if period:
            self._check_period(period, sites)
        return law

    def law_by_year(self, years: Collection[Hashable], sites: Sites) -> Law:
        """The law with parameters of shape (len(years), len(sites))."""
        years = years if isinstance(years, pd.Index) else pd.Index(list(years))
        return self.predict(in_years(self.design, years), len(years), sites)

    @property
    def has_trend(self) -> bool:
        """Whether the law changes from year to year, so that `at` is needed."""
        return bool(self.design.year_covariates)

    @property
    def convention(self) -> dict[str, Any]:
        """The sign and the rounding, as keywords for a law."""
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
        """The resolution and origin at each site, if the data are rounded and the design is not."""
        if self.design.resolution is not None or self.data is None:
            return []
        return lattices_at(self.record, sites)


def _plain(metadata: Mapping[Hashable, Any]) -> dict[str, Any]:
    """The entries that can be saved: text and numbers, alone or in a tuple."""
    return {
        key: value
        for key, value in metadata.items()
        if isinstance(key, str)
        and all(
            isinstance(part, str | int | float)
            for part in (value if isinstance(value, tuple) else [value])
        )
    }


def names_of(sites: Sites) -> pd.Index:
    """The names of sites that were listed, or given as a table."""
    return site_index(sites.index if isinstance(sites, pd.DataFrame) else sites)


def require_years(design: MarginDesign, blocks: Blocks, advice: str = "") -> None:
    """Refuse an array where years matter: after a split, its row numbers would pass for them."""
    if design.year_covariates and not blocks.labelled:
        raise InputError(
            "This margin changes with the year, and an array has no years. "
            f"Pass a DataFrame or Series indexed by year{advice}."
        )
