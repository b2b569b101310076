"""Forecast a book's total on real networks, a year at a time, from the years before.

The book pays 1 at each of up to 30 stations that reaches detrended burn's 1-in-10 level. The
family of dependence is chosen once, on the years before the first that is forecast.
"""

import argparse

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import data_folder, quietly
from maxstable.dependence.comparison import best_max_stable

YEARS, STATIONS = 25, 30


def network(folder):
    table = ms.read_maxima(folder / "maxima.csv")
    whole = table.columns[table[:-YEARS].count() >= 20]
    table = table[np.random.default_rng(0).permutation(whole)[:STATIONS]]
    return table.dropna(how="all"), ms.read_sites(folder / "sites.csv").loc[table.columns]


def study(folder, n_jobs):
    table, sites = network(folder)
    margin = ms.ForecastMargin(
        sites,
        extreme="min" if folder.name.endswith("cold") else "max",
        resolution=1 if folder.name in ("us", "midwest_heat") else None,
    )
    candidates = ms.standard_processes(sites, copulas=True)
    ranking = ms.compare_processes(margin.fit_transform(table[:-YEARS]), candidates).table
    names = {"chosen": ranking.index[0], "max-stable": best_max_stable(ranking)}
    results = {
        role: ms.backtest(ms.MaxStableModel(margin, candidates[name]), table, n_jobs=n_jobs)
        for role, name in names.items()
    }
    chosen, rival = (results[role].by_year.loc["model", "crps"] for role in names)
    book = results["chosen"].book
    return {
        "chosen": names["chosen"],
        "skill": book.loc["model", "skill"],
        "skill_error": book.loc["model", "skill_error"],
        "over max-stable": 100 * (1 - chosen.sum() / rival.sum()),
        "error": 100 * (chosen - rival).std() / np.sqrt(len(rival)) / rival.mean(),
        "90% passed": book.loc["model", "passed_10"],
        "max-stable's": results["max-stable"].book.loc["model", "passed_10"],
        "burn's": book.loc["detrended burn", "passed_10"],
        "paid / expected": book.loc["model", "loss_ratio"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=-1)
    n_jobs, data = parser.parse_args().jobs, data_folder()
    folders = [data / "us", *sorted((data / "networks").iterdir())]
    rows = {f.name: study(f, n_jobs) for f in folders if not f.name.endswith("summer_rain")}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["mean"] = table.mean(numeric_only=True)
    print(table.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    with quietly():
        main()
