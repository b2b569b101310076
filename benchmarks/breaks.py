"""Plant shifts of 1 °C in real networks, and count false alarms in synthetic homogeneous ones.

Usage: python -m benchmarks breaks. It needs MAXSTABLE_DATA.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import maxstable as ms
from benchmarks.common import data_folder, quietly

NETWORKS = [
    ("spain_daily", "TMAX"),
    ("spain_daily", "TMIN"),
    ("daily/netherlands", "TMAX"),
    ("daily/netherlands", "TMIN"),
    ("daily/midwest", "TMAX"),
    ("daily/netherlands", "WSFG"),
    ("daily/netherlands", "PRCP"),
    ("daily/france", "PRCP"),
]
TRIALS = 6  # At each station.


def planted(daily, rng):
    """One shift at a time, of either sign, with at least five years of data on each side."""
    size, rows = 1.8 if daily.attrs.get("units") == "F" else 1.0, []
    for site in daily:
        days = daily[site].dropna().index
        for trial in range(TRIALS):
            # A third are just five years old, which is the hardest age.
            date = days[-1826] if trial % 3 == 0 else days[rng.integers(1826, len(days) - 1826)]
            shift, moved = size * rng.choice([-1, 1]), daily.copy()
            moved.loc[date:, site] += shift
            found = ms.find_breaks(moved, [site])
            years = (found["date"] - date).abs() / pd.Timedelta(days=365.25)
            hits = found[(years <= 1) & (found["shift"] * shift > 0)]
            error = abs(hits["shift"].sum() - shift) / size if len(hits) else np.nan
            rows.append((len(hits) > 0, trial % 3 == 0, error))
    return pd.DataFrame(rows, columns=["found", "recent", "error"])


def homogeneous(rng, years, rain=False, stations=40):
    """Days with weather that is shared by distance, slow local noise, and unequal warming."""
    dates = pd.date_range(f"{2025 - years}-01-01", "2024-12-31")
    places = rng.uniform(0, 800, (stations, 2))
    root = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 1200))

    def noise(memory):
        shocks = rng.normal(size=(len(dates), stations))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)

    weather, elapsed = noise(0.7) @ root.T, np.arange(len(dates))[:, None] / 3652.5
    cycle = np.cos(20 * np.pi * elapsed)
    if rain:
        values = 8 * np.clip(0.9 * weather + 0.4 * noise(0) + 0.3 * cycle - 0.4, 0, None) ** 1.5
    else:
        warming = rng.normal(0.3, 0.05, stations) * elapsed
        values = 20 - 9 * cycle + warming + (3 + cycle / 2) * weather + noise(0) + 0.3 * noise(0.99)
    daily = pd.DataFrame(values.round(1), dates).mask(rng.random(values.shape) < 0.01)
    daily.attrs = {"element": "PRCP" if rain else "TMAX"}
    return daily


def main():
    rng, rows, all_trials = np.random.default_rng(0), {}, []
    for folder, element in NETWORKS:
        daily = ms.read_daily(data_folder() / folder, element)
        found = ms.find_breaks(daily)
        lately = found[found["date"] > daily.index[-1] - pd.DateOffset(years=20)]
        row = rows[folder, element] = {
            "stations": daily.shape[1],
            "with a break": found["site"].nunique(),
            "in 20 years": lately["site"].nunique(),
            "breaks": len(found),
        }
        if element in ("TMAX", "TMIN"):
            all_trials.append(trials := planted(daily, rng))
            row["planted, found %"] = 100 * trials["found"].mean()
            row["5 years old %"] = 100 * trials["found"][trials["recent"]].mean()
            row["error of size"] = trials["error"].median()
    print(pd.DataFrame(rows).T.round(2).to_string(na_rep=""))
    trials = pd.concat(all_trials)
    print(f"\nFound within a year: {trials['found'].mean():.1%} of {len(trials):,} planted shifts.")
    for rain in False, True:
        for years in 30, 75:
            alarms = [
                ms.find_breaks(homogeneous(rng, years, rain))["site"].nunique() for _ in range(25)
            ]
            kind = "rain" if rain else "temperature"
            print(
                f"Synthetic {kind}, {years} years: false alarms at {sum(alarms)} of 1,000 stations."
            )


if __name__ == "__main__":
    with quietly():
        main()
