"""What contracts would have paid on the data as recorded, with no model: indices and burn."""

from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.typing import Floats, Indices
from maxstable.contracts.base import Contract, label, sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import settle_years, settled_index

#: The lengths of burn that the market quotes, in years.
BURN_YEARS = (10, 20, 30)
#: The number of past years shown on the first page.
_RECENT_YEARS = 10


class SettledYears(NamedTuple):
    """A contract's index and payout by year, NaN where unknown, and those of a layer's members."""

    name: Hashable
    contract: Contract
    level: pd.Series
    paid: pd.Series
    members: tuple["SettledYears", ...]


@attrs.frozen(eq=False, slots=False)
class RecordedPayouts:
    """Past payouts, years by contracts, on the observations as recorded.

    Attributes
    ----------
    contracts, tolerances : dict
        By label, each contract and the `noise` with which it is settled.
    readings : DataFrame
        The observations, years by sites.
    paid : DataFrame
        NaN where an observation is missing.
    least : DataFrame
        Where `paid` is NaN, the least payout that the recorded days imply, if it is positive.
    """

    contracts: Mapping[Hashable, Contract]
    tolerances: Mapping[Hashable, float]
    readings: pd.DataFrame
    paid: pd.DataFrame
    least: pd.DataFrame

    def only(self, names: pd.Index) -> Self | None:
        """Keep some contracts, their sites and their span of years; None if they have no year."""
        contracts = {name: self.contracts[name] for name in names}
        paid, least = self.paid[names], self.least[names]
        known = np.flatnonzero((paid.notna() | least.notna()).any(axis=1))
        if not len(known):
            return None
        sites, rows = set(sites_of(contracts.values())), slice(known[0], known[-1] + 1)
        readings = self.readings.loc[:, [site in sites for site in self.readings]]
        tolerances = {name: self.tolerances[name] for name in names}
        return type(self)(
            contracts, tolerances, readings.dropna(how="all"), paid.iloc[rows], least.iloc[rows]
        )

    @cached_property
    def by_year(self) -> pd.DataFrame:
        """The ``total`` of `paid` and `least`, and the number of contracts ``lacking`` data."""
        total = self.paid.sum(axis=1) + self.least.sum(axis=1).to_numpy()
        return pd.DataFrame({"total": total, "lacking": self.paid.isna().sum(axis=1)})

    @property
    def recent(self) -> pd.DataFrame:
        """The last rows of `by_year`."""
        recent = self.by_year.tail(_RECENT_YEARS)
        return recent.set_axis(recent.index.astype(str))

    @cached_property
    def settled(self) -> dict[Hashable, SettledYears]:
        """Each contract's index and payout in the years of `readings`."""
        years = self.readings.index
        readings = dict(zip(self.readings.columns, self.readings.to_numpy(float).T, strict=True))

        def settle(name: Hashable, contract: Contract, noise: float) -> SettledYears:
            level = pd.Series(settled_index(contract, readings, noise), years)
            paid = pd.Series(settle_years(contract, readings, noise), years)
            inside = members_of(contract)
            members = (settle(*each, noise) for each in zip(label(inside), inside, strict=True))
            return SettledYears(name, contract, level, paid, tuple(members))

        return {name: settle(name, c, self.tolerances[name]) for name, c in self.contracts.items()}

    @cached_property
    def burn(self) -> pd.DataFrame:
        """For each contract, the mean payouts ``burn_10`` and so on, and their ``coverage``."""
        rows = []
        for own in self.settled.values():
            paid = own.paid.to_numpy()
            windows = {n: burn_window(own.paid, n) for n in BURN_YEARS}
            means = {f"burn_{n}": _mean(paid[window]) for n, window in windows.items()}
            rows.append(means | {"coverage": _coverage(own.paid, windows)})
        return pd.DataFrame(rows, self.paid.columns)


def burn_window(paid: pd.Series, n_years: int) -> Indices:
    """Return the positions of the known payouts in the `n_years` that end with the latest one.

    There are none if the record does not go back so far. `paid` is in the order of its years.
    """
    known = np.flatnonzero(paid.notna().to_numpy())
    years = paid.index.to_numpy()[known] if paid.index.dtype.kind in "iuf" else known
    if not len(known) or years[-1] - years[0] + 1 < n_years:
        return known[:0]
    return known[years > years[-1] - n_years]


def _mean(amounts: Floats) -> float:
    return amounts.mean() if len(amounts) else np.nan


def _coverage(paid: pd.Series, windows: Mapping[int, Indices]) -> str:
    """Say where the burns end and how full they are: ``To 2024; data for 18 of 20``."""
    counts = {n: len(window) for n, window in windows.items() if len(window)}
    if not counts:
        return f"Under {min(windows)} years of data"
    gaps = ", ".join(f"{count} of {n}" for n, count in counts.items() if count < n)
    return f"To {paid.last_valid_index()}" + f"; data for {gaps}" * bool(gaps)
