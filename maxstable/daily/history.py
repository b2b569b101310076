"""The record as normal scores with no gaps, from which days are drawn, and how scores persist."""

from functools import cached_property
from typing import Self

import attrs
import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from maxstable._core.typing import Floats, Indices
from maxstable.daily.climate import DailyClimate
from maxstable.daily.seasonality import day_of_year

YEAR = 365.2425
_NEIGHBOURS = 4
_RARE_SCORE = 2.5
#: Correlations between stations are estimated on at most this many days, spread over the record.
_DAYS_FOR_CORRELATIONS = 6000
#: The standard deviation, in days, of the window by which a dry day is placed in its spell.
_DRY_SPELL_DAYS = 2.0
#: The standard deviation of the noise in that placing.
_DRY_NOISE = 1.5
#: The autocorrelation is a sum of exponentials with these time scales, fitted at these lags.
_TIME_SCALES = np.array([0.3, 1, 2.5, 6, 15, 40, 120])
_LAGS = np.array([0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60])


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ScoreHistory:
    """One element's record of K stations over a whole number of years, as normal scores.

    Attributes
    ----------
    scores : ndarray of shape (n_days, K)
        With no gaps.
    neighbours : ndarray of shape (K, n)
        The stations that are best correlated with each.
    correlations : ndarray of shape (K, n + 1, n + 1)
        Among those neighbours and, last, the station itself.
    persistence : ndarray of shape (12, len(_TIME_SCALES))
        For each month, the weight of each time scale in the autocorrelation.
    """

    scores: Floats
    neighbours: Indices
    correlations: Floats
    persistence: Floats

    @classmethod
    def fit(cls, climate: DailyClimate, days: pd.DataFrame) -> Self:
        """Score a table with a row for every date, and fill its gaps."""
        months, sites = days.index.month.to_numpy() - 1, np.arange(days.shape[1])
        values = np.where(climate.available[months], days.to_numpy(), np.nan)
        scores = climate.scores(climate.anomalies(values, days.index), days.index, sites)
        scores = _with_normal_tails(scores, months)
        # Of what can be observed, since draws are conditioned on that: all dry days score alike.
        persistence = _fit_persistence(scores, months)
        if not climate.is_amount:
            # The level's error lasts all season, so known days also correct the forecast level.
            # For rain that was measured to do harm: its days say too little of the level.
            errors = climate.level_error(days.index[-366:])
            errors = pd.DataFrame(np.where(errors > 0, errors**2, np.nan)).mean(axis=1)
            persistence[:, -1] += errors.groupby(months[-366:]).mean().fillna(0)
        neighbours, correlations = _best_neighbours(scores)
        if climate.is_amount:
            limits = climate.dry_scores[0][day_of_year(days.index)]
            scores = _spread_dry_days(scores, values == 0, neighbours, limits, months)
            neighbours, correlations = _best_neighbours(scores)
        history = cls(
            scores=scores,
            neighbours=neighbours,
            correlations=correlations,
            persistence=persistence,
        )
        filled = np.column_stack([history._without_gaps(site) for site in sites])
        return attrs.evolve(history, scores=filled.astype(np.float32))

    @property
    def n_years(self) -> int:
        """The number of years on record."""
        return round(len(self.scores) / YEAR)

    @cached_property
    def seasonal_scores(self) -> Floats:
        """The mean score over the season around each day, in its own standard deviations.

        An error of the level is linear in such means, and so has their correlation between
        stations and elements.
        """
        means = gaussian_filter1d(self.scores[::5], 6, axis=0, mode="wrap")
        return (means - means.mean(axis=0)) / (means.std(axis=0) + 1e-6)

    def autocovariance(self, lags: Floats, month: int) -> Floats:
        """Return the covariance of a station's scores on days that are `lags` apart."""
        return np.exp(-np.abs(lags)[..., None] / _TIME_SCALES) @ self.persistence[month]

    def regression(self, site: int, nearby: Floats) -> tuple[Floats, Floats]:
        """Return coefficients on the `nearby` scores that each day has, and the residual spread.

        `nearby` is days by the station's neighbours, with NaN where one has no reading.
        """
        known, matrix = np.isfinite(nearby), self.correlations[site]
        patterns = known @ 2 ** np.arange(known.shape[1])
        coefficients = np.zeros(nearby.shape)
        for pattern in np.unique(patterns[patterns > 0]):
            rows = np.flatnonzero(patterns == pattern)
            used = np.flatnonzero(known[rows[0]])
            coefficients[np.ix_(rows, used)] = np.linalg.solve(
                matrix[np.ix_(used, used)], matrix[used, -1]
            )
        return coefficients, np.sqrt(np.maximum(1 - coefficients @ matrix[:-1, -1], 0.01))

    def _without_gaps(self, site: int) -> Floats:
        """Fill a station's gaps from its neighbours, plus its own residual in another year."""
        own, nearby = self.scores[:, site].copy(), self.scores[:, self.neighbours[site]]
        gaps = np.flatnonzero(np.isnan(own))
        coefficients, _ = self.regression(site, nearby[gaps])
        donors, wanted = gaps.copy(), np.arange(len(gaps))
        # All stations try the years in one order, so that gaps which they share stay dependent.
        for years in np.argsort(np.arange(1, self.n_years) * 0.618034 % 1) + 1:
            donors[wanted] = (gaps[wanted] + round(years * YEAR)) % len(own)
            if not len(wanted := wanted[np.isnan(own[donors[wanted]])]):
                break
        change = np.nan_to_num(nearby[gaps]) - np.nan_to_num(nearby[donors])
        own[gaps] = np.nan_to_num(own[donors]) + (coefficients * change).sum(axis=1)
        return own


def _with_normal_tails(scores: Floats, months: Indices) -> Floats:
    """Give the rarest days of each quarter the scores of their ranks.

    Every historical day recurs in the draws, so an outlier's own score would set the far tail.
    """
    scores = scores.copy()
    for quarter in range(4):
        rows = np.flatnonzero((months + 1) % 12 // 3 == quarter)
        for own in scores.T:
            values = own[rows]
            ordered, is_rare = np.sort(values[np.isfinite(values)]), np.abs(values) > _RARE_SCORE
            ranks = [ordered.searchsorted(values[is_rare], side) for side in ("left", "right")]
            own[rows[is_rare]] = ndtri(np.mean(ranks, axis=0) / len(ordered))
    return scores


def _best_neighbours(scores: Floats) -> tuple[Indices, Floats]:
    """Return each station's best-correlated others, and the correlations among them and it."""
    sample = scores[:: max(len(scores) // _DAYS_FOR_CORRELATIONS, 1)].astype(np.float32)
    known, sample = np.isfinite(sample).astype(np.float32), np.nan_to_num(sample)
    squares = np.square(sample).T @ known
    # Shrunk towards 0 where two stations share few days.
    matrix = (sample.T @ sample / (np.sqrt(squares * squares.T) + 20)).astype(float)
    np.fill_diagonal(matrix, -np.inf)
    neighbours = np.argsort(-matrix, axis=1, stable=True)[:, : min(_NEIGHBOURS, len(matrix) - 1)]
    np.fill_diagonal(matrix, 1)
    groups = np.column_stack([neighbours, np.arange(len(matrix))])
    # Pairs are estimated on different days, so their matrix may need a repair.
    values, vectors = np.linalg.eigh(matrix[groups[:, :, None], groups[:, None]])
    return neighbours, vectors * np.maximum(values, 0.02)[:, None] @ vectors.mT


def _spread_dry_days(
    scores: Floats, is_dry: Floats, neighbours: Indices, limits: Floats, months: Indices
) -> Floats:
    """Give dry days distinct scores: the lowest to those amid dry days, in time and in space.

    With random scores, a draw that mixes several years would break dry spells.
    """
    filled = np.nan_to_num(scores)
    around = filled[:, neighbours].mean(axis=-1) if neighbours.size else filled
    wetness = gaussian_filter1d(filled + around, _DRY_SPELL_DAYS, axis=0) + 0.5 * around
    # Noise that all stations share, or dry days' scores would persist far longer than wet ones.
    noise = np.random.default_rng(0).standard_normal((len(scores), 1))
    wetness += _DRY_NOISE * noise
    ranks = pd.DataFrame(np.where(is_dry, wetness, np.nan)).groupby(months)
    share = ((ranks.rank() - 0.5) / ranks.transform("count")).to_numpy()
    return np.where(is_dry, ndtri(share * ndtr(limits)), scores)


def _fit_persistence(scores: Floats, months: Indices) -> Floats:
    """Fit each month's autocorrelation to all stations, over the five months around it."""
    scores = scores - pd.DataFrame(scores).groupby(months).transform("mean").to_numpy()
    known, scores = np.isfinite(scores), np.nan_to_num(scores)
    sums = np.zeros((2, len(_LAGS), 12))
    for k, lag in enumerate(_LAGS):
        early, late = slice(len(scores) - lag), slice(lag, None)
        by_day = (
            np.einsum("tk,tk->t", scores[early], scores[late]),
            (known[early] & known[late]).sum(axis=1),
        )
        sums[:, k] = [np.bincount(months[early], each, minlength=12) for each in by_day]
    products, counts = np.sum([np.roll(sums, k, axis=-1) for k in range(-2, 3)], axis=0)
    basis = np.exp(-_LAGS[:, None] / _TIME_SCALES)
    weights = np.array([nnls(basis, own)[0] for own in (products / np.maximum(counts, 1)).T])
    weights[:, 0] += 1e-3  # Keeps the covariance matrix of any days positive definite.
    return weights
