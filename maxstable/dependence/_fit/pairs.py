"""The pairs of sites that a composite likelihood sums over."""

import hashlib
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from maxstable._core.blocks import locate
from maxstable._core.messages import check_number, quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.dependence.spatial.geometry import Geometry
from maxstable.exceptions import InputError

PairWeights: TypeAlias = Callable[[Floats], Any] | pd.DataFrame | None


@attrs.frozen(eq=False)
class Pairs:
    """Pairs of sites by position, ``first < second``, with their distances and weights.

    `choose_pairs` returns them sorted by `first`.
    """

    first: Indices
    second: Indices
    distance: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(
            self.first[which], self.second[which], self.distance[which], self.weight[which]
        )

    def split(self, size: int) -> list[Self]:
        """Split into consecutive chunks of about equal length, none longer than `size`."""
        count = max(-(-len(self) // max(size, 1)), 1)
        return [self[k * len(self) // count : (k + 1) * len(self) // count] for k in range(count)]

    def thinned(self, count: int) -> Self:
        """Return about `count` pairs, spread evenly over the distances, the nearest first."""
        pool = self[:: max(len(self) // (16 * count), 1)]
        count = min(count, len(pool))
        ranks = ((np.arange(count) + 0.5) * len(pool) / count).astype(int)
        return pool[np.argsort(pool.distance, kind="stable")[ranks]]

    def sampled(self, count: int) -> Self:
        """Return about `count` pairs, weighted to represent all; near ones are favoured.

        Near pairs carry the most information.
        """
        nearest_first = np.argsort(self.distance, kind="stable")
        odds = np.arange(1, len(self) + 1) ** -0.5
        chance = np.minimum(count * odds / odds.sum(), 1)
        taken = np.diff(np.round(np.cumsum(chance)), prepend=0) > 0
        sample = self[nearest_first[taken]]
        return attrs.evolve(sample, weight=sample.weight / chance[taken] * (count / len(self)))

    def multiplicity(self, observed: Mask) -> Floats:
        """Return, for each year and site, the total weight of the observed pairs it is in."""
        size = observed.shape[1]
        links = coo_array((self.weight, (self.first, self.second)), shape=(size, size))
        present = observed.T.astype(float)
        return (present * (links @ present + links.T @ present)).T

    def digest(self) -> str:
        """Return a hash of the pairs and weights. Likelihoods are comparable only if it agrees."""
        checksum = hashlib.sha256()
        for values in (self.first, self.second, self.weight):
            checksum.update(np.ascontiguousarray(values).data)
        return checksum.hexdigest()

    def describe(self, names: pd.Index, most: int = 4) -> str:
        """Name the first few pairs, for a message."""
        shown = zip(names[self.first[:most]], names[self.second[:most]], strict=True)
        rest = f"; and {len(self) - most} more pairs" if len(self) > most else ""
        return "; ".join(f"{quoted(one)} and {quoted(other)}" for one, other in shown) + rest


def choose_pairs(
    geometry: Geometry, max_distance: float | None = None, weights: PairWeights = None
) -> Pairs:
    """Return the pairs within `max_distance` with a positive weight, the largest scaled to 1."""
    if max_distance is None:
        first, second = np.triu_indices(len(geometry.names), 1)
    else:
        reach = check_number("max_distance", max_distance, lower=0)
        # Slightly widened, so that rounding does not drop some grid pairs exactly at the limit.
        found = KDTree(geometry.points).query_pairs(reach * (1 + 1e-12), output_type="ndarray")
        first, second = found[np.lexsort(found.T[::-1])].T
    first, second = first.astype(np.int32), second.astype(np.int32)
    distance = geometry.lags(first, second, anisotropic=False).distance
    pairs = Pairs(first, second, distance, np.broadcast_to(1.0, distance.shape))
    if weights is None:
        return pairs
    pairs = attrs.evolve(pairs, weight=_evaluate_weights(weights, pairs, geometry.names))
    wrong = ~(np.isfinite(pairs.weight) & (pairs.weight >= 0))
    if wrong.any():
        pairs = pairs[wrong]
        raise InputError(
            f"pair_weights gives {pairs.weight[0]:g} for {pairs.describe(geometry.names, 1)}; "
            "a weight must be finite and not negative."
        )
    pairs = pairs[pairs.weight > 0]
    return attrs.evolve(pairs, weight=pairs.weight / pairs.weight.max(initial=0))


def _evaluate_weights(weights: Any, pairs: Pairs, names: pd.Index) -> Floats:
    if isinstance(weights, pd.DataFrame):
        rows = locate(names, weights.index, "the index of pair_weights")
        columns = locate(names, weights.columns, "the columns of pair_weights")
        matrix = weights.to_numpy(dtype=float)[np.ix_(rows, columns)]
        if not np.allclose(matrix, matrix.T, atol=0, equal_nan=True):
            raise InputError("pair_weights must be symmetric: a pair has one weight.")
        return matrix[pairs.first, pairs.second]
    if callable(weights):
        values = np.asarray(weights(pairs.distance.copy()), dtype=float)
        if values.shape not in ((), (len(pairs),)):
            raise InputError(
                f"pair_weights returned shape {values.shape} for {len(pairs)} distances; it must "
                "give one weight for each."
            )
        return np.broadcast_to(values, len(pairs))
    raise TypeError(
        "pair_weights must be a function of distance, or a DataFrame of sites by sites; "
        f"got {type(weights).__name__}."
    )
