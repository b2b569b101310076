"""A weighted sample of the pairs, whose likelihood peaks close to that of them all."""

import attrs
import numpy as np
from scipy.special import ndtri_exp

from maxstable._core.typing import Floats
from maxstable.dependence._fit.likelihood import PairLikelihood

_STRATA = 40


def balanced_sample(likelihood: PairLikelihood, count: int) -> PairLikelihood:
    """About `count` pairs, each weighted by the inverse of its chance of being taken.

    Near pairs say most, so they are likelier to be taken. Among pairs at much the same distance,
    the sample runs evenly from the least correlated to the most.
    """
    pairs = likelihood.pairs
    nearest_first = np.argsort(pairs.distance, kind="stable")
    place = np.sqrt(np.arange(1, len(pairs) + 1) / len(pairs))
    chance = np.minimum(count / np.sum(1 / place) / place, 1)
    order = np.lexsort((_products(likelihood)[nearest_first], np.floor(_STRATA * place)))
    taken = order[np.diff(np.round(np.cumsum(chance[order])), prepend=0) > 0]
    sample = pairs[nearest_first[taken]]
    weight = sample.weight / chance[taken] * (count / len(pairs))
    return likelihood.with_pairs(attrs.evolve(sample, weight=weight))


def _products(likelihood: PairLikelihood) -> Floats:
    """For each pair, the sum over years of the product of its normal scores."""
    scores = np.nan_to_num(ndtri_exp(-1 / likelihood.frechet)).T.copy()
    blocks = likelihood.blocks(likelihood.pairs)
    return np.concatenate([np.vecdot(scores[b.first], scores[b.second]) for b in blocks])
