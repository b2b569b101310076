"""Leaving out sites that cannot be fitted, and finding readings that look wrong."""

from collections.abc import Mapping

import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import quoted, some
from maxstable._core.options import worded
from maxstable.exceptions import InputError
from maxstable.margins._fit.record import Record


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
