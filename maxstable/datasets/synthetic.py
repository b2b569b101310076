"""Synthetic data: summer maxima with a small book, and example daily files with contracts."""

from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import attrs
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from maxstable._core.messages import check_count, check_draws, check_memory
from maxstable._core.output import atomic_text
from maxstable._core.parallel import spawn_generators
from maxstable._core.typing import FilePath, Floats, Seed
from maxstable.contracts.base import Contract
from maxstable.contracts.standard import CappedContract, FlatContract, ProportionalContract
from maxstable.dependence.correlation import WhittleMatern
from maxstable.dependence.processes import SchlatherProcess
from maxstable.exceptions import InputError
from maxstable.margins.gev.estimator import GEVMargin
from maxstable.models.max_stable import MaxStableModel

_LAST_YEAR = 2025

_EXAMPLE_YEARS = (1976, 2025)
_EXAMPLE_SITES = {
    "Alba": (-1.0, 40.0, 420),
    "Brisa": (-0.2, 40.4, 150),
    "Cumbre": (-1.9, 40.9, 880),
    "Duna": (0.3, 39.5, 20),
    "Encina": (-2.4, 39.7, 610),
    "Fuente": (-1.3, 41.4, 340),
    "Granja": (-0.9, 39.0, 260),
    "Huerta": (0.6, 41.1, 110),
}
_EXAMPLE_TERMS = """\
name,client,site,combine,weights,element,index,start,end,above,below,type,direction,strike,limit,\
payout,tick,steps,max_payout,deductible,layer
blossom frost,Orchard,Brisa,,,TMIN,min,03-01,04-15,,,step,below,,,,,-3: 400000; -5: 1000000,,,
hot days,Utility,Alba,,,TMAX,count,06-01,08-31,34,,capped,above,24,,,50000,,750000,,
regional heat,Insurer,Alba; Duna; Encina,mean,2; 1; 1,TMAX,max,06-01,08-31,,,capped,above,\
40,43,,500000,,,,
estate: frost,,Fuente,,,TMIN,min,03-01,04-15,,,flat,below,-4,,600000,,,,,estate
estate: heat,,Fuente,,,TMAX,max,06-01,08-31,,,proportional,above,39,,,250000,,,,estate
estate,Vineyard,,,,,,,,,,layer,,,,,,,800000,50000,
"""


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


def write_example(folder: FilePath) -> None:
    """Write a synthetic book: ``terms.csv``, and 50 years at 8 made-up stations in ``daily``.

    The data have a seasonal cycle, a warming trend, autocorrelation and spatial correlation.
    An existing file with different contents is never replaced.

    Parameters
    ----------
    folder : str or path
        The folder to write to. It is created if necessary.

    Examples
    --------
    >>> ms.datasets.write_example("example")
    >>> [contract.name for contract in ms.read_contracts("example/terms.csv")]
    ['blossom frost', 'hot days', 'regional heat', 'estate']
    """
    write_templates(Path(folder), example_files())


def example_files() -> dict[str, str]:
    """Return the text of each file of the example, by file name."""
    sites = pd.DataFrame(_EXAMPLE_SITES, ["lon", "lat", "elevation"]).T.rename_axis("site")
    files = {"terms.csv": _EXAMPLE_TERMS, "daily/sites.csv": sites.to_csv(lineterminator="\n")}
    days = pd.date_range(f"{_EXAMPLE_YEARS[0]}-01-01", f"{_EXAMPLE_YEARS[1]}-12-31")
    dates = days.strftime("%Y-%m-%d").tolist()
    for site, columns in zip(sites.index, _simulate_daily(sites, days).T.tolist(), strict=True):
        rows = map("{},{:.1f},{:.1f}\n".format, dates, *columns)
        files[f"daily/{site}.csv"] = "date,tmax (C),tmin (C)\n" + "".join(rows)
    return files


def _simulate_daily(sites: pd.DataFrame, days: pd.DatetimeIndex) -> Floats:
    """Return temperatures, of shape (days, 2, sites): the highs and the lows."""
    # The legacy generator, whose numbers NumPy keeps the same in every release.
    rng, places = np.random.RandomState(0), sites[["lon", "lat"]].to_numpy()
    factor = np.linalg.cholesky(np.exp(-cdist(places, places) / 8))
    noise = rng.standard_normal((2, len(days), len(sites))) @ factor.T
    weather = 0.6 * noise
    for yesterday, today in pairwise(weather.swapaxes(0, 1)):
        today += 0.8 * yesterday
    climate = 0.04 * (days.year - _EXAMPLE_YEARS[1]) - 9.5 * np.cos(
        2 * np.pi * (days.day_of_year - 18) / 365
    )
    normal = climate.to_numpy()[:, None] - 0.005 * sites["elevation"].to_numpy()
    highs = 24.5 + normal + 3 * weather[0]
    lows = np.minimum(12 + normal + 1.5 * weather[0] + 2.4 * weather[1], highs - 1)
    return np.stack([highs, lows], axis=1).round(1)


def write_templates(folder: Path, files: Mapping[str, str]) -> None:
    """Write these files, or none of them if one would replace a file with different contents."""
    for name, text in files.items():
        # Templates get edited: one that differs is the user's work by now.
        if (folder / name).exists() and (folder / name).read_bytes() != text.encode():
            raise InputError(f"{folder / name} exists; name a folder that does not hold it.")
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with atomic_text(folder / name) as stream:
            stream.write(text)
