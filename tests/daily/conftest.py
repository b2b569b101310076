"""Synthetic weather of known truth, and one model fitted to it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import maxstable as ms

DATES = pd.date_range("1985-01-01", "2024-12-31")
STATIONS = ["A", "B", "C", "D"]


def scores(rng, persistence):
    """Standard normal AR(1) series, with a correlation of 0.64 between stations."""
    shocks = 0.8 * rng.standard_normal((len(DATES), 1)) + 0.6 * rng.standard_normal((len(DATES), 4))
    return lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)


@pytest.fixture(scope="session")
def daily():
    """Highs are 20 - 10 cos(day) + 0.05 (year - 2025) + 3 z, where z has a persistence of 0.7."""
    rng = np.random.default_rng(0)
    cycle = 20 - 10 * np.cos(2 * np.pi * (DATES.day_of_year - 15) / 365.25)
    heat = scores(rng, 0.7)
    highs = (cycle + 0.05 * (DATES.year - 2025)).to_numpy()[:, None] + 3 * heat
    lows = highs - rng.gamma(2, 2, highs.shape)
    rain = 8 * np.maximum(0.8 * scores(rng, 0.4) - 0.6 * heat - 0.5, 0) ** 1.5
    tables = {"TMAX": (2 * highs).round() / 2, "TMIN": lows.round(1), "PRCP": rain.round(1)}
    tables["TMIN"] = np.minimum(tables["TMIN"], tables["TMAX"])
    tables = {element: pd.DataFrame(own, DATES, STATIONS) for element, own in tables.items()}
    tables["TMAX"].loc[:"2002", "C"] = np.nan  # It opened late.
    tables["TMAX"].loc["2020-07-10":"2020-07-12", "B"] = np.nan
    tables["PRCP"].loc[:"2021", "D"] = np.nan  # Too short.
    return tables


@pytest.fixture(scope="session")
def model(daily):
    return ms.DailyModel().fit(daily)
