"""The arguments of a process, and the likelihood that they define."""

import attrs
import numpy as np

from maxstable._core.messages import argument
from maxstable.dependence._fit.likelihood import PairLikelihood
from maxstable.dependence._fit.pairs import Pairs, PairWeights, choose_pairs
from maxstable.dependence._fit.search_space import SearchSpace
from maxstable.dependence.families.base import Family
from maxstable.dependence.spatial.geometry import Geometry
from maxstable.exceptions import InputError


@attrs.frozen(eq=False, kw_only=True)
class ProcessDesign:
    """The settings of a process, before it is fitted.

    Attributes
    ----------
    name : str
        The estimator's class, for messages.
    template : Family
        The family, with None for each parameter that is to be estimated.
    max_distance, pair_weights, n_jobs
        See `MaxStableProcess`.
    """

    name: str
    template: Family
    max_distance: float | None
    pair_weights: PairWeights
    n_jobs: int | None = None

    def pairs(self, geometry: Geometry) -> tuple[Pairs, Pairs]:
        """Return the pairs of the likelihood, and those left out because their sites coincide."""
        pairs = choose_pairs(geometry, self.max_distance, self.pair_weights)
        together = pairs.distance <= 1e-12 * np.abs(geometry.points).max()
        return pairs[~together] if together.any() else pairs, pairs[together]

    def require_pairs(self, likelihood: PairLikelihood) -> None:
        """Raise an error if the likelihood has no pairs."""
        if len(likelihood.geometry.names) == 1:
            raise InputError(
                "A process needs at least 2 sites, and X has 1 (n_features=1). For one site, "
                "GEVMargin alone is the model."
            )
        if not len(likelihood.pairs):
            raise InputError(
                "No two sites are left to pair: they must be at different places, within "
                f"{argument('max_distance')} ({self.max_distance}), and have a positive weight."
            )

    def search_space(self, likelihood: PairLikelihood) -> SearchSpace:
        """Return the space of the unknown parameters, scaled to the distances of these pairs."""
        template = self.template
        if not template.missing():
            return SearchSpace(template, [])
        self.require_pairs(likelihood)
        typical = float(np.median(likelihood.pairs.distance))
        return SearchSpace(template, template.unknowns(typical, likelihood.geometry.dimension))
