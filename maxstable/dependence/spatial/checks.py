"""A check that users can run on a correlation model or variogram of their own."""

from collections.abc import Iterator

import attrs
import numpy as np

from maxstable._core.typing import Floats
from maxstable.dependence.correlation import CorrelationModel
from maxstable.dependence.spatial.model import SpatialModel, near_origin, unknowns_of
from maxstable.dependence.spatial.parameters import trial_values
from maxstable.dependence.variogram import VariogramModel
from maxstable.exceptions import InputError


def check_correlation(model: CorrelationModel | VariogramModel) -> None:
    """Check that a correlation model or variogram is valid.

    The model must be vectorised, be 1 at distance 0 (a variogram, 0), and be positive definite
    in the plane (a variogram, conditionally negative definite). A parameter left ``None`` is
    tried at several values up to its bounds. Passing is evidence, not proof.

    Parameters
    ----------
    model : CorrelationModel or VariogramModel
        An instance of your subclass.

    Raises
    ------
    InputError
        If the model is invalid. The message says how.

    Examples
    --------
    >>> ms.check_correlation(ms.Cauchy())
    """
    if not isinstance(model, CorrelationModel | VariogramModel):
        raise TypeError(
            f"Expected an instance of CorrelationModel or VariogramModel, got {model!r}."
        )
    for trial in _trial_models(model):
        _check_origin(trial)
        _check_vectorised(trial)
        _check_definite(trial)


def _check_origin(model: SpatialModel) -> None:
    near, at_origin = near_origin(model)
    known = near[np.isfinite(near)]
    if not len(known) or np.abs(known - at_origin).min() > 1e-3:
        found = f"{known[0]:g}" if len(known) else "not a number"
        raise InputError(
            f"{model!r} is not {at_origin:g} at distance 0: it is {found}. Leave a jump "
            "at the origin to the parameter nugget."
        )


def _trial_models(model: SpatialModel) -> Iterator[SpatialModel]:
    model = attrs.evolve(model, range=1.0, nugget=0.0, angle=0.0, ratio=1.0)
    for values in trial_values(unknowns_of(model, 1.0)):
        yield attrs.evolve(model, **values)


def _check_vectorised(model: SpatialModel) -> None:
    distances = np.geomspace(0.01, 30, 9)
    if not np.allclose(model(distances), [model(distance) for distance in distances]):
        raise InputError(
            f"{model!r} is not vectorised: its value at one distance depends on the other "
            "distances in the array."
        )


def _check_definite(model: SpatialModel) -> None:
    grid = np.mgrid[:12, :12].reshape(2, -1).T
    lags = np.linalg.norm(grid[:, None] - grid, axis=-1)
    for spacing in np.geomspace(0.02, 5, 9):
        matrix: Floats = model(spacing * lags)
        if isinstance(model, VariogramModel):
            matrix = matrix[0] + matrix[:, :1] - matrix
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] < -1e-8 * eigenvalues[-1]:
            raise InputError(
                f"{model!r} is not positive definite in the plane: on a grid of spacing "
                f"{spacing:.2g} its covariance matrix has the eigenvalue {eigenvalues[0]:.3g}."
            )
