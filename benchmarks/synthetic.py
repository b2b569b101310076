"""Synthetic weather of any size, for the benchmarks of growth."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist


def scattered(n_sites, rng):
    """Sites at a constant density."""
    return pd.DataFrame(rng.uniform(0, np.sqrt(n_sites), (n_sites, 2)), columns=["x", "y"])


def frechet_years(n_sites, n_years):
    """Smith's process, which is cheap to draw at any size, with a nugget; and its sites."""
    rng = np.random.default_rng(0)
    sites = scattered(n_sites, rng)
    centres = rng.uniform(-6, np.sqrt(n_sites) + 6, (n_years, 2 * n_sites, 2))
    arrivals = rng.exponential(size=(n_years, 2 * n_sites)).cumsum(axis=1)
    peak = (np.sqrt(n_sites) + 12) ** 2 / (8 * np.pi)
    fields = np.array(
        [_top_storm(sites.to_numpy(), *year) for year in zip(centres, arrivals, strict=True)]
    )
    frechet = np.maximum(0.7 * peak * fields, 0.3 / rng.exponential(size=fields.shape))
    return pd.DataFrame(frechet, pd.RangeIndex(2026 - n_years, 2026)), sites


def _top_storm(points, centres, arrivals):
    # The storm that tops a site is its nearest, once log(arrival) is a third coordinate squared.
    depth = np.sqrt(8 * np.log(arrivals / arrivals[0]))
    distance, _ = KDTree(np.column_stack([centres, depth])).query(np.pad(points, [(0, 0), (0, 1)]))
    return np.exp(-(distance**2) / 8) / arrivals[0]


def daily_highs(n_sites):
    """Fifty years in °C, with a season, a trend, persistence and shared weather; and the sites."""
    rng, days = np.random.default_rng(0), pd.date_range("1976-01-01", "2025-12-31", name="date")
    sites = scattered(n_sites, rng).rename(index="S{}".format).rename_axis("site")
    factor = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 6))
    weather = lfilter([1.8], [1, -0.8], rng.standard_normal((len(days), n_sites)) @ factor.T, 0)
    climate = 23 + 0.04 * (days.year - 2025) - 9.5 * np.cos((days.day_of_year - 18) / 58.1)
    return pd.DataFrame((weather + climate.to_numpy()[:, None]).round(1), days, sites.index), sites
