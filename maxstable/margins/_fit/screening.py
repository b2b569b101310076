"""Leaving out sites that cannot be fitted, and finding readings that look wrong."""

from collections.abc import Mapping

import numpy as np

from maxstable._core.findings import warn, warn_at
from maxstable._core.messages import quoted, some
from maxstable._core.options import worded
from maxstable._core.typing import Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.design import MarginDesign
from maxstable.margins._fit.record import Record

#: What a table of each index holds, and the margin for it.
_INDICES = {
    "max": ("maxima", "ForecastMargin"),
    "min": ("minima", "ForecastMargin"),
    "count": ("counts of days", "CountMargin"),
    "spell": ("lengths of spells", "CountMargin"),
    "total": ("totals", "TotalMargin"),
}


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


def warn_of_other_index(design: MarginDesign, record: Record) -> bool:
    """Warn, and say so, if the table describes itself as an index that the margin is not for."""
    index = record.metadata.get("index")
    if index not in _INDICES or index in design.indices:
        return False
    holds, margin = _INDICES[index]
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
