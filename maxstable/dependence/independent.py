"""Independent sites: the baseline that ignores dependence."""

from maxstable._core.typing import Coordinates
from maxstable.dependence._fit.pairs import PairWeights
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.families.independent import Independence
from maxstable.dependence.spatial.network import Network
from maxstable.exceptions import InputError


class IndependentProcess(MaxStableProcess):
    """The process of independent sites, which has nothing to estimate.

    ``V = u1 + u2``, with ``u = 1 / z``. Its likelihood is pairwise, like that of the other
    families, so that they can be compared.

    Parameters
    ----------
    sites : DataFrame or array, optional
        The coordinates of the sites. Needed only with `max_distance` or `pair_weights`.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.
    pair_weights : callable or DataFrame, optional
        Weights of the pairs in the likelihood; see `MaxStableProcess`.
    n_jobs : int, optional
        Workers for fitting and sampling, as in joblib.

    Examples
    --------
    >>> sites = pd.DataFrame({"x": [0, 1], "y": [0, 0]}, index=["A", "B"])
    >>> process = ms.IndependentProcess(sites)
    >>> process.extremal_coefficient().round(3).loc["A", "B"].item()
    2.0
    """

    _family_type = Independence

    def __init__(
        self,
        sites: Coordinates | None = None,
        *,
        max_distance: float | None = None,
        pair_weights: PairWeights = None,
        n_jobs: int | None = None,
    ) -> None:
        super().__init__(sites, max_distance=max_distance, pair_weights=pair_weights, n_jobs=n_jobs)

    def _network(self) -> Network:
        if self.sites is not None:
            return super()._network()
        if self.max_distance is not None or callable(self.pair_weights):
            raise InputError(
                "IndependentProcess needs sites to choose or weight pairs by distance."
            )
        return Network(None, None, named=False)
