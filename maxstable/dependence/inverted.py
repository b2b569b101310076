"""The inverted Brown-Resnick copula."""

from typing import ClassVar

from maxstable._core.estimator import Frozen
from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess, fitted_parameter
from maxstable.dependence.families.inverted import InvertedBrownResnick
from maxstable.dependence.variogram import PowerVariogram, VariogramModel


class InvertedBrownResnickCopula(MaxStableProcess):
    """The inverted Brown-Resnick copula: mild years are widespread, and extreme ones are local.

    It is the copula of ``1 - F`` under `BrownResnickProcess`: if each of two sites exceeds a level
    with probability ``p``, both do with probability ``p ** theta``, for that process's extremal
    coefficient ``theta``. Of the library's families it gives a portfolio the least risk, so use it
    where `compare_processes` finds it best. It can be used wherever a process can.

    Parameters
    ----------
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    variogram : VariogramModel, default PowerVariogram()
        The semivariogram. Its parameters left ``None`` are estimated.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Attributes
    ----------
    variogram_ : VariogramModel
        The fitted model.

    References
    ----------
    Wadsworth and Tawn, *Dependence modelling for spatial extremes* (2012).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> list(ms.InvertedBrownResnickCopula(book.sites).fit(frechet).summary().index)
    ['range', 'smooth']
    """

    _family_type = InvertedBrownResnick
    _defaults: ClassVar[dict[str, Frozen]] = {"variogram": PowerVariogram()}
    variogram_: VariogramModel = fitted_parameter("variogram")

    def __init__(
        self,
        sites: Coordinates,
        variogram: VariogramModel | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)
        self.variogram = variogram
