"""From daily readings to the index on which a contract settles: a value a season and site."""

from maxstable.indices.standard import (
    block_counts,
    block_coverage,
    block_maxima,
    block_spells,
    block_totals,
)

__all__ = ["block_counts", "block_coverage", "block_maxima", "block_spells", "block_totals"]
