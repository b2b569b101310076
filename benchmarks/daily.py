"""The daily method: its speed, its growth, and its forecasts beside the index method's."""

import argparse
import tracemalloc

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import data_folder, median_time, quietly, seconds
from benchmarks.synthetic import daily_highs

SUMMER, WINTER, AUTUMN = ("06-01", "08-31"), ("12-01", "02-28"), ("09-01", "11-30")
PROBABILITIES = np.array([0.1, 0.5, 0.9, 0.99])
SEASONS, DRAWS, MOST_STATIONS = 15, 2000, 15
#: Networks and seasons on which no part of the model was chosen.
CASES = {
    "Dutch summer highs": (
        "netherlands",
        [
            ms.MaxIndex("TMAX", SUMMER),
            ms.MeanIndex("TMAX", SUMMER),
            ms.CountIndex("TMAX", SUMMER, above=28),
            ms.SpellIndex("TMAX", SUMMER, above=25),
        ],
    ),
    "Dutch winter lows": (
        "netherlands",
        [
            ms.MinIndex("TMIN", WINTER),
            ms.MeanIndex("TMIN", WINTER),
            ms.CountIndex("TMIN", WINTER, below=-3),
            ms.SpellIndex("TMIN", WINTER, below=0),
        ],
    ),
    "French autumn rain": (
        "france",
        [
            ms.MaxIndex("PRCP", AUTUMN),
            ms.TotalIndex("PRCP", AUTUMN),
            ms.CountIndex("PRCP", AUTUMN, above=10),
            ms.SpellIndex("PRCP", AUTUMN, below=0.9),
        ],
    ),
}


def cost(work):
    """Seconds, and the peak of the memory that the work itself allocates."""
    time, _ = median_time(work, budget=4)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([time, peak / 1e6])


def speed():
    data = {n: {"TMAX": daily_highs(n)[0]} for n in (30, 300)}
    models = {n: ms.DailyModel().fit(daily) for n, daily in data.items()}

    def sample(n_stations, n_days, n_years=500):
        end = pd.Timestamp("2026-06-01") + pd.Timedelta(days=n_days - 1)
        return lambda: models[n_stations].sample(n_years, "2026-06-01", end, random_state=0)

    def price(n_contracts):
        hottest, strikes = ms.MaxIndex("TMAX", SUMMER), np.linspace(38, 41, n_contracts)
        book = [
            ms.FlatContract((hottest, f"S{k % 30}"), strike=s, payout=1)
            for k, s in enumerate(strikes)
        ]
        return lambda: ms.Portfolio(models[30], book, n_years=10_000).price(2026)

    ours, days = median_time(sample(30, 92, 10_000))
    normals, _ = median_time(lambda: np.random.default_rng(0).standard_normal(days.size))
    print(
        f"10,000 summers at 30 stations: {seconds(ours)}, {ours / normals:.2f} of NumPy's normals"
    )
    fits = [lambda daily=daily: ms.DailyModel().fit(daily) for daily in data.values()]
    for name, (usual, larger) in {
        "fit, 30 stations": fits,
        "sample, 30 stations": (sample(30, 92), sample(300, 92)),
        "sample, 92 days": (sample(30, 92), sample(30, 920)),
        "price, 300 contracts": (price(300), price(3000)),
    }.items():
        first, second = cost(usual), cost(larger)
        time, memory = second / first
        print(
            f"{name}: {seconds(first[0])}, {first[1]:.0f} MB; "
            f"at ten times the size, {time:.1f} times the time and {memory:.1f} times the memory"
        )


def forecast_one_season(days, sites, indices, tables, year):
    """Yield each index's quantile losses and exceedances, from fits to the days before it."""
    season = indices[0].season
    first = pd.Timestamp(f"{year - (season[0] > season[1])}-{season[0]}")
    element = indices[0].element
    model = ms.DailyModel(sites).fit({element: days[days.index < first].dropna(how="all", axis=1)})
    sample = model.sample(DRAWS, first, f"{year}-{season[1]}", random_state=0)[element]
    for index, table in zip(indices, tables, strict=True):
        past = table.loc[: year - 1]
        past = past.loc[:, (past.count() >= 20) & table.loc[year].notna()]
        if past.shape[1] < 3:
            continue
        seen, sign = table.loc[year, past.columns].to_numpy(), -1 if index.extreme == "min" else 1
        wanted = PROBABILITIES if sign > 0 else 1 - PROBABILITIES
        seasons = sample[past.columns].to_numpy().reshape(DRAWS, -1, past.shape[1])
        simulated = [index.compute(station.T) for station in seasons.transpose(2, 0, 1)]
        margin = index.margin(sites.loc[past.columns]).fit(past.dropna(how="all"))
        levels = {
            "daily": np.quantile(simulated, wanted, axis=1),
            "index": margin.quantile(list(wanted), at=year).to_numpy(),
        }
        row = {"count": len(seen)}
        for method, own in levels.items():
            miss, p = (seen - own) / past.std().to_numpy(), wanted[:, None]
            row[method] = np.maximum(p * miss, (p - 1) * miss).sum()
            row[f"{method} 1-in-10"], row[f"{method} 1-in-100"] = (sign * miss[2:] > 0).sum(axis=1)
        yield row


def skill():
    rows = {}
    for name, (network, indices) in CASES.items():
        folder = data_folder() / "daily" / network
        days, sites = ms.read_daily(folder, indices[0].element), ms.read_sites(folder)
        days = days.iloc[:, :: -(-days.shape[1] // MOST_STATIONS)]
        tables = [index(days) for index in indices]
        sums = pd.DataFrame(
            row
            for year in tables[1].dropna(how="all").index[-SEASONS:]
            for row in forecast_one_season(days, sites, indices, tables, year)
        ).sum()
        passed = 100 * sums.filter(like="-in-") / sums["count"]
        saved = 100 * (1 - sums["daily"] / sums["index"])
        rows[name] = {"forecasts": sums["count"], "loss saved, %": saved, **passed}
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["speed", "skill"])
    part = parser.parse_args().part
    with quietly():
        for study in (speed, skill):
            if part in (None, study.__name__):
                study()
