"""The weather at some sites in one period: all that pricing sees of a model."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Self

import attrs
import numpy as np

from maxstable._core.typing import Indices
from maxstable.dependence.copula import Copula
from maxstable.margins.laws.base import Law


@attrs.frozen(eq=False, slots=False)
class JointDistribution:
    """``X[k] = laws[k].level(1 / Z[k])``, where the unit Fréchet values ``Z`` have the copula.

    Where the laws share an error of their fit, that holds in each of the `scenarios`.

    Attributes
    ----------
    sites : sequence
        Distinct keys of any kind: a site's name, or a peril and a site.
    laws : sequence of Law
        One for each site. They need not be of one kind, sign or resolution.
    copula : Copula
        At `sites`, in their order.
    """

    sites: Sequence[Hashable]
    laws: Sequence[Law]
    copula: Copula

    def positions(self, sites: Iterable[Hashable]) -> Indices:
        """Where each of `sites`, which may repeat, is among the laws and in the copula."""
        return np.array([self._positions[site] for site in sites], dtype=int)

    @cached_property
    def scenarios(self) -> list[tuple[float, Self]]:
        """Weights and distributions whose mixture this is; the copula holds within each."""
        by_site = [law.scenarios() for law in self.laws]
        if len(by_site[0]) == 1:
            return [(1.0, self)]
        return [
            (same[0][0], attrs.evolve(self, laws=[law for _, law in same]))
            for same in zip(*by_site, strict=True)
        ]

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {site: position for position, site in enumerate(self.sites)}
