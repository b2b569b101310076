"""Files in: maxima, sites and daily records, as their publishers and users save them."""

from maxstable.io.daily.extremes import block_coverage, block_maxima
from maxstable.io.daily.reader import read_daily
from maxstable.io.maxima import read_maxima
from maxstable.io.sites import read_sites

__all__ = ["block_coverage", "block_maxima", "read_daily", "read_maxima", "read_sites"]
