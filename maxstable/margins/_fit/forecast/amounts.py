"""Fitted margins of counts and totals: a forecast of their roots."""

from bisect import bisect_left
from functools import cache
from typing import ClassVar, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks
from maxstable._core.findings import warn, warn_at
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import Covariates, in_years
from maxstable.margins._fit.forecast.censored import fit_censored, plausible_offsets, tail_ratio
from maxstable.margins._fit.forecast.climate import Climate
from maxstable.margins._fit.forecast.design import CountDesign, ForecastDesign
from maxstable.margins._fit.forecast.fitted import FittedForecast, as_panel
from maxstable.margins._fit.forecast.panel import Panel, WeatherPrior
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
_SWEEPS, _GROUPS = 30, 32
#: The most by which the share of zeros may be missed, unless chance can explain it.
_ZEROS_MISSED = 0.05
#: Shares of zeros. From the first, the upper tail is checked against the record. From the second,
#: if the plain root has been rejected already, the misfit need not be significant.
_MANY_ZEROS, _MOSTLY_ZEROS = 0.25, 0.55
#: The share by which the record's tail may be lighter than the fit's, which follows the record.
_TAIL_MISSED = 0.15
#: Readings above zero. Fewer have too few in their tail to judge it by.
_LEAST_FOR_TAIL = 30
#: Years expected beyond the record's highest count. A sound fit expects about one.
_YEARS_BEYOND = 4


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedTotal(FittedForecast):
    """The estimates of a `TotalDesign`. The climate is that of the amounts' `Root`."""

    law_type: ClassVar[type[AmountLaw]] = AmountLaw

    root: Root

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

        warm = start.warm_start(record) if start else None
        fit = cache(lambda x: cls._with_root(design, record, table, Root(root.bound, x), warm))
        if start and warm:
            fitted = fit(start.root.offset)  # Its climate is on that scale.
        else:
            offsets = plausible_offsets(record.values.T, root.bound, design.resolution)
            fitted = fit(offsets[0])
            if fitted.is_tail_too_heavy(record):
                first = bisect_left(offsets[:-1], 1.0, key=lambda x: fit(x).tail_ratio(record)[0])
                fitted = fit(offsets[first])
        panel = as_panel(design, record, None, design.sign * fitted.root(record.values))
        fitted.check_ends(fitted.hindsight_law(panel.covariates), panel)
        return fitted

    @classmethod
    def _with_root(
        cls,
        design: ForecastDesign,
        record: Record,
        table: pd.DataFrame | None,
        root: Root,
        warm: Climate | None,
    ) -> Self:
        panel = as_panel(design, record, table, design.sign * root(record.values))
        limits = root.interval(record.values, design.resolution)[:: design.sign]
        lower, upper = (as_panel(design, record, None, design.sign * x).values for x in limits)
        climate = fit_censored(attrs.evolve(panel, prior=_OF_ROOTS), lower, upper, warm)
        return cls(design=design, sites=record.sites, climate=climate, root=root)

    def is_tail_too_heavy(self, record: Record) -> bool:
        """Whether high amounts need a greater offset, which lightens their tail.

        With few zeros, the fitted shape makes up for an offset that is too small. With many it
        cannot, as most of the values that it is fitted to were drawn from the fit itself.
        """
        zeros = (record.values == 0).sum() / record.count.sum()
        is_testable = (record.values > 0).sum() >= _LEAST_FOR_TAIL
        if self.design.sign < 0 or zeros < _MANY_ZEROS or not is_testable:
            return False
        ratio, error = self.tail_ratio(record)
        is_doubtful = zeros > _MOSTLY_ZEROS and self.root.offset > 0
        return 1 - ratio > max(_TAIL_MISSED, 0 if is_doubtful else 2 * error)

    def tail_ratio(self, record: Record) -> tuple[float, float]:
        """The weight of the record's upper tail over that of the fit, and its standard error."""
        return tail_ratio(self.hindsight_law(in_years(self.design, record.years)), record.values.T)

    def hindsight_law(self, years: Covariates) -> Law:
        """The distribution of the readings that were fitted, years by sites."""
        return self._of_readings(self.climate.hindsight_law(self.climate.timeline.periods(years)))

    @property
    def is_two_sided(self) -> bool:
        """Always: too little is insured as well as too much."""
        return True

    def frechet(self, readings: Blocks, law: Law) -> Floats:
        """A tied reading gets a seeded draw within its probability, given the other sites'."""
        assert isinstance(law, AmountLaw)
        values = readings.values
        limits = law.root.interval(values, law.resolution)[:: law.sign]
        low, high = (np.exp(-law.latent.rate(limit)) for limit in limits)
        tied = (low < high) & (values >= 0) & (values <= self.root.bound)
        if not tied.any():
            return law.frechet(values)
        places = Places.of(self._site_table, readings.sites)
        ties = TieBreaker.start(low, high, neighbour_matrix(places))
        drawn = ties.draw(low, high, _SWEEPS, _GROUPS)
        with np.errstate(divide="ignore"):
            return np.where(tied, 1 / np.abs(np.log(drawn)), law.frechet(values))

    def rarity(self, readings: Blocks, law: Law) -> Floats:
        """With ties broken, or a trend would lift every year of zero alike."""
        with np.errstate(divide="ignore"):
            return 1 / self.frechet(readings, law)

    def _mean_and_gain(self) -> tuple[Floats, Floats]:
        """Each site's expected reading now, and its change with the level of the root."""
        law = self._of_readings(self.climate.plug_in_law(self.climate.timeline.now))[0]
        amounts = law.level(-np.log(np.linspace(0, 1, 2001)[1::2, None]))
        gain = self.root.gain(amounts).mean(axis=0)
        return law.reading(amounts).mean(axis=0), self.design.sign * gain

    def check_ends(self, law: Law, panel: Panel) -> None:
        """Warn if the fit's law of the record cannot give it its number of zeros."""
        is_zero = panel.values == 0
        chance = law.cdf(np.array([(self.design.resolution or 0) / 2]))
        surplus = ((is_zero - chance) * panel.observed).sum(axis=1)
        readings, zeros = panel.count[is_zero.any(axis=0)].sum(), is_zero.sum()
        allowed = max(_ZEROS_MISSED * readings, 2 * np.sqrt(surplus @ surplus))
        if zeros and abs(surplus.sum()) > allowed:
            warn(
                "fit.zeros-misfit",
                f"The record has {zeros} readings of 0, where the margin expects "
                f"{zeros - surplus.sum():.0f}. Its other chances are then in doubt too.",
                remedy="If a 0 stands for a missing year, leave it out; else run a backtest.",
            )

    @classmethod
    def _bound(cls, design: ForecastDesign, record: Record, start: Self | None) -> float:
        """The greatest possible reading, once the record is seen to hold only possible ones."""
        refuse_readings(record, record.values < 0, f"{design.name} needs readings of 0 or more")
        return np.inf

    def _of_readings(self, law: BlendedLaw | PredictiveLaw) -> Law:
        sign = self.design.sign
        latent = attrs.evolve(law, location=sign * law.location, sign=sign)
        return self.law_type.of(latent, self.root, self.design.resolution)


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
        days = design.days or record.metadata.get("days") or (start.root.bound if start else np.inf)
        refuse_readings(record, record.values > days, f"The season has only {days:g} days")
        return float(days)

    def check_ends(self, law: Law, panel: Panel) -> None:
        """Warn also if the counts stop at a bound of which the margin was not told."""
        super().check_ends(law, panel)
        if np.isfinite(self.root.bound):
            return
        most = round(np.nanmax(self.root.amount(self.design.sign * panel.values)))
        # A year counts once, since its sites may all go together.
        years = ((1 - law.cdf(np.array([most], dtype=float))) * panel.observed).max(axis=1).sum()
        if years > _YEARS_BEYOND:
            warn(
                "fit.unstated-bound",
                f"No count is over {most:g}, though the margin expects one in {years:.0f} years "
                "or more, and will price such counts.",
                remedy="Give CountMargin the season's length, as days=.",
                command_remedy="Form the counts with --daily, which knows the season's length.",
            )


def _inside(record: Record, root: Root) -> Mask:
    return (record.values > 0) & (record.values < root.bound)


def _check_evidence(record: Record, root: Root) -> None:
    inside = _inside(record, root)
    if inside.sum() < _LEAST_INSIDE:
        raise InputError(
            f"All but {inside.sum()} of the readings are {_ends(record.values, root)}; a fit needs "
            f"{_LEAST_INSIDE} others. Choose a threshold that is passed in more years, or add "
            "sites."
        )
    ends = np.array([_ends(values, root) for values in record.values])
    for end in np.unique(ends):
        warn_at(
            record.sites,
            (inside.sum(axis=1) < _LITTLE_EVIDENCE) & (ends == end),
            "data.hardly-varies",
            f"Nearly every reading at {{sites}} is {end}, so the chance of any other is a rough "
            "guess, from the length of the record and from the other sites.",
        )


def _ends(values: Floats, root: Root) -> str:
    """Those of zero and the bound that are among the values, in words."""
    return " or ".join(f"{end:g}" for end in (0, root.bound) if (values == end).any()) or "0"
