"""Weather indices: from daily observations to one value for each season and site."""

from maxstable.indices.base import WeatherIndex
from maxstable.indices.blocks import (
    block_counts,
    block_coverage,
    block_maxima,
    block_spells,
    block_totals,
)
from maxstable.indices.breaks import adjust_breaks, find_breaks
from maxstable.indices.standard import (
    CountIndex,
    EventIndex,
    MaxIndex,
    MeanIndex,
    MinIndex,
    SpellIndex,
    TotalIndex,
)

__all__ = [
    "CountIndex",
    "EventIndex",
    "MaxIndex",
    "MeanIndex",
    "MinIndex",
    "SpellIndex",
    "TotalIndex",
    "WeatherIndex",
    "adjust_breaks",
    "block_counts",
    "block_coverage",
    "block_maxima",
    "block_spells",
    "block_totals",
    "find_breaks",
]
