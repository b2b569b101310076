"""Factoring the covariance of a Gaussian field."""

import numpy as np
from scipy.linalg.lapack import dpstrf

from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError

_VALIDITY_TOLERANCE = 1e-6


def gaussian_factor(covariance: Floats, source: str) -> tuple[Floats, Indices]:
    """Return ``L`` with ``L L' = covariance``, and the pivot rows that make it triangular, if any.

    ``L`` has as many columns as the rank, so the covariance may be singular.
    """
    size = float(covariance.diagonal().max())
    if size == 0:
        return np.zeros((len(covariance), 1)), np.arange(0)
    triangle, pivots, rank, _ = dpstrf(covariance, lower=1, tol=1e-10 * size)
    factor = np.ascontiguousarray(np.tril(triangle)[np.argsort(pivots), :rank])
    rest = pivots[rank:] - 1
    residual = covariance[np.ix_(rest, rest)] - factor[rest] @ factor[rest].T
    if np.abs(residual).max(initial=0) <= 1e-9 * size:
        return factor, pivots[:rank] - 1
    # Pivots near zero magnify rounding errors; eigenvalues are slower, but do not.
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < -_VALIDITY_TOLERANCE * size:
        raise InputError(
            f"{source} is not positive definite at these sites (its covariance matrix has the "
            f"eigenvalue {values[0]:.3g}), so it defines no valid process."
        )
    positive = values > 1e-10 * size
    return vectors[:, positive] * np.sqrt(values[positive]), np.arange(0)
