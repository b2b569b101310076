"""A process with known parameters at known sites, as sampling and pricing use it."""

import threading

import numpy as np
import pandas as pd

from maxstable._core.findings import collect_findings
from maxstable._core.parallel import one_blas_thread, parallel_map, seeded_batches, stack
from maxstable._core.typing import Floats, Indices, Seed
from maxstable.dependence.families.base import Family
from maxstable.dependence.sampling.base import Sampler
from maxstable.dependence.spatial.geometry import Geometry
from maxstable.exceptions import InputError

_CHECKED_SITES = 60
_sampler_lock = threading.Lock()


def require_conditional(family: Family, name: str) -> None:
    """Raise an error if the family does not support conditional sampling."""
    if not family.conditional:
        raise InputError(
            f"{name} has no conditional samples, so it cannot say what one site saw given the "
            "others. Use GaussianCopula or StudentCopula."
        )


class Copula:
    """The joint distribution of unit Fréchet values at some sites, indexed by position."""

    def __init__(self, family: Family, geometry: Geometry) -> None:
        self.family, self._geometry = family, geometry
        if family.anisotropic:
            geometry.warn_if_plane_distorts()
        # An invalid model still gives bivariate distributions; only building a sampler detects it.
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
        """Years per call of `draw`: enough to amortise the loop over sites, in little memory."""
        return int(np.clip(2**21 // len(self.sites), 256, 25_000))

    def take(self, some: Indices) -> "Copula":
        """The copula of some of the sites."""
        with collect_findings():  # They were raised for all the sites.
            return Copula(self.family, self._geometry.take(some))

    def separation(self, first: Indices, second: Indices) -> Floats:
        """Return each pair's separation, which fixes its distribution; 0 is complete dependence."""
        return self.family.separation(self._geometry.lags(first, second, self.family.anisotropic))

    def separations(self) -> Floats:
        """Return the `separation` of every pair, as a matrix of sites by sites."""
        every = np.arange(len(self.sites))
        return self.separation(every[:, None], every)

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``. A high floor is faster."""
        return self._prepared().draw(n, rng, floor)

    def from_normal(self, scores: Floats) -> Floats | None:
        """Convert normal scores with correlation ``1 - separation`` to exact unit Fréchet years.

        Return None for a family that is not built on a Gaussian field.
        """
        return self._prepared().from_normal(scores)

    def given(self, known: Indices, frechet: Floats, wanted: Indices) -> Sampler:
        """Return a sampler of the `wanted` sites, given unit Fréchet values at the `known` ones."""
        with one_blas_thread():
            return self._prepared().given(known, frechet, wanted)

    def sample(
        self, n: int, random_state: Seed, n_jobs: int | None, given: Floats | None = None
    ) -> Floats:
        """Draw `n` years, in seeded batches so that the result does not depend on `n_jobs`.

        `given` has a value for each site, or NaN for one that is to be drawn.
        """
        if given is None:
            return self._in_batches(self._prepared(), (n, len(self.sites)), random_state, n_jobs)
        known, wanted = np.flatnonzero(~np.isnan(given)), np.flatnonzero(np.isnan(given))
        sampler, years = self.given(known, given[known], wanted), np.tile(given, (n, 1))
        years[:, wanted] = self._in_batches(sampler, (n, len(wanted)), random_state, n_jobs)
        return years

    def _in_batches(
        self, sampler: Sampler, shape: tuple[int, int], random_state: Seed, n_jobs: int | None
    ) -> Floats:
        batches = seeded_batches(shape[0], self.batch_size, random_state)
        return stack(parallel_map(sampler.draw, batches, n_jobs, progress="Sampling"), shape)

    def _prepared(self) -> Sampler:
        with _sampler_lock, one_blas_thread():
            if self._sampler is None:
                self._sampler = self._sampler_at(np.arange(len(self.sites)))
        return self._sampler

    def _sampler_at(self, some: Indices) -> Sampler:
        lags = self._geometry.lags(some[:, None], some, self.family.anisotropic)
        return self.family.sampler(lags)
