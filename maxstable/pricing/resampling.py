"""One resample of the record: other years, a refit, and the book under that fit."""

import attrs
import numpy as np
import pandas as pd

from maxstable._core.checks import check_choice
from maxstable._core.messages import collect_warnings, warn
from maxstable._core.typing import At
from maxstable.dependence import IndependentProcess
from maxstable.dependence.field import bind
from maxstable.exceptions import PricingWarning
from maxstable.margins import Pooled
from maxstable.margins.access import law_at, law_by_block
from maxstable.margins.law import GEVLaw
from maxstable.pricing.book import Book, split
from maxstable.pricing.payout import trace
from maxstable.pricing.weather import Weather


@attrs.frozen(eq=False)
class Resampler:
    """Draws books that are as plausible, given the record, as the fitted one.

    Attributes
    ----------
    book : Book
        Under the fit to the whole record.
    """

    weather: Weather
    record: pd.DataFrame
    book: Book
    at: At
    method: str

    def __attrs_post_init__(self) -> None:
        check_choice("method", self.method, ("parametric", "pivotal", "percentile"))
        margin = self.weather.margin
        pooled = any(isinstance(p, Pooled) for p in (margin.location, margin.scale, margin.shape))
        independent = isinstance(self.weather.process, IndependentProcess)
        if self.method == "parametric" and pooled and independent and self.record.shape[1] > 1:
            warn(
                PricingWarning(
                    "The margins pool several sites, which this model simulates as independent, so "
                    'the intervals may be far too narrow. Use method="pivotal", or add a process.'
                )
            )

    def draw(self, rng: np.random.Generator) -> Book:
        """The book under one refit. Raises `ValueError` if the refit fails."""
        # The fit to the real record has had its say; the same doubts of a copy add nothing.
        with collect_warnings():
            years = self._simulated(rng) if self.method == "parametric" else self._resampled(rng)
            weather = self.weather.refit(years)
            if not weather.converged:
                raise ValueError("The refit did not converge.")
            law = law_at(weather.margin, self.at, self.book.sites)
        if self.method != "percentile":
            law = _reflect(law, self.book.law)
        contracts, laws = self.book.contracts, split(law)
        payouts = list(map(trace, contracts, laws))
        return Book(contracts, self.book.labels, laws, payouts, weather.process)

    def _resampled(self, rng: np.random.Generator) -> pd.DataFrame:
        """Whole years, with their labels, so that trends and dependence survive."""
        return self.record.iloc[rng.integers(len(self.record), size=len(self.record))]

    def _simulated(self, rng: np.random.Generator) -> pd.DataFrame:
        """Years from the fitted model, rounded and missing like the record."""
        record = self.record
        law = law_by_block(self.weather.margin, record.index, record.columns)
        frechet = bind(self.weather.process, record.columns).draw(len(record), rng)
        return record.where(record.isna(), law.reading(law.level(1 / frechet)))


def _reflect(refit: GEVLaw, fitted: GEVLaw) -> GEVLaw:
    """The law that is to the fit as the fit is to the refit.

    A refit errs about the fit as the fit errs about the truth. Taken as it is, it doubles the
    estimator's bias, towards a light tail; reflected, it undoes it. For location and scale alone
    the reflection is an exact pivot.
    """
    stretch = fitted.scale / refit.scale
    return attrs.evolve(
        fitted,
        location=fitted.location + stretch * (fitted.location - refit.location),
        scale=stretch * fitted.scale,
        shape=2 * fitted.shape - refit.shape,
    )
