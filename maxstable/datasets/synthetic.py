"""Synthetic summer maxima, and a small book on them."""

import attrs
import pandas as pd

from maxstable._core.messages import check_count, check_draws, check_memory
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import Seed
from maxstable.contracts.base import Contract
from maxstable.contracts.capped import CappedContract
from maxstable.contracts.flat import FlatContract
from maxstable.contracts.proportional import ProportionalContract
from maxstable.dependence.correlation import WhittleMatern
from maxstable.dependence.schlather import SchlatherProcess
from maxstable.margins.gev import GEVMargin
from maxstable.models.max_stable import MaxStableModel

_LAST_YEAR = 2025


@attrs.frozen(eq=False)
class SyntheticBook:
    """Synthetic inputs for pricing, with the model that generated them.

    Parameters
    ----------
    maxima : DataFrame
        Unrounded maxima in °F, with one row per year (up to 2025) and one column per site.
    sites : DataFrame
        The coordinates of the sites, in the columns ``x`` and ``y``.
    contracts : list of Contract
        Four contracts, on the first four sites.
    model : MaxStableModel
        The true model, with every parameter given.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> len(ms.Portfolio(book.model, book.contracts).price().table)
    4
    """

    maxima: pd.DataFrame
    sites: pd.DataFrame
    contracts: list[Contract]
    model: MaxStableModel


def make_book(n_years: int = 75, n_sites: int = 20, *, random_state: Seed = 0) -> SyntheticBook:
    """Simulate data with the design of section 4.1 of Erhardt and Smith.

    Sites are uniform on a 10 by 10 square. The margins have location ``110 - y / 2``, scale
    ``1.5 + y / 5`` and shape -0.1, on Schlather's process with ``WhittleMatern(3, 1)``.

    Parameters
    ----------
    n_years : int
        The number of years of maxima. The last is 2025.
    n_sites : int
        The number of sites, at least 4.
    random_state : int, Generator, RandomState or None
        The seed for the sites and the maxima.

    Returns
    -------
    SyntheticBook
        The maxima, the sites, four contracts, and the true model.

    Examples
    --------
    >>> ms.datasets.make_book(n_years=50, n_sites=8).maxima.shape
    (50, 8)
    """
    n_sites = check_count("n_sites", n_sites, least=4)
    check_memory(f"The pairs of {n_sites:,} sites", n_sites**2, "Lower n_sites.")
    n_years = check_draws("n_years", n_years, n_sites)
    for_sites, for_weather = spawn_generators(random_state, 2)
    names = pd.Index([f"S{number:02}" for number in range(1, n_sites + 1)], name="site")
    sites = pd.DataFrame(for_sites.uniform(0, 10, (n_sites, 2)).round(3), names, ["x", "y"])
    margin = GEVMargin(location=110 - sites["y"] / 2, scale=1.5 + sites["y"] / 5, shape=-0.1)
    model = MaxStableModel(margin, SchlatherProcess(sites, WhittleMatern(range=3, smooth=1)))
    years = pd.RangeIndex(_LAST_YEAR + 1 - n_years, _LAST_YEAR + 1, name="year")
    maxima = pd.DataFrame(model.sample(n_years, random_state=for_weather)).set_axis(years)
    contracts: list[Contract] = [
        FlatContract(names[0], strike=112, payout=1000, name="heat-1"),
        CappedContract(names[1], strike=111, limit=116, tick=300, name="heat-2"),
        ProportionalContract(names[2], strike=112, tick=200, name="heat-3"),
        FlatContract(names[3], strike=114, payout=2500, name="heat-4"),
    ]
    return SyntheticBook(maxima.rename_axis(columns=None), sites, contracts, model)
