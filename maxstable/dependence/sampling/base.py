"""The interface of the samplers."""

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices


class Sampler:
    """Draws years of a process at fixed sites."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``. A high floor is faster."""
        raise NotImplementedError

    def given(self, known: Indices, frechet: Floats, wanted: Indices) -> "Sampler":
        """Return a sampler of the `wanted` sites, given unit Fréchet values at the `known` ones."""
        raise NotImplementedError

    def from_normal(self, scores: Floats) -> Floats | None:
        """Convert correlated normal scores to unit Fréchet years; None if that is unsupported."""
        return None


@attrs.frozen
class IndependentSampler(Sampler):
    """A sampler of independent sites."""

    n_sites: int

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """Draw `n` years of ``max(Z, floor)``, for unit Fréchet ``Z``."""
        years = 1 / rng.standard_exponential((n, self.n_sites))
        return years if floor is None else np.maximum(years, floor)
