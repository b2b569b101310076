"""A process with known parameters at known sites: all that sampling and pricing need."""

import threading
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from maxstable._core.parallel import one_blas_thread, parallel_map, stack
from maxstable._core.random import seeded_batches
from maxstable._core.typing import Floats, Indices, Seed
from maxstable.dependence.family import Family
from maxstable.dependence.geometry import Geometry
from maxstable.dependence.sampling import Sampler

if TYPE_CHECKING:
    from maxstable.dependence.process import MaxStableProcess

_CHECKED_SITES = 60
_preparing = threading.Lock()


class Field:
    """A family's formulas, bound to sites that are then named by position."""

    def __init__(self, family: Family, geometry: Geometry) -> None:
        self._family, self._geometry = family, geometry
        if family.directed:
            geometry.warn_if_plane_distorts()
        # Pair laws can be computed from an invalid model; only a joint law shows it up.
        stride = 1 + len(self.sites) // _CHECKED_SITES
        with one_blas_thread():
            checked = self._sampler_at(np.arange(0, len(self.sites), stride))
        self._sampler = checked if stride == 1 else None

    @property
    def sites(self) -> pd.Index:
        """The names of the sites."""
        return self._geometry.names

    @property
    def batch_size(self) -> int:
        """Years for one call of `draw`: enough to hide the loop over sites, in little memory."""
        return int(np.clip(2**21 // len(self.sites), 256, 25_000))

    def separation(self, first: Indices, second: Indices) -> Floats:
        """The one number that fixes the law of each pair; 0 is complete dependence."""
        return self._family.separation(self._geometry.lags(first, second, self._family.directed))

    def overlap(self, u1: Any, u2: Any, separation: Any) -> Floats:
        """``u1 + u2 - V(u1, u2)``, free of cancellation, for finite positive rates."""
        return self._family.overlap(u1, u2, separation)

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """``max(Z, floor)`` for `n` exact unit Fréchet years; a high floor spares most work."""
        return self._prepared().draw(n, rng, floor)

    def sample(self, n: int, random_state: Seed, n_jobs: int | None) -> Floats:
        """`n` years, in batches whose numbers do not depend on who draws them."""
        batches = seeded_batches(n, self.batch_size, random_state)
        drawn = parallel_map(self._prepared().draw, batches, n_jobs, progress="Sampling")
        return stack(drawn, (n, len(self.sites)))

    def _prepared(self) -> Sampler:
        with _preparing, one_blas_thread():
            if self._sampler is None:
                self._sampler = self._sampler_at(np.arange(len(self.sites)))
        return self._sampler

    def _sampler_at(self, some: Indices) -> Sampler:
        return self._family.sampler(self._geometry.lags(some[:, None], some, self._family.directed))


def bind(process: "MaxStableProcess", sites: Iterable[Hashable]) -> Field:
    """A fitted or fully given process at some of its sites, as its margin labels them."""
    network = process._network()
    names = network.from_margin(pd.Index(list(sites)))
    return Field(process._known_family(), network.geometry(names))
