"""Smith's family, and the parametrisation of its covariance matrix."""

from typing import Any, Self

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.families.husler_reiss import HuslerReiss
from maxstable.dependence.spatial.geometry import Lags
from maxstable.dependence.spatial.parameters import Unknown, distance_unknown
from maxstable.exceptions import InputError


def _check_covariance(covariance: Any) -> Floats | None:
    if covariance is None:
        return None
    needed = "covariance must be a symmetric, positive definite matrix"
    try:
        matrix = np.array(covariance, dtype=float, ndmin=2)
        valid = np.abs(matrix - matrix.T).max() <= 1e-9 * np.abs(matrix).max()
        valid &= np.isfinite(np.linalg.cholesky(matrix)).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise InputError(f"{needed}, got {covariance!r}.")
    return matrix


@attrs.frozen(slots=False, eq=False)
class Smith(HuslerReiss):
    """Smith's family, fitted as ``covariance = L L'``, ``L`` a unit triangle times a diagonal.

    The unknown ``"size"`` scales the whole diagonal, ``"ii"`` one entry of it, and ``"ij"`` is
    an entry of the triangle. Any values give a valid matrix.
    """

    covariance: Any = attrs.field(converter=_check_covariance)

    anisotropic = True
    multimodal = False

    def semivariance(self, lags: Lags) -> Floats:
        if len(lags.offsets) != len(self.covariance):
            raise InputError(
                f"covariance has shape {self.covariance.shape}, but the offsets between sites "
                f"have {len(lags.offsets)} coordinates."
            )
        whiten = np.linalg.inv(np.linalg.cholesky(self.covariance))
        return np.square(np.tensordot(whiten, lags.offsets, 1)).sum(axis=0) / 2

    def missing(self) -> list[str]:
        return ["covariance"] * (self.covariance is None)

    def unknowns(self, typical_distance: float, dimension: int) -> list[Unknown]:
        return [distance_unknown("size", typical_distance)] + [
            Unknown(f"{i}{j}", -5, 5, (0.0,))
            if i == j
            else Unknown(f"{i}{j}", -100, 100, (0.0,), log=False)
            for i in range(1, dimension)
            for j in range(i + 1)
        ]

    def filled(self, values: dict[str, float]) -> Self:
        dimension = int(np.sqrt(2 * len(values)))
        triangle, diagonal = np.eye(dimension), np.full(dimension, values["size"])
        for name, value in list(values.items())[1:]:
            i, j = map(int, name)
            if i == j:
                diagonal[i] *= value
            else:
                triangle[i, j] = value
        factor = triangle * diagonal
        return type(self)(factor @ factor.T)

    def values(self, names: list[str]) -> list[float]:
        factor = np.linalg.cholesky(self.covariance)
        entries = [tuple(map(int, name)) for name in names[1:]]
        size = factor[0, 0]
        return [size] + [factor[i, j] / (size if i == j else factor[j, j]) for i, j in entries]

    def estimates(self, values: dict[str, float]) -> dict[str, float]:
        if not values:
            return {}
        matrix = self.filled(values).covariance
        entries = zip(*np.triu_indices(len(matrix)), strict=True)
        return {f"cov{i + 1}{j + 1}": float(matrix[i, j]) for i, j in entries}
