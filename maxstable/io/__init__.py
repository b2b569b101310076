"""Files in: maxima, sites and daily records, as their publishers and users save them."""

from maxstable.io.maxima import read_maxima
from maxstable.io.sites import read_sites

__all__ = ["read_maxima", "read_sites"]
