"""From many records to one table of dates by sites, in one unit."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.options import option
from maxstable.exceptions import InputError
from maxstable.io.daily.record import Record
from maxstable.io.daily.units import Unit
from maxstable.io.limits import check_size


def merge_records(records: Sequence[Record], unit: Unit | None) -> pd.DataFrame:
    """Every day from the first reading to the last. Where files overlap, the first one counts."""
    unit = unit or _common_unit(records)
    filled = [record for record in records if len(record.days)]
    first, last = min(r.days[0] for r in filled), max(r.days[-1] for r in filled)
    sites = {site: row for row, site in enumerate(dict.fromkeys(r.site for r in filled))}
    dates = pd.date_range(first, last, name="date")
    check_size("The daily table", len(sites), "sites")
    check_size("The daily table", len(sites) * len(dates), "cells")

    table = np.full((len(sites), len(dates)), np.nan)
    begun = set()
    for record in filled:
        series, positions = table[sites[record.site]], (record.days - first).view(np.int64)
        values = record.values if unit is None else record.in_unit(unit)
        if record.site in begun:
            taken = ~np.isnan(series[positions])
            _warn_of_clashes(record, record.days[taken & (series[positions] != values)])
            positions, values = positions[~taken], values[~taken]
        series[positions] = values
        begun.add(record.site)

    daily = pd.DataFrame(table.T, index=dates, columns=list(sites), copy=False)
    daily.attrs["failed_quality_control"] = _count_failures(records)
    if unit is not None:
        daily.attrs["units"] = unit.name
    return daily


def _common_unit(records: Sequence[Record]) -> Unit | None:
    examples = {record.unit and record.unit.name: record for record in records}
    if len(examples) > 1:
        found = "; ".join(f"{name or 'none stated'} in {r.source}" for name, r in examples.items())
        remedy = (
            f"Say what is unstated with {option('source_units')}"
            if None in examples
            else f"Choose {option('units')}"
        )
        raise InputError(f"The readings are not in one unit: {found}. {remedy}.")
    return records[0].unit


def _warn_of_clashes(record: Record, days: NDArray[Any]) -> None:
    if len(days):
        warn(
            "data.conflicting-readings",
            f"{record.source} disagrees with an earlier reading at site {record.site!r} on "
            f"{listing(map(str, days), most=3)}; the earlier one was kept.",
            [record.site],
        )


def _count_failures(records: Sequence[Record]) -> int:
    failures: Counter[str] = Counter()
    for record in records:
        failures[record.site] += record.failed
    if total := failures.total():
        worst = ", ".join(f"{count:,} at {site}" for site, count in (+failures).most_common(5))
        rest = ", ..." if len(+failures) > 5 else ""
        warn(
            "data.failed-quality-control",
            f"Readings that failed quality control were dropped: {total:,} ({worst}{rest}).",
            count=total,
        )
    return total
