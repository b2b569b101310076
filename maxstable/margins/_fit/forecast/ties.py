"""Normal scores for readings that are known only to lie in an interval, as a count of zero is.

Drawn independently, such scores would weaken the dependence between sites; set to the middle of
their intervals, they would not be normal. So each is drawn given the other sites' scores in its
year, by Gibbs sampling, while the regression on those is learned from the draws (stochastic EM).

References
----------
Hoff, "Extending the rank likelihood for semiparametric copula estimation" (2007).
"""

from typing import Self

import attrs
import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from maxstable._core.progress import counted
from maxstable._core.typing import Floats, Indices

#: A site's regression is shrunk towards that of all sites, which counts as this many years.
_POOLED_YEARS = 30
_LEAST_VARIANCE = 0.01
_FARTHEST = 8.0


@attrs.frozen(eq=False)
class TieBreaker:
    """A seeded chain of scores, years by sites: 0 where a reading is missing.

    Attributes
    ----------
    weights : list of sparse arrays
        Each makes a regressor: a mean over the neighbours.
    order : ndarray
        The order in which sites take their random numbers.
    """

    scores: Floats
    present: Floats
    weights: list[sparse.csr_array]
    order: Indices
    rng: np.random.Generator

    @classmethod
    def start(cls, low: Floats, high: Floats, neighbours: sparse.csr_array) -> Self:
        """At the middle of each interval of probability, which is NaN for a missing reading."""
        scores = np.nan_to_num(_normal((low + high) / 2))
        # By the data, so that the order of the columns does not change the draws.
        order = np.lexsort(scores.astype(np.float32))
        weights = [neighbours, neighbours.power(4)] if neighbours.nnz else []
        return cls(
            scores, np.isfinite(low + high).astype(float), weights, order, np.random.default_rng(0)
        )

    def draw(self, low: Floats, high: Floats, sweeps: int, n_groups: int) -> Floats:
        """Move the chain on, and give each reading's probability: between `low` and `high`.

        A group of sites is drawn at once: quicker, but it weakens their dependence a little.
        """
        lower, upper = (np.nan_to_num(_normal(edge)) for edge in (low, high))
        groups = [self.order[k::n_groups] for k in range(min(n_groups, len(self.order)))]
        weights = [[matrix[group] for matrix in self.weights] for group in groups]
        for _ in counted(range(sweeps), "Breaking ties"):
            slopes, deviation = self._regressions()
            for group, rows in zip(groups, weights, strict=True):
                mean = np.einsum("jtk,kj->tk", self._regressors(group, rows), slopes[group])
                least, most = (
                    (edge[:, group] - mean) / deviation[group] for edge in (lower, upper)
                )
                standard = _truncated(least, most, self.rng.random(mean.shape))
                self.scores[:, group] = mean + deviation[group] * standard
        return np.clip(ndtr(self.scores), low, high)

    def _regressors(self, sites: Indices, weights: list[sparse.csr_array]) -> Floats:
        """Means of the other sites' scores, over all and over the neighbours: (J, T, sites)."""
        both = self.scores, self.present
        sums = [[cells.sum(axis=1, keepdims=True) - cells[:, sites] for cells in both]]
        sums += [[(matrix @ cells.T).T for cells in both] for matrix in weights]
        means = np.array([total / np.maximum(weight, 1e-100) for total, weight in sums])
        return means * self.present[:, sites]

    def _regressions(self) -> tuple[Floats, Floats]:
        """Each site's slopes, and the deviation that leaves its scores a variance of 1."""
        regressors = self._regressors(np.arange(len(self.order)), self.weights)
        gram = np.einsum("itk,jtk->kij", regressors, regressors)
        cross = np.einsum("jtk,tk->kj", regressors, self.scores)
        pooled = _POOLED_YEARS / max(self.present.sum(), 1)
        gram, cross = gram + pooled * gram.sum(axis=0), cross + pooled * cross.sum(axis=0)
        ridge = 0.1 * np.eye(gram.shape[1])
        slopes = np.linalg.solve(gram + ridge, cross[..., None])[..., 0]
        explained = (slopes * cross).sum(axis=1) / (self.present.sum(axis=0) + _POOLED_YEARS)
        squares = (self.scores**2).sum(axis=0)
        total = (squares + pooled * squares.sum()) / (self.present.sum(axis=0) + _POOLED_YEARS)
        share = explained / np.maximum(total, 1e-100)
        return slopes, np.sqrt(np.maximum(1 - share, _LEAST_VARIANCE))


def _normal(probability: Floats) -> Floats:
    return np.clip(ndtri(probability), -_FARTHEST, _FARTHEST)


def _truncated(lower: Floats, upper: Floats, uniform: Floats) -> Floats:
    """Standard normal draws between limits, taken in the lower tail, where `ndtr` is precise."""
    side = np.where(lower + upper > 0, -1, 1)
    near, far = ndtr(side * lower), ndtr(side * upper)
    return np.clip(side * ndtri(near + uniform * (far - near)), lower, upper)
