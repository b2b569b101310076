"""How often sites exceed a level together, in the data and under a process."""

from typing import Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks
from maxstable._core.parallel import chunks
from maxstable._core.typing import Floats
from maxstable.dependence._fit.fitted import FittedProcess
from maxstable.dependence.copula import Copula
from maxstable.exceptions import InputError

#: A larger network is thinned to evenly spaced columns: the number of years limits the precision.
_MAX_SITES = 512
_JACKKNIFE_GROUPS = 20
_CACHE_BLOCK = 2**14


@attrs.frozen(eq=False)
class Exceedances:
    """The correlation of two sites' exceedance indicators, averaged over pairs and shared years.

    Attributes
    ----------
    levels : ndarray of shape (n_levels,)
        The non-exceedance probability of each level.
    observed : ndarray of shape (n_levels,)
    replicates : ndarray of shape (n_groups, n_levels)
        `observed` with each group of years left out. Sites are dependent within a year, so the
        jackknife leaves out whole years.
    """

    blocks: Blocks
    columns: slice
    levels: Floats
    observed: Floats
    replicates: Floats

    @classmethod
    def of(cls, blocks: Blocks, levels: Floats) -> Self:
        """Estimate the correlations from data. They use ranks, so the scale does not matter."""
        columns = slice(None, None, -(-len(blocks.sites) // _MAX_SITES))
        values = blocks.values[:, columns]
        paired = np.sum(~np.isnan(values), axis=1) > 1
        if paired.sum() < 3:
            raise InputError(
                "Joint exceedances need at least 3 years with readings at 2 sites; "
                f"X has {paired.sum()}."
            )
        count = min(int(paired.sum()), _JACKKNIFE_GROUPS)
        group = np.cumsum(paired) % count
        replicates = np.array(
            [_exceedance_correlation(values[group != k], levels) for k in range(count)]
        )
        return cls(blocks, columns, levels, _exceedance_correlation(values, levels), replicates)

    @property
    def n_sites(self) -> int:
        """The number of sites used."""
        return len(self.blocks.sites[self.columns])

    def under(self, process: FittedProcess) -> Floats:
        """Return the value of `observed` that the process implies, given the gaps in the data."""
        network = process.network
        sites = network.columns_of(self.blocks)[self.columns]
        copula = Copula(process.family, network.geometry(sites))
        first, second = np.triu_indices(len(sites), 1)
        present = 1.0 - np.isnan(self.blocks.values[:, self.columns])
        years, separation = (present.T @ present)[first, second], copula.separation(first, second)
        rates, total = -np.log(self.levels)[:, None], np.zeros(len(self.levels))
        for block in chunks(len(years), _CACHE_BLOCK):
            total += np.expm1(copula.family.overlap(rates, rates, separation[block])) @ years[block]
        return total / years.sum() * self.levels / (1 - self.levels)


def jackknife_error(replicates: Floats) -> Floats:
    """Return a statistic's standard error, from its values with each group of years left out."""
    return np.sqrt((len(replicates) - 1) * replicates.var(axis=0))


def _exceedance_correlation(values: Floats, levels: Floats) -> Floats:
    table = pd.DataFrame(values)
    lowest, highest = (table.rank(method=method).to_numpy() for method in ("min", "max"))
    years, sites = table.count().to_numpy(), table.count(axis=1).to_numpy()
    correlations = np.empty(len(levels))
    for k, level in enumerate(levels):
        # If a level falls within a rank, or among tied values, these exceed it fractionally.
        passed = np.clip((highest - level * years) / (highest - lowest + 1), 0, 1)
        excess = np.nan_to_num(passed - (1 - level))
        products = np.sum(excess.sum(axis=1) ** 2 - np.sum(excess**2, axis=1))
        # Use the variance without ties: ties lower it, but hardly change a covariance.
        part = level * years % 1
        variance = np.sum(years * level * (1 - level) - part * (1 - part)) / years.sum()
        correlations[k] = products / (sites @ (sites - 1)) / variance
    return correlations
