"""Diagnostics that compare a process with data: by distance, by level, and for isotropy."""

from collections.abc import Container, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import result_of
from maxstable._core.messages import check_count, check_number, listing
from maxstable._core.progress import counted, working
from maxstable._core.typing import Coordinates, Data, Floats
from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import Candidates, Exceedances, jackknife_error, name_processes
from maxstable.dependence.family import Copula
from maxstable.dependence.fitting import madogram_terms, madogram_to_coefficient, uniform_scores
from maxstable.dependence.processes import SmithProcess
from maxstable.dependence.sites import Network, Pairs, choose_pairs
from maxstable.exceptions import InputError


@working("Checking")
def empirical_extremal_coefficients(
    X: Data,
    sites: Coordinates,
    processes: Candidates | MaxStableProcess = (),
    *,
    bins: int | ArrayLike = 12,
) -> pd.DataFrame:
    """Estimate the extremal coefficient in bins of distance, by the F-madogram.

    The estimate is ``theta = (1 + 2 nu) / (1 - 2 nu)``, for the F-madogram ``nu = E|F1 - F2| / 2``.
    It uses ranks, so `X` may be plain maxima. Transform minima, and data with a trend, by their
    margin first.

    Parameters
    ----------
    X : DataFrame or array
        Years by sites.
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    processes : MaxStableProcess, or a dict or list of them
        Each gets a column: the mean of its coefficient over the pairs in the bin.
    bins : int or array_like
        The number of bins, each with about as many pairs, or their edges.

    Returns
    -------
    DataFrame
        One row per bin that has data: mean ``distance``, ``n_pairs``, ``empirical``, and the fits.
        Noise can take an empirical value a little over 2.

    References
    ----------
    Cooley, Naveau and Poncet, *Variograms for spatial max-stable random fields* (2006).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> table = ms.empirical_extremal_coefficients(book.maxima, book.sites, bins=3)
    >>> table["empirical"].is_monotonic_increasing
    True
    """
    blocks, named = as_blocks(X), name_processes(processes)
    network = Network.given(sites).fitted_to(blocks)
    geometry = network.geometry()
    if network.named:
        blocks = as_blocks(pd.DataFrame(blocks.values, columns=geometry.names))
    pairs, uniform = choose_pairs(geometry), uniform_scores(blocks.values)
    if not len(pairs):
        raise InputError("Extremal coefficients need at least 2 sites, and X has 1.")
    runs = counted(pairs.split(2**18 // len(uniform)), "Madogram")
    total, years = np.hstack([_sum_and_count(uniform, run) for run in runs])
    if not years.any():
        raise InputError("No two sites of X have a year in common.")
    by_pair = pd.DataFrame({"distance": pairs.distance, "n_pairs": 1, "empirical": total})
    _check_column_names(named, by_pair)
    for name, process in named.items():
        fitted = result_of(process)
        copula = Copula(fitted.family, fitted.network.geometry(fitted.network.columns_of(blocks)))
        by_pair[name] = fitted.family.extremal_coefficient(
            copula.separation(pairs.first, pairs.second)
        )
    by_pair, years = by_pair[years > 0], pd.Series(years)[years > 0]
    groups = _binned(by_pair["distance"], bins)
    if groups.isna().all():
        raise InputError(
            f"No pair of sites lies within the bins {bins!r}: distances run from "
            f"{pairs.distance.min():.4g} to {pairs.distance.max():.4g}."
        )
    sums_by_bin = by_pair.groupby(groups, observed=True).sum()
    table = sums_by_bin.div(sums_by_bin["n_pairs"], axis=0)
    table["n_pairs"] = sums_by_bin["n_pairs"]
    table["empirical"] = madogram_to_coefficient(
        sums_by_bin["empirical"] / years.groupby(groups, observed=True).sum()
    )
    return table.reset_index(drop=True).rename_axis("bin")


@working("Checking")
def conditional_exceedance(
    X: Data,
    processes: Candidates | MaxStableProcess = (),
    *,
    levels: ArrayLike = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95),
) -> pd.DataFrame:
    """Return the probability that one site exceeds a level, given that another does.

    ``chi(p) = P(F2 > p | F1 > p)``, on average over all pairs of sites. It is ``1 - p`` for
    independent sites. As ``p`` rises it levels off under a max-stable process, and in most weather
    it keeps falling. It uses ranks, so `X` may be plain maxima. Transform minima, and data with a
    trend, by their margin first.

    Parameters
    ----------
    X : DataFrame or array
        Years by sites. Pass a region's columns to see that region. If there are over 512 columns,
        an evenly spaced subset is used.
    processes : MaxStableProcess, or a dict or list of them
        Each gets a column, for the same pairs and years.
    levels : array_like
        Non-exceedance probabilities: the level 0.9 is exceeded in one year of ten.

    Returns
    -------
    DataFrame
        One row per level: ``empirical``, its ``std_error`` by a jackknife over years, and the fits.
        The first two are NaN at a level that the data are too short to reach.

    References
    ----------
    Coles, Heffernan and Tawn, *Dependence measures for extreme value analyses* (1999).

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.conditional_exceedance(book.maxima, {"none": ms.IndependentProcess()}).loc[0.9, "none"]
    np.float64(0.0999...)
    """
    blocks, named = as_blocks(X), name_processes(processes)
    chances = np.array([check_number("levels", p, 0, 1, "neither") for p in np.ravel(levels)])
    exceedances = Exceedances.of(blocks, chances)
    years = np.sum(~np.isnan(blocks.values), axis=0).max()
    reached = np.where(years * np.minimum(chances, 1 - chances) > 1 - 1e-9, chances, np.nan)
    columns = {
        "empirical": 1 - chances + reached * exceedances.observed,
        "std_error": reached * jackknife_error(exceedances.replicates),
    }
    _check_column_names(named, columns)
    for name, process in named.items():
        columns[name] = 1 - chances + chances * exceedances.under(result_of(process))
    return pd.DataFrame(columns, index=pd.Index(chances, name="level"))


@working("Checking")
def isotropy_test(X: Data, sites: Coordinates, *, max_distance: float | None = None) -> pd.Series:
    """Test whether dependence is the same in every direction.

    This is the paper's Wald test of ``cov11 = cov22`` and ``cov12 = 0`` in Smith's process.

    Parameters
    ----------
    X : DataFrame or array
        Unit Fréchet data, years by sites.
    sites : DataFrame or array
        The coordinates of the sites; see `MaxStableProcess`.
    max_distance : float, optional
        Pairs further apart are left out of the likelihood.

    Returns
    -------
    Series
        ``statistic`` (chi-squared, 2 degrees of freedom), ``p_value``, and the fitted ``cov11``,
        ``cov12`` and ``cov22``. A small p-value suggests estimating `angle` and `ratio`.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> frechet = ms.GEVMargin().fit_transform(book.maxima)
    >>> bool(ms.isotropy_test(frechet, book.sites)["p_value"] > 0.01)
    True
    """
    smith = result_of(SmithProcess(sites, max_distance=max_distance).fit(X)).estimates
    assert smith is not None
    estimate, covariance = pd.Series(smith.values), smith.covariance
    if len(estimate) != 3 or np.isnan(covariance).any():
        raise InputError(
            "Isotropy cannot be tested here: it needs dependent sites that spread over two "
            "dimensions, so that Smith's 2 x 2 covariance has standard errors."
        )
    contrast = np.array([[1.0, 0.0, -1.0], [0.0, 1.0, 0.0]])
    gap = contrast @ estimate.to_numpy()
    statistic = gap @ np.linalg.solve(contrast @ covariance @ contrast.T, gap)
    return pd.Series({"statistic": statistic, "p_value": chdtrc(2, statistic), **estimate})


def _check_column_names(names: Iterable[str], columns: Container[str]) -> None:
    if taken := [name for name in names if name in columns]:
        raise InputError(f"The table has its own column {listing(taken)}; rename the process.")


def _sum_and_count(uniform: Floats, pairs: Pairs) -> Floats:
    terms = madogram_terms(uniform, pairs)
    return np.array([np.nansum(terms, axis=0), np.sum(~np.isnan(terms), axis=0)])


def _binned(distance: pd.Series, bins: Any) -> pd.Series:
    if np.ndim(bins):
        return pd.cut(distance, bins, include_lowest=True)
    return np.ceil(distance.rank(pct=True, method="max") * check_count("bins", bins) - 1e-9)
