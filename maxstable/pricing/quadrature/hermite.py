"""Correlations of payouts under a Gaussian or Student copula, as a series in ``rho``.

By Mehler's formula, ``corr(L1, L2) = Σ rho^k a1[k] a2[k]`` for the payouts' coefficients in Hermite
polynomials. Student's copula is a mixture of Gaussian ones, so each product becomes a sum over its
scales. Either way a term is one matrix product for a whole book. The squares of a payout's
coefficients sum to 1, which bounds what the remaining terms can add.
"""

from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from maxstable._core.typing import Floats, Indices
from maxstable.dependence.families.spherical import SphericalLaw, smaller_tail
from maxstable.pricing.quadrature.curve import indicator_spread
from maxstable.pricing.quadrature.measure import Measures

#: With one scale, and with several, which take their memory.
_MOST_TERMS, _MOST_MIXED_TERMS = 256, 96
_TERMS_A_ROUND = 4
_TOLERANCE = 1e-6
_NODES = 12  # To a panel.
#: Points that can move a correlation by less than this, in all, do not set the range of scales.
_SLIGHT = 3e-4
_CACHE_BLOCK = 2**14

#: A large book asks for its pairs in several runs.
_known: WeakKeyDictionary[Measures, tuple[SphericalLaw, Floats]] = WeakKeyDictionary()


def series_correlations(
    measures: Measures, first: Indices, second: Indices, rho: Floats, law: SphericalLaw
) -> Floats:
    """The correlation of each pair of payouts, or NaN where the series is too slow to settle it."""
    if measures not in _known or _known[measures][0] != law:
        _known[measures] = law, _coefficients(measures, law)
    coefficients = _known[measures][1]
    # The floor allows for the error of the coefficients themselves.
    left = np.sqrt(np.maximum(1 - np.cumsum(np.vecdot(coefficients, coefficients), axis=0), 1e-4))
    result = np.full(len(rho), np.nan)
    pending = np.flatnonzero(np.abs(rho) < 1)
    i, j, rho = first[pending], second[pending], rho[pending]
    total, power = np.zeros(len(rho)), np.ones(len(rho))
    for start in range(0, len(coefficients), _TERMS_A_ROUND):
        if not len(pending):
            break
        for products in _products(coefficients[start : start + _TERMS_A_ROUND], i, j):
            total += power * products
            power *= rho
        rest = left[start + _TERMS_A_ROUND - 1]
        going = np.abs(power) * rest[i] * rest[j] > _TOLERANCE
        result[pending[~going]] = total[~going]
        kept = np.flatnonzero(going)
        pending, i, j = pending[kept], i[kept], j[kept]
        rho, total, power = rho[kept], total[kept], power[kept]
    return result


def _products(terms: Floats, i: Indices, j: Indices) -> Iterator[Floats]:
    """For each term, the sum over scales of the product of each pair's coefficients."""
    (rows, row), (columns, column) = _distinct(i), _distinct(j)
    if 16 * len(i) < len(rows) * len(columns):
        return (np.einsum("ps,ps->p", term[i], term[j]) for term in terms)
    cells = row * len(columns) + column
    return ((term[rows] @ term[columns].T).take(cells) for term in terms)


def _distinct(positions: Indices) -> tuple[Indices, Indices]:
    """`numpy.unique` with its inverse, without a sort."""
    present = np.bincount(positions) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[positions]


def _coefficients(measures: Measures, law: SphericalLaw) -> Floats:
    """Terms by payouts by scales, times the root of each scale's weight; NaN if out of reach."""
    owner, g, mass = measures.points(_NODES)
    rates, influence = np.exp(-g), np.abs(mass) * indicator_spread(g)
    tails, levels = smaller_tail(rates), law.level(rates)
    out_of_reach = (
        np.bincount(owner, influence * (tails < law.mixture_reach), measures.count) > _SLIGHT
    )
    weighty = (influence > _SLIGHT / np.bincount(owner)[owner]) & ~out_of_reach[owner]
    scales, weights = law.mixture(
        _TOLERANCE * max(tails[weighty].min(initial=0.5), law.mixture_reach)
    )

    n_terms = _MOST_TERMS if len(scales) == 1 else _MOST_MIXED_TERMS
    coefficients = np.zeros((n_terms, measures.count, len(scales)))
    size = max(_CACHE_BLOCK // len(scales), 1)
    for start in range(0, len(g), size):
        block = slice(start, start + size)
        owners, starts = np.unique(owner[block], return_index=True)
        count = len(mass[block])
        integrate = csr_array((mass[block], np.arange(count), np.append(starts, count)))
        z = (levels[block, None] / scales).clip(-40, 40)
        # The first term is how far each scale moves the mean.
        sums = [integrate @ (np.sign(z) * (ndtr(-np.abs(z)) - tails[block, None]))]
        # The normal density times Hermite's polynomials, which are orthonormal under it.
        current, previous = np.exp(-z * z / 2) / np.sqrt(2 * np.pi), np.zeros_like(z)
        for k in range(1, n_terms):
            sums.append(integrate @ current / np.sqrt(k))
            current, previous = (z * current - np.sqrt(k - 1) * previous) * k**-0.5, current
        coefficients[:, owners] += sums
    coefficients[:, out_of_reach] = np.nan
    coefficients *= np.sqrt(weights)
    return coefficients
