"""The table of a forecasting margin's estimates."""

import numpy as np
import pandas as pd

from maxstable._core.sites import site_index
from maxstable.margins._fit.covariates import calendar
from maxstable.margins._fit.forecast.fitted import FittedForecast


def site_summary(margin: FittedForecast) -> pd.DataFrame:
    """See `ForecastMargin.summary`."""
    climate, record = margin.climate, margin.record
    timeline = climate.timeline
    total = climate.own + climate.common[np.zeros(len(climate.loading), dtype=int)].scaled(
        climate.loading
    )
    mean, gain = margin.mean_and_gain()
    errors = np.sqrt(np.diagonal(total.covariance, axis1=1, axis2=2))

    def effect(term: int, per_unit: float) -> tuple[np.ndarray, np.ndarray]:
        return gain * per_unit * total.coefficients[:, term], np.abs(gain) * per_unit * errors[
            :, term
        ]

    columns = {
        "years": record.count,
        "last_year": record.years[
            np.where(record.observed, calendar(record.years), -np.inf).argmax(axis=1)
        ],
        "mean": mean,
        "mean_std_error": np.abs(gain) * np.sqrt(total.variance(timeline.now)[0]),
    }
    columns["slope"], columns["slope_std_error"] = effect(len(timeline.means) + 1, timeline.pace)
    for term, (name, deviation) in enumerate(timeline.deviations.items(), 1):
        columns[f"{name}_effect"], columns[f"{name}_std_error"] = effect(term, 1 / deviation)
    return pd.DataFrame(columns, site_index(record.sites).rename("site"))
