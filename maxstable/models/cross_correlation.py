"""How one peril depends on another: the correlation of their normal scores, by distance."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations

import attrs
import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from maxstable._core.blocks import site_index
from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import count_of, quoted
from maxstable._core.typing import Floats, Mask
from maxstable.margins.fitted import normal_scores, readings_with_law
from maxstable.models.fitted import FittedModel

_FEWEST_YEARS = 10
_HIGHEST = 0.9999
#: Ranges to try, in multiples of the median distance.
_RANGES = 2.0 ** np.arange(-4, 2)


@attrs.frozen(kw_only=True)
class CrossCorrelation:
    """``rho = everywhere + nearby * exp(-distance / range) + at_one_site * (the same site)``.

    Attributes
    ----------
    first, second : hashable
        The perils.
    n_years : int
        That they share.
    mean, std_error : float
        The mean correlation over pairs of sites, and its error, counted by years.
    of_networks : float
        The correlation of the two networks' yearly means, and so of the errors of their trends.
    """

    first: Hashable
    second: Hashable
    n_years: int
    everywhere: float = 0.0
    nearby: float = 0.0
    range: float = 1.0
    at_one_site: float = 0.0
    mean: float = 0.0
    std_error: float = math.nan
    of_networks: float = 0.0

    def __call__(self, distance: Floats, same: Mask) -> Floats:
        """The correlation of some pairs of sites."""
        weights = [self.everywhere, self.nearby, self.at_one_site]
        return np.clip(_regressors(distance / self.range, same) @ weights, -_HIGHEST, _HIGHEST)


def _regressors(reach: Floats, same: Mask) -> Floats:
    return np.stack([np.ones(same.shape), np.exp(-reach), same], axis=-1)


def lags_between(
    first: FittedModel, ours: Sequence[Hashable], second: FittedModel, theirs: Sequence[Hashable]
) -> tuple[Floats, Mask]:
    """From each of our sites to each of theirs: the distance, and whether it is the same site.

    The distance is infinite unless both processes place their sites in the same coordinates.
    """
    same = site_index(theirs).get_indexer(site_index(ours))[:, None] == np.arange(len(theirs))
    networks = first.process.network, second.process.network
    one, other = (network.places for network in networks)
    if one is None or other is None or not one.columns.equals(other.columns):
        return np.full(same.shape, np.inf), same
    points = [
        network.geometry(network.from_margin(pd.Index(list(sites)))).points
        for network, sites in zip(networks, (ours, theirs), strict=True)
    ]
    distance = cdist(*points)
    return distance, distance == 0


def fit_cross_correlations(models: Mapping[Hashable, FittedModel]) -> tuple[CrossCorrelation, ...]:
    """One for each pair of perils, by least squares on the years that they share."""
    if len(models) < 2:
        return ()
    scores = {name: _normal_scores(model) for name, model in models.items()}
    weights = {name: _information(models[name], own.columns) for name, own in scores.items()}
    fits = []
    for first, second in combinations(models, 2):
        ours, theirs = scores[first].align(scores[second], join="inner", axis=0)
        fit = CrossCorrelation(first=first, second=second, n_years=len(ours))
        if len(ours) < _FEWEST_YEARS:
            warn(
                "fit.perils-share-few-years",
                f"{quoted(first)} and {quoted(second)} have {count_of(len(ours), 'year')} in "
                "common, so they are taken as independent, and the book's risk may be too low.",
                [first, second],
                f"Give them records that overlap by {_FEWEST_YEARS} years or more.",
                years=len(ours),
            )
        else:
            lags = lags_between(models[first], list(ours), models[second], list(theirs))
            x, y = _weighted(ours, weights[first]), _weighted(theirs, weights[second])
            fit = _least_squares(fit, x, y, *lags)
        fits.append(fit)
    return tuple(fits)


def _normal_scores(model: FittedModel) -> pd.DataFrame:
    """Years by sites; the more extreme the reading, the higher.

    Ties take the middle of their probability. Broken at random, they would hide the link.
    """
    with collect_findings():  # The fit has had its say.
        readings, law = readings_with_law(model.margin, model.margin.record.to_frame(), None)
    normal = normal_scores(law.frechet(readings.values)).clip(-4, 4)
    scores = pd.DataFrame(normal, readings.years, readings.sites)
    placed = scores.loc[~scores.index.duplicated(), model.process.network.knows(scores.columns)]
    return placed.dropna(how="all")


def _information(model: FittedModel, sites: pd.Index) -> Floats:
    """A weight for each site, which is next to nothing where most years read the same."""
    record = model.margin.record.to_frame()
    tied = np.array([record[site].value_counts(normalize=True).max() for site in sites])
    return np.nan_to_num(1 - tied) ** 4


def _weighted(table: pd.DataFrame, weights: Floats) -> tuple[Floats, Floats]:
    """Each cell's standardised score times its weight; and that weight, 0 where it is missing."""
    scores = ((table - table.mean()) / table.std(ddof=0)).to_numpy()
    cells = np.isfinite(scores) * weights
    return np.where(cells > 0, scores, 0) * cells, cells


def _least_squares(
    fit: CrossCorrelation,
    ours: tuple[Floats, Floats],
    theirs: tuple[Floats, Floats],
    distance: Floats,
    same: Mask,
) -> CrossCorrelation:
    """`fit` with its estimates, at the best of `_RANGES`. The scores are from `_weighted`."""
    (x, x_seen), (y, y_seen) = ours, theirs
    count = x_seen.T @ y_seen
    if not (paired := count > 0).any():
        return fit
    root = np.sqrt(count[paired])
    observed = (x.T @ y)[paired] / root
    apart = distance[np.isfinite(distance) & (distance > 0)]
    trials = []
    for reach in _RANGES * np.median(apart) if len(apart) else [1.0]:
        regressors = _regressors(distance[paired] / reach, same[paired]) * root[:, None]
        weights = np.linalg.lstsq(regressors, observed, rcond=1e-6)[0]
        trials.append((np.square(regressors @ weights - observed).sum(), reach, *weights))
    _, reach, everywhere, nearby, at_one_site = map(float, min(trials))

    x, y = x.sum(axis=1), y.sum(axis=1)
    products, pairs = x * y, x_seen.sum(axis=1) * y_seen.sum(axis=1)
    mean = products.sum() / pairs.sum()
    return attrs.evolve(
        fit,
        everywhere=everywhere,
        nearby=nearby,
        range=reach,
        at_one_site=at_one_site,
        mean=float(mean),
        std_error=float(np.linalg.norm(products - mean * pairs) / pairs.sum()),
        of_networks=float(np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -_HIGHEST, _HIGHEST)),
    )
