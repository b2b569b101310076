"""Degree days forecast by both methods, against the ten-year mean and detrended burn.

Each of the last seasons is forecast from the days up to a month before it. An error is in units of
the station's detrended standard deviation, and a standard error treats years as independent.
"""

import argparse

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import data_folder, quietly

NETWORKS = {"Spain": "spain_daily", "Netherlands": "daily/netherlands"}
SEASONS, DRAWS, MIN_YEARS, BURN_YEARS = 15, 2000, 15, 30
PROBABILITIES = (np.arange(50) + 0.5) / 50
WINTER = [("11-01", "11-30"), ("12-01", "12-31"), ("01-01", "01-31"), ("02-01", "02-29")]
WINTER += [("03-01", "03-31")]
SUMMER = [("05-01", "05-31"), ("06-01", "06-30"), ("07-01", "07-31"), ("08-01", "08-31")]
SUMMER += [("09-01", "09-30")]


def indices_of(kind, months):
    """The strip and its months. November and December belong to the next year's winter."""
    base = {"HDD": {"below": 18}, "CDD": {"above": 18}, "CAT": {}}[kind]
    strip = ms.TotalIndex("TMEAN", (months[0][0], months[-1][1]), **base)
    indices = {strip: f"{kind}, season"}
    for month in months:
        ahead = -1 if month[0] >= "11" else 0
        indices[ms.TotalIndex("TMEAN", month, years_ahead=ahead, **base)] = f"{kind}, month"
    return indices


def detrended(past, year):
    past = past[past.index >= year - BURN_YEARS]
    return past.to_numpy() + np.polyfit(past.index, past, 1)[0] * (year - past.index.to_numpy())


def scores(daily, sites, tables, groups, year):
    """Yield the errors of each index, station and method in one season."""
    eve = min(index.dates(year)[0] for index in groups) - pd.DateOffset(months=1)
    known = {e: days[days.index < eve].dropna(how="all", axis=1) for e, days in daily.items()}
    pasts = {index: tables[index].loc[: year - 1].dropna(how="all") for index in groups}
    cases = [
        (index, station)
        for index, past in pasts.items()
        for station in past.columns[past.loc[year - BURN_YEARS :].count() >= MIN_YEARS]
        if past[station].loc[year - 10 :].count() >= 7
        and past[station].tail(BURN_YEARS).median() > 10  # Nobody trades a month of zeros.
        and pd.notna(tables[index][station].get(year))
    ]
    if not cases:
        return
    # A swap with a strike of 0 and a tick of 1 pays its index.
    swaps = [ms.SwapContract(case, strike=0, tick=1) for case in cases]
    book = ms.Portfolio(ms.DailyModel(sites), swaps).fit(known)
    drawn = book.simulate(DRAWS, year, random_state=0).to_numpy().T
    levels = {}
    for index in {index for index, _ in cases}:
        past = pasts[index].loc[:, pasts[index].count() >= MIN_YEARS]
        margin = index.margin(sites.loc[past.columns], on_unusable="drop").fit(past)
        levels[index] = margin.quantile(list(PROBABILITIES), at=year)
    for (index, station), simulated in zip(cases, drawn, strict=True):
        past, seen = pasts[index][station].dropna(), tables[index].at[year, station]
        burn = detrended(past, year).clip(*index.bounds)
        forecasts = {
            "ten-year mean": past.loc[year - 10 :].to_numpy(),
            "detrended burn": burn,
            "index": levels[index][station].to_numpy(),
            "daily": simulated,
        }
        for method, values in forecasts.items():
            own = np.quantile(values, PROBABILITIES, method="hazen")
            miss = (seen - own) / burn.std()
            yield {
                "contract": groups[index],
                "method": method,
                "year": year,
                "squared": ((seen - values.mean()) / burn.std()) ** 2,
                "crps": 2 * np.mean(miss * (PROBABILITIES - (miss < 0))),
                "outside": not own[2] <= seen <= own[-3],  # The 5% and 95% levels.
            }


def summary(rows):
    """Each method's scores, as shares of the ten-year mean's that it saves."""
    years = rows.groupby(["method", "year"])[["squared", "crps"]].sum()
    base, figures = years.loc["ten-year mean"], {}
    for method, own in rows.groupby("method", sort=False):
        figures[method] = {"forecasts": len(own), "rmse": own["squared"].mean() ** 0.5}
        for score in ("squared", "crps"):
            ratio = years.loc[method, score].sum() / base[score].sum()
            residuals = years.loc[method, score] - ratio * base[score]
            figures[method][f"{score} saved, %"] = 100 * (1 - ratio)
            figures[method][f"± ({score})"] = 100 * residuals.sem() / base[score].mean()
        figures[method]["outside 90%, %"] = 100 * own["outside"].mean()
    return pd.DataFrame(figures).T


def study(network):
    folder = data_folder() / NETWORKS[network]
    daily = {element: ms.read_daily(folder, element) for element in ("TMAX", "TMIN")}
    sites, rows = ms.read_sites(folder), []
    # Dutch summers have few cooling degree days, and trade as cumulative average temperature.
    summer = indices_of("CDD" if network == "Spain" else "CAT", SUMMER)
    for groups in (indices_of("HDD", WINTER), summer):
        tables = {index: index(daily) for index in groups}
        for year in next(iter(tables.values())).dropna(how="all").index[-SEASONS:]:
            rows += scores(daily, sites, tables, groups, year)
    rows = pd.DataFrame(rows)
    print(f"\n{network}, {rows['year'].min()} to {rows['year'].max()}")
    table = pd.concat({name: summary(own) for name, own in rows.groupby("contract", sort=False)})
    print(table.round(2).to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", choices=list(NETWORKS))
    chosen = parser.parse_args().network
    with quietly():
        for name in [chosen] if chosen else NETWORKS:
            study(name)
