"""Multi-day precipitation totals: rain that was measured only after several days.

Those days are NaN in a daily table, so that their total is never mistaken for one day's rain. The
totals are kept in the table's ``attrs`` as JSON text, which pandas copies cheaply and can save.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.typing import Floats, Mask
from maxstable.io.daily.record import DailyRecord

#: GHCN-Daily's element codes for a multi-day total and for its number of days.
MULTI_DAY_CODES = {"PRCP": ("MDPR", "DAPR")}
_TOTALS_KEY = "multi_day_totals"


class Total(NamedTuple):
    """A multi-day total: the `amount` at a site over `days` days, up to and including `last`."""

    site: Any
    last: np.datetime64
    days: int
    amount: float


def with_multi_day_totals(
    readings: list[DailyRecord],
    totals: Sequence[DailyRecord] = (),
    lengths: Sequence[DailyRecord] = (),
) -> list[DailyRecord]:
    """Return `readings` followed by `totals`, whose ``spans`` are looked up in `lengths`."""
    known = {(r.site, day): n for r in lengths for day, n in zip(r.days, r.values, strict=True)}
    return readings + [
        attrs.evolve(r, spans=np.array([known.get((r.site, day), np.nan) for day in r.days], float))
        for r in totals
    ]


def accumulation_spans(days: NDArray[Any], carried: Mask) -> Floats:
    """Return the days that each row covers: its own, and the carried-over days just before it."""
    carried_days, spans = set(days[carried]), np.ones(len(days))
    for row in np.flatnonzero(np.isin(days - 1, days[carried]) & ~carried):
        while days[row] - int(spans[row]) in carried_days:
            spans[row] += 1
    return spans


def pack_totals(
    table: Floats, sites: list[Any], first: np.datetime64, totals: Iterable[Total]
) -> dict[str, str]:
    """Return the ``attrs`` that store the totals, and set the days they cover to NaN in `table`.

    `table` is sites by days, starting on the date `first`.
    """
    rows, packed = {site: row for row, site in enumerate(sites)}, []
    for site, last, days, amount in dict.fromkeys(totals):
        series, end = table[rows[site]], int((last - first).astype(int)) + 1
        if end < days or np.nansum(series[end - days : end]) > 0:
            continue  # If rain was observed on its days, the total may or may not include it.
        series[end - days : end] = np.nan
        packed.append(
            [str(site), str(last), days, amount, *_reference_observation(series, end, first)]
        )
    return {_TOTALS_KEY: json.dumps(packed)} if packed else {}


def has_totals(metadata: Mapping[Any, Any]) -> bool:
    """Return whether the ``attrs`` of a daily table hold any multi-day totals."""
    return _TOTALS_KEY in metadata


def totals_in(daily: pd.DataFrame, metadata: Mapping[Any, Any]) -> list[Total]:
    """Return the multi-day totals in a daily table's ``attrs`` that are still valid for it."""
    columns = {str(site): column for column, site in enumerate(daily.columns)}
    packed = [entry for entry in json.loads(metadata.get(_TOTALS_KEY, "[]")) if entry[0] in columns]
    rows = daily.index.get_indexer(pd.DatetimeIndex([entry[4] for entry in packed]))
    values = daily.to_numpy()
    # Arithmetic on a table keeps its attrs, and would leave the totals in the old unit.
    changed = {
        site
        for (site, *_, seen), row in zip(packed, rows, strict=True)
        if row >= 0 and abs(values[row, columns[site]] - seen) > 1e-6 * seen
    }
    if changed:
        warn(
            "data.totals-not-used",
            "The daily values were changed after they were read, so the totals over several days "
            "that came with them were not used.",
            sorted(changed),
            "To change the unit, give units= to read_daily.",
        )
    return [
        Total(daily.columns[columns[site]], np.datetime64(last), days, amount)
        for site, last, days, amount, *_ in packed
        if site not in changed
    ]


def _reference_observation(
    series: Floats, end: int, first: np.datetime64
) -> tuple[str | None, float]:
    """Return a wet day near a total and its value, to detect a later change of unit."""
    start = max(end - 400, 0)
    nearby = series[start : end + 400]
    candidates = np.flatnonzero(nearby > 0) if (nearby > 0).any() else np.flatnonzero(nearby == 0)
    if not len(candidates):
        return None, 0.0
    nearest = start + candidates[np.abs(start + candidates - end).argmin()]
    return str(first + nearest), float(series[nearest])
