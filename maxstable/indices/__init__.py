"""From daily readings to the index on which a contract settles: a value a season and site."""

from maxstable.indices.extremes import block_coverage, block_maxima

__all__ = ["block_coverage", "block_maxima"]
