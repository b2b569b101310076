"""What every sampler offers."""

import attrs
import numpy as np

from maxstable._core.typing import Floats, Indices


class Sampler:
    """Draws years of a process at fixed sites."""

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """``max(Z, floor)`` for `n` unit Fréchet years; a high floor spares most of the work."""
        raise NotImplementedError

    def given(self, known: Indices, frechet: Floats, wanted: Indices) -> "Sampler":
        """The sampler of the `wanted` sites, given unit Fréchet values at the `known` ones."""
        raise NotImplementedError

    def from_normal(self, scores: Floats) -> Floats | None:
        """Unit Fréchet years from normal ones with the family's correlations, if it has such."""
        return None


@attrs.frozen
class IndependentSampler(Sampler):
    """Sites that have nothing in common."""

    n_sites: int

    def draw(self, n: int, rng: np.random.Generator, floor: Floats | None = None) -> Floats:
        """``max(Z, floor)`` for `n` unit Fréchet years."""
        years = 1 / rng.standard_exponential((n, self.n_sites))
        return years if floor is None else np.maximum(years, floor)
