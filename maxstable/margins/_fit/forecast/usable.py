"""Which sites of a record a forecast can be fitted to."""

import pandas as pd

from maxstable._core.findings import warn_at
from maxstable._core.typing import Mask
from maxstable.margins._fit.forecast.design import ForecastDesign
from maxstable.margins._fit.forecast.places import Places
from maxstable.margins._fit.forecast.spread import POOL
from maxstable.margins._fit.forecast.unrecorded import LEAST_SITES
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.screening import without_faults

#: The years that a site needs if it stands alone, and if others can lend it a spread.
FULL_RECORD, SHORT_RECORD = 8, 3


def usable_record(
    design: ForecastDesign, record: Record, table: pd.DataFrame | None, is_stuck: Mask
) -> Record:
    """The record without the sites that their neighbours must stand in for, or that are dropped.

    `is_stuck` marks the sites whose readings do not vary as they should.
    """
    placed = Places.of(table, record.sites).known
    if table is not None and (placed.any() or not record.sites.isin(table.index).any()):
        warn_at(
            record.sites,
            ~placed,
            "data.no-coordinates",
            "sites has no coordinates for {sites}, which therefore cannot learn from neighbours.",
        )
    full = (record.count >= FULL_RECORD) & ~is_stuck
    needed = SHORT_RECORD if full.sum() >= POOL else FULL_RECORD
    thin = (record.count < needed) | (is_stuck & (record.count < FULL_RECORD))
    lent = thin & placed & ((full & placed).sum() >= LEAST_SITES)
    warn_at(
        record.sites,
        lent & (record.count > 0),
        "data.thin-record",
        "Too few readings at {sites} to use: the forecast there is from the neighbours alone.",
    )
    record, is_stuck = record.select(~lent), is_stuck[~lent]
    faults = {
        k: f"has too few years of data ({count}; it needs at least {needed})"
        if count < needed
        else f"is constant at {record.ordered[k, 0]:g}"
        for k, count in enumerate(record.count)
        if count < needed or is_stuck[k]
    }
    return without_faults(record, faults, design.on_unusable)
