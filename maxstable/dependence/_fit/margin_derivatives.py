"""Derivatives of the pairwise likelihood in the margins' coefficients, for a joint fit."""

from typing import Any

import attrs
import numpy as np
from scipy.sparse import csc_array

from maxstable._core.typing import Floats, Indices
from maxstable.dependence._fit.likelihood import PairLikelihood
from maxstable.dependence._fit.pairs import Pairs
from maxstable.dependence._fit.search_space import Stencil
from maxstable.dependence.spatial.parameters import STEP

_DIFFERENCE_STEP = 1e-6


@attrs.frozen(eq=False)
class MarginDerivatives:
    """Derivatives of the pairwise likelihood through ``y = log u`` at each site and year.

    Attributes
    ----------
    slope, curvature : ndarray of shape (n_sites, n_years)
        The first and second derivatives in each ``y``.
    between_sites : ndarray of shape (P, P)
        The Hessian in the margins' coefficients that comes from two different sites' ``y``.
    with_process : ndarray of shape (P, q)
        The mixed derivatives in a margin's coefficient and a coordinate of the process.
    """

    slope: Floats
    curvature: Floats
    between_sites: Floats
    with_process: Floats


def margin_derivatives(
    likelihood: PairLikelihood, stencil: Stencil, response: Floats, columns: Indices
) -> MarginDerivatives:
    """Differentiate through ``response[k, t, j] = dy[k, t] / d coefficient[columns[k, j]]``.

    The family supplies first derivatives. Second ones are their finite differences, term by term.
    """
    slope, curvature, one_way, mixed = likelihood.total(
        _margin_derivative_sums, likelihood, stencil, response, columns
    )
    return MarginDerivatives(slope, curvature, one_way + one_way.T, mixed)


def _margin_derivative_sums(
    pairs: Pairs, likelihood: PairLikelihood, stencil: Stencil, response: Floats, columns: Indices
) -> tuple[Floats, ...]:
    family, size = stencil.family, int(columns.max(initial=-1)) + 1
    separation, gradient, _ = stencil.separation(likelihood.lags(pairs, family))
    slope, curvature = np.zeros((2, *response.shape[:2]))
    one_way, mixed = np.zeros((size, size)), np.zeros((size, stencil.size))
    grown = np.exp(_DIFFERENCE_STEP)
    density, nudged = likelihood.density(family), likelihood.density(family, grown)
    shifts = {axis: likelihood.density(up) for axis, up in stencil.pair_shifts.up.items()}
    for block in likelihood.blocks(pairs, density.family):
        part, s = pairs[block.rows], separation[block.rows, None]
        weight = block.counted(np.repeat(part.weight[:, None], response.shape[1], axis=1))
        base = np.array(density.terms(block, s).margin_slopes())

        def change(terms: Any, step: float, base: Floats = base, weight: Floats = weight) -> Floats:
            return (np.array(terms.margin_slopes()) - base) * (weight / step)

        by_first = change(nudged.terms(block, s, density), _DIFFERENCE_STEP)
        by_second = change(density.terms(block, s, nudged), _DIFFERENCE_STEP)
        sites = np.concatenate([part.first, part.second])
        every = np.arange(len(sites) + 1)
        to_sites = csc_array((np.ones(len(sites)), sites, every), shape=(len(slope), len(sites)))
        slope += to_sites @ np.concatenate(base * weight)
        curvature += to_sites @ np.concatenate([by_first[0], by_second[1]])

        responses = response[[part.first, part.second]]
        across = (responses[0] * by_first[1, :, :, None]).mT @ responses[1]
        np.add.at(one_way, (columns[part.first, :, None], columns[part.second, None, :]), across)
        if stencil.size:
            by_separation = change(density.terms(block, s * grown), _DIFFERENCE_STEP)
            local = by_separation[:, :, None, :] @ responses
            local = local.mT * gradient.T[block.rows, None, :]
            for axis, shifted in shifts.items():
                by_own = change(shifted.terms(block, s), STEP)
                local[..., axis] = (by_own[:, :, None, :] @ responses)[:, :, 0]
            np.add.at(mixed, columns[sites], np.concatenate(local))
    return slope, curvature, one_way, mixed
