"""Leaving out sites that cannot be fitted, and finding readings that look wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from maxstable._core.findings import site_groups, warn, warn_at
from maxstable._core.messages import naming, quoted, some, worded
from maxstable._core.typing import Floats, Mask
from maxstable.exceptions import InputError
from maxstable.io.names import ELEMENTS
from maxstable.io.records import parse_unit
from maxstable.margins._fit.design import MarginDesign
from maxstable.margins._fit.fitted import FittedMargin
from maxstable.margins._fit.record import Record

#: What a table of each index holds, and the margin for it.
_INDICES = {
    "max": ("maxima", "ForecastMargin"),
    "min": ("minima", "ForecastMargin"),
    "count": ("counts of days", "CountMargin"),
    "spell": ("lengths of spells", "CountMargin"),
    "total": ("totals", "TotalMargin"),
}
_NEVER_NEGATIVE = ("precipitation", "speed")
#: The share of zeros from which maxima need a distribution that has a chance of exactly 0.
_MANY_ZEROS = 0.05
_NEGLIGIBLE_CHANCE = 0.001


def without_faults(record: Record, faults: Mapping[int, str], on_unusable: str) -> Record:
    """The record without the sites at fault, by position; an error unless they may be dropped."""
    if not faults:
        return record
    found = some([f"site {quoted(record.sites[k])} {fault}" for k, fault in faults.items()])
    if len(faults) == len(record.sites):
        raise InputError(f"No site can be fitted: {found}.")
    if on_unusable != "drop":
        remedy = worded('on_unusable="drop"', "--drop-unusable")
        raise InputError(f"Cannot fit every site: {found}. {remedy} fits the rest.")
    message = f"Dropped {len(faults)} of {len(record.sites)} sites: {found}."
    warn("data.dropped-sites", message, record.sites[list(faults)])
    return record.select(~np.isin(np.arange(len(record.sites)), list(faults)))


def warn_of_outliers(record: Record) -> None:
    """Name any value that is many times farther from the median than all the others."""
    if record.count.max() < 8:
        return
    lower, median, upper = record.quartiles
    last = record.count - 1
    # The next distinct readings: a code for missing values comes more than once.
    lowest, highest = ((record.ranked(end) == record.ordered.T).sum(axis=0) for end in (0, last))
    ends = record.ranked(np.array([0 * last, last, lowest, last - highest]).clip(0, last))
    distance = np.abs(ends - median)
    wild = distance[:2] > np.maximum(6 * distance[2:].max(axis=0), 12 * (upper - lower))
    wild &= (record.count >= 8) & (upper > lower)
    cells = [
        f"{ends[end, k]:g} at site {quoted(record.sites[k])}, "
        f"year {record.years[np.argmax(record.values[k] == ends[end, k])]}"
        for end, k in np.argwhere(wild)
    ]
    if cells:
        warn(
            "data.outlier",
            f"A reading lies far from all others at its site, and sways the fit: {some(cells)}.",
            record.sites[wild.any(axis=0)],
            "If it is an error, set it to NaN.",
            "If it is an error, leave its cell empty.",
        )


def refuse_readings(record: Record, wrong: Mask, rule: str) -> None:
    """An error that names the first of the readings that break a rule, if any does."""
    if wrong.any():
        site, year = np.argwhere(wrong)[0]
        raise InputError(
            f"{rule}, got {record.values[site, year]:g} at site {quoted(record.sites[site])}, "
            f"year {record.years[year]}."
        )


def is_extreme_near_zero(metadata: Mapping[Any, Any], values: Floats) -> bool:
    """Whether a table holds extremes of rain or wind that the bound at 0 can affect.

    These are all minima, and maxima that are often 0. `TotalMargin` describes them.
    """
    index = metadata.get("index")
    often_zero = (values == 0).sum() > _MANY_ZEROS * np.isfinite(values).sum()
    near_zero = index == "min" or (index == "max" and often_zero)
    if not near_zero or (values < 0).any():
        return False
    if element := ELEMENTS.get(metadata.get("element", "")):
        return element.quantity in _NEVER_NEGATIVE
    return any(parse_unit(str(metadata.get("units")), quantity) for quantity in _NEVER_NEGATIVE)


def warn_of_negative_values(margin: FittedMargin) -> None:
    """Warn if a margin gives a chance to values below 0 of a quantity that has none."""
    record = margin.record
    if not is_extreme_near_zero(margin.metadata, record.values):
        return
    law = margin.law_by_year(record.years[[record.years.argmax()]], record.sites)
    chance = law.cdf(np.array([-np.finfo(float).tiny]))[0]
    for wrong in site_groups(record.sites, chance > _NEGLIGIBLE_CHANCE):
        most = chance[wrong].max()
        warn(
            "fit.negative-values",
            f"The readings cannot be negative, but {margin.design.name} gives values below 0 a "
            f"chance of up to {most:.1%} at {naming(record.sites[wrong])}. Prices of "
            "strikes near 0 are wrong.",
            record.sites[wrong],
            f'Use TotalMargin(extreme="{margin.design.extreme}"), which stops at 0.',
            "Use --forecast, which picks a margin that stops at 0.",
            chance=most,
        )


def warn_of_other_extreme(margin: FittedMargin) -> None:
    """Warn if the table says that it holds minima and the margin is for maxima, or the reverse."""
    index, extreme = margin.metadata.get("index"), margin.design.extreme
    if index in ("max", "min") and index != extreme:
        side = "high" if extreme == "max" else "low"
        otherwise = f"unless the risk is unusually {side} {index}ima."
        warn(
            "data.wrong-extreme",
            f"The table holds {index}ima, but {margin.design.name} was fitted for {extreme}ima: "
            f"its tail and its return levels are those of {side} values.",
            remedy=f'Give it extreme="{index}", {otherwise}',
            command_remedy=f"Leave out --extreme, {otherwise}",
        )


def warn_of_other_index(design: MarginDesign, record: Record) -> bool:
    """Warn, and say so, if the table describes itself as an index that the margin is not for."""
    index = record.metadata.get("index")
    near_zero = is_extreme_near_zero(record.metadata, record.values)
    if (
        index not in _INDICES
        or index in design.indices
        or (near_zero and "total" in design.indices)
    ):
        return False
    holds, margin = _INDICES[index][0], _INDICES["total" if near_zero else index][1]
    warn(
        "data.wrong-margin",
        f"The table holds {holds}, which {design.name} is not made for.",
        remedy=f"Use {margin}.",
        command_remedy="Use --forecast, which picks the margin that suits.",
    )
    return True


def warn_unless_extremes(design: MarginDesign, record: Record) -> None:
    """Warn of counts, totals and zeros that stand for missing years: no GEV describes them."""
    if warn_of_other_index(design, record) or np.nanmin(record.values) != 0:
        return
    zeros = (record.values == 0).sum(axis=1)
    least, median = record.ranked(np.minimum(zeros, record.count - 1)), record.quartiles[1]
    apart = (zeros > 0) & (3 * least > median)
    # Minima in whole degrees may touch zero by chance; maxima hardly do.
    whole = design.sign > 0 and not (record.values % 1 > 0).any()
    heaped = zeros >= (1 if whole else np.maximum(3, record.count / 20))
    warn_at(
        record.sites,
        apart | heaped,
        "data.zeros",
        "The readings at {sites} include zeros that no GEV distribution describes: they look like "
        "counts, or like missing years that were filled with 0.",
        "Set missing years to NaN. For counts use CountMargin, and for amounts that can be zero "
        "TotalMargin.",
        "Leave the cells of missing years empty. For counts and totals, price from --daily files.",
    )
