"""Merge many records into one table of dates by sites, in one unit."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.blocks import site_index
from maxstable._core.findings import warn
from maxstable._core.messages import listing, naming
from maxstable.io.daily.accumulations import Total, pack_totals
from maxstable.io.daily.conversion import common_unit, in_unit
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.units import Unit
from maxstable.io.daily.vocabulary import Element
from maxstable.io.limits import check_size

_MAX_TOTAL_DAYS = 366


def merge_records(
    records: Sequence[DailyRecord], element: Element, unit: Unit | None
) -> pd.DataFrame:
    """Return a table of every day from first to last. Where files overlap, the first file wins."""
    filled = [record for record in records if len(record.days)]
    unit = unit or common_unit(filled)
    first, last = min(r.days.min() for r in filled), max(r.days.max() for r in filled)
    sites = {site: row for row, site in enumerate(dict.fromkeys(r.site for r in filled))}
    dates = pd.date_range(first, last, name="date")
    check_size("The daily table", len(sites), "sites")
    check_size("The daily table", len(sites) * len(dates), "cells")

    table = np.full((len(sites), len(dates)), np.nan)
    multi_day = []
    for record in filled:
        if record.spans is not None:
            multi_day.append(record.where(record.spans != 1))
            record = record.where(record.spans == 1)
        _fill_series(record.one_a_day(), table[sites[record.site]], first, unit)

    metadata: dict[str, Any] = {"failed_quality_control": _report_flags(records)}
    if unit is not None:
        metadata["units"] = unit.name
    if multi_day := [record for record in multi_day if len(record.days)]:
        totals = _multi_day_totals(multi_day, unit, element.method == "sum")
        metadata |= pack_totals(table, list(sites), first, totals)
    daily = pd.DataFrame(table.T, index=dates, columns=list(sites), copy=False)
    if not any(record.leap_days for record in filled):
        daily = daily[(dates.month != 2) | (dates.day != 29)]
        metadata["calendar"] = "noleap"
    daily.attrs = metadata | {"element": element.code}
    return daily


def _fill_series(
    record: DailyRecord, series: NDArray[Any], first: np.datetime64, unit: Unit | None
) -> None:
    positions, values = (record.days - first).view(np.int64), in_unit(record, unit)
    earlier = series[positions]
    taken = ~np.isnan(earlier)
    series[positions] = np.where(taken, earlier, values)
    if len(clashes := record.days[taken & (earlier != values)]):
        warn(
            "data.conflicting-readings",
            f"{record.source} disagrees with an earlier reading at site {record.site!r} on "
            f"{listing(map(str, clashes), most=3)}; the earlier one was kept.",
            [record.site],
        )


def _multi_day_totals(
    records: Sequence[DailyRecord], unit: Unit | None, adds_up: bool
) -> list[Total]:
    """Warn of observations that cover several days, and return those usable as totals."""
    found = [
        (record.site, *each)
        for record in records
        for each in zip(record.days, record.spans, in_unit(record, unit), strict=True)  # type: ignore[arg-type]
    ]
    site, day, span, amount = max(found, key=lambda total: total[-1])
    sites = site_index(dict.fromkeys(record.site for record in records))
    length = "an unknown number of" if np.isnan(span) else f"{span:g}"
    use = " They count only in windows and totals that hold all their days." * adds_up
    warn(
        "data.multi-day-readings",
        f"Readings that cover several days were not taken for one day's: {len(found):,} at "
        f"{naming(sites)}, up to {amount:g} over {length} days to {day} at {site}.{use}",
        sites,
        count=len(found),
    )
    usable = (total for total in found if adds_up and 1 < total[2] <= _MAX_TOTAL_DAYS)
    return [
        Total(site, day, int(np.ceil(span)), float(amount)) for site, day, span, amount in usable
    ]


def _report_flags(records: Sequence[DailyRecord]) -> int:
    """Warn of flagged observations, and return the number that were dropped."""
    failed, presumed = Counter[str](), Counter[str]()
    for record in records:
        failed[record.site] += record.failed
        presumed[record.site] += record.presumed
    if failed := +failed:
        message = f"Readings that failed quality control were dropped: {_site_counts(failed)}."
        warn("data.failed-quality-control", message, count=failed.total())
    if presumed := +presumed:
        warn(
            "data.presumed-zeros",
            f"Some zeros were not observed but presumed by the publisher (flag P), and were kept: "
            f"{_site_counts(presumed)}. They make a site look drier and more complete than it is.",
            presumed,
            count=presumed.total(),
        )
    return failed.total()


def _site_counts(counts: Counter[str]) -> str:
    worst = ", ".join(f"{count:,} at {site}" for site, count in counts.most_common(5))
    return f"{counts.total():,} ({worst}{', ...' if len(counts) > 5 else ''})"
