"""Fitted margins of counts and totals: a forecast of their roots."""

from typing import ClassVar, Self

import attrs
import numpy as np

from maxstable._core.blocks import Blocks
from maxstable._core.findings import warn_at
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.forecast.censored import fit_censored
from maxstable.margins._fit.forecast.design import CountDesign, ForecastDesign
from maxstable.margins._fit.forecast.fitted import FittedForecast, as_panel
from maxstable.margins._fit.forecast.panel import WeatherPrior
from maxstable.margins._fit.forecast.places import Places, named_like, neighbour_matrix
from maxstable.margins._fit.forecast.ties import TieBreaker
from maxstable.margins._fit.forecast.usable import usable_record
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.screening import refuse_readings, warn_of_other_index, warn_of_outliers
from maxstable.margins.laws.amount import AmountLaw, CountLaw, Root
from maxstable.margins.laws.base import Law
from maxstable.margins.laws.blended import BlendedLaw
from maxstable.margins.laws.predictive import PredictiveLaw

#: A root is nearly normal, which is a shape of about -0.3; and cubing triples a tail index.
#: A spread depends on how near the site's weather is to the threshold, so neighbours say less.
_OF_ROOTS = WeatherPrior(shape=-0.3, shape_deviation=0.08, heaviest_by_doubt=0.1, farthest_move=0.5)
#: Readings between zero and the bound: the fewest for a fit, and for a site's own evidence.
_LEAST_INSIDE, _LITTLE_EVIDENCE = 5, 3
_SWEEPS = 40


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedTotal(FittedForecast):
    """The estimates of a `TotalDesign`. The climate is that of the amounts' `Root`."""

    law_type: ClassVar[type[AmountLaw]] = AmountLaw

    bound: float = np.inf

    @classmethod
    def estimate(cls, design: ForecastDesign, record: Record, start: Self | None) -> Self:
        """At the sites that can be fitted."""
        warn_of_other_index(design, record)
        root = Root(cls._bound(design, record, start))
        table = named_like(design.sites, record.sites)
        is_stuck = (record.distinct == 1) & _inside(record, root).any(axis=1)
        record = usable_record(design, record, table, is_stuck)
        _check_evidence(record, root)
        warn_of_outliers(record)

        roots, limits = root(record.values), root.interval(record.values, design.resolution)
        lower, upper = (
            as_panel(design, record, None, design.sign * limit).values
            for limit in limits[:: design.sign]
        )
        widths = np.nan_to_num(upper - lower, posinf=0)
        panel = attrs.evolve(
            as_panel(design, record, table, design.sign * roots),
            rounding=(widths**2).sum(axis=0) / 12 / record.count,
            prior=_OF_ROOTS,
        )
        climate = fit_censored(panel, lower, upper, start.warm_start(record) if start else None)
        return cls(design=design, sites=record.sites, climate=climate, bound=root.bound)

    def frechet(self, readings: Blocks, law: Law) -> Floats:
        """A tied reading gets a seeded draw within its probability, given the other sites'."""
        assert isinstance(law, AmountLaw)
        assert self.data is not None
        values = readings.values
        limits = law.root.interval(values, law.resolution)[:: law.sign]
        low, high = (np.exp(-law.latent.rate(limit)) for limit in limits)
        tied = (low < high) & (values >= 0) & (values <= self.bound)
        if not tied.any():
            return law.frechet(values)
        places = Places.of(named_like(self.design.sites, self.data.columns), readings.sites)
        drawn = TieBreaker.start(low, high, neighbour_matrix(places)).draw(low, high, _SWEEPS)
        with np.errstate(divide="ignore"):
            return np.where(tied, 1 / np.abs(np.log(drawn)), law.frechet(values))

    def mean_and_gain(self) -> tuple[Floats, Floats]:
        """Each site's expected reading now, and its change with the level of the root."""
        law = self._of_readings(self.climate.plug_in_law(self.climate.timeline.now))[0]
        amounts = law.level(-np.log(np.linspace(0, 1, 2001)[1::2, None]))
        gain = Root(self.bound).gain(amounts).mean(axis=0)
        return law.reading(amounts).mean(axis=0), self.design.sign * gain

    def ignored_rounding(self, sites: object) -> list[tuple[float, float]]:
        """None: ties at zero would pass for a lattice, and a total's rounding is slight."""
        return []

    @classmethod
    def _bound(cls, design: ForecastDesign, record: Record, start: Self | None) -> float:
        """The greatest possible reading, once the record is seen to hold only possible ones."""
        refuse_readings(record, record.values < 0, f"{design.name} needs readings of 0 or more")
        return np.inf

    def _of_readings(self, law: BlendedLaw | PredictiveLaw) -> Law:
        sign = self.design.sign
        latent = attrs.evolve(law, location=sign * law.location, sign=sign)
        return self.law_type.of(latent, Root(self.bound), self.design.resolution)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedCount(FittedTotal):
    """The estimates of a `CountDesign`."""

    law_type: ClassVar[type[AmountLaw]] = CountLaw

    @classmethod
    def _bound(cls, design: ForecastDesign, record: Record, start: Self | None) -> float:
        assert isinstance(design, CountDesign)
        super()._bound(design, record, start)
        refuse_readings(record, record.values % 1 > 0, "CountMargin needs whole numbers")
        # A resample has lost the table's metadata, but its start has not.
        days = design.days or record.metadata.get("days") or (start.bound if start else np.inf)
        refuse_readings(record, record.values > days, f"The season has only {days:g} days")
        return float(days)


def _inside(record: Record, root: Root) -> Mask:
    return (record.values > 0) & (record.values < root.bound)


def _check_evidence(record: Record, root: Root) -> None:
    inside = _inside(record, root)
    ends = "0" if np.isinf(root.bound) else f"0 or {root.bound:g}"
    if inside.sum() < _LEAST_INSIDE:
        raise InputError(
            f"All but {inside.sum()} of the readings are {ends}; a fit needs {_LEAST_INSIDE} "
            "others. Choose a threshold that is passed in more years, or add sites."
        )
    warn_at(
        record.sites,
        inside.sum(axis=1) < _LITTLE_EVIDENCE,
        "data.hardly-varies",
        f"Nearly every reading at {{sites}} is {ends}, so the chance of any other is a rough "
        "guess, from the length of the record and from the other sites.",
    )
