"""Rain that was measured only after several days.

Such days are missing in a daily table, so that their total can never pass for one day's. The totals
go with it in its ``attrs``, as text, which pandas copies at no cost and can save.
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
from maxstable.io.daily.record import Record

#: GHCN-Daily's elements for such totals, and for their numbers of days.
COMPANIONS = {"PRCP": ("MDPR", "DAPR")}
_KEY = "multi_day_totals"


class Total(NamedTuple):
    """The amount at a site over so many days, up to and including the last."""

    site: Any
    last: np.datetime64
    days: int
    amount: float


def with_spans(
    readings: list[Record], totals: Sequence[Record] = (), lengths: Sequence[Record] = ()
) -> list[Record]:
    """The readings, and then the totals, each with the length that is given for its day."""
    known = {(r.site, day): n for r in lengths for day, n in zip(r.days, r.values, strict=True)}
    return readings + [
        attrs.evolve(r, spans=np.array([known.get((r.site, day), np.nan) for day in r.days], float))
        for r in totals
    ]


def spans_after(days: NDArray[Any], carried: Mask) -> Floats:
    """For each row, one more than the number of days just before it that were carried over."""
    waiting, spans = set(days[carried]), np.ones(len(days))
    for row in np.flatnonzero(np.isin(days - 1, days[carried]) & ~carried):
        while days[row] - int(spans[row]) in waiting:
            spans[row] += 1
    return spans


def pack_totals(
    table: Floats, sites: list[Any], first: np.datetime64, totals: Iterable[Total]
) -> dict[str, str]:
    """The ``attrs`` for a table of sites by days from `first`. Zeros under a total are blanked."""
    rows, packed = {site: row for row, site in enumerate(sites)}, []
    for site, last, days, amount in dict.fromkeys(totals):
        series, end = table[rows[site]], int((last - first).astype(int)) + 1
        if end < days or np.nansum(series[end - days : end]) > 0:
            continue  # With readings among its days, nobody knows whether it includes them.
        series[end - days : end] = np.nan
        packed.append([str(site), str(last), days, amount, *_witness(series, end, first)])
    return {_KEY: json.dumps(packed)} if packed else {}


def has_totals(metadata: Mapping[Any, Any]) -> bool:
    """Whether the ``attrs`` of a daily table hold any."""
    return _KEY in metadata


def totals_in(daily: pd.DataFrame, metadata: Mapping[Any, Any]) -> list[Total]:
    """The totals in the ``attrs`` of a daily table that still hold for it."""
    columns = {str(site): column for column, site in enumerate(daily.columns)}
    packed = [entry for entry in json.loads(metadata.get(_KEY, "[]")) if entry[0] in columns]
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


def _witness(series: Floats, end: int, first: np.datetime64) -> tuple[str | None, float]:
    """A wet day near a total, and its reading, by which to see later that the unit is the same."""
    start = max(end - 400, 0)
    nearby = series[start : end + 400]
    candidates = np.flatnonzero(nearby > 0) if (nearby > 0).any() else np.flatnonzero(nearby == 0)
    if not len(candidates):
        return None, 0.0
    nearest = start + candidates[np.abs(start + candidates - end).argmin()]
    return str(first + nearest), float(series[nearest])
