"""How near the chosen dependence comes to a book's variance: on station records, and synthetic."""

import argparse
from collections import Counter

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import quietly, records

NETWORKS = ["us"] + [
    f"networks/{name}"
    for name in [
        "china_cold",
        "china_heat",
        "china_rain",
        "midwest_heat",
        "spain_cold",
        "spain_heat",
        "uk_cold",
        "uk_heat",
        "uk_rain",
    ]
]
KINDS = ["inverted", "Gaussian", "Student", "max-stable"]


def compare(years, sites):
    return ms.compare_processes(years, ms.standard_processes(sites, copulas=True))


def variance(chance, n_sites):
    """Of a book that pays 1 at each site in one year of ten, from the conditional chance."""
    return n_sites * 0.09 + n_sites * (n_sites - 1) * 0.1 * (chance - 0.1)


def ratios(years, processes):
    """The book's variance under each process, over that in these years."""
    chances = ms.conditional_exceedance(years, processes, levels=0.9).iloc[0]
    return variance(chances[list(processes)], years.shape[1]) / variance(
        chances["empirical"], years.shape[1]
    )


def finalists(comparison):
    best = comparison.table["kind"].drop_duplicates()
    by_kind = {kind: comparison.processes[name] for name, kind in best.items()}
    return {kind: by_kind[kind] for kind in KINDS} | {"chosen": comparison.best}


def frechet_of(network):
    """Up to 100 stations, without their trends, and the years that have most of them."""
    maxima, sites = records(network)
    maxima = maxima.iloc[:, :: -(-maxima.shape[1] // 100)]
    maxima = maxima.dropna(thresh=maxima.shape[1] // 2)
    extreme = "min" if network.endswith("cold") else "max"
    margin = ms.GEVMargin("year", shape=ms.Pooled(), extreme=extreme, on_unusable="drop")
    return margin.fit_transform(maxima), sites


def with_means(table):
    logs = np.log(table.select_dtypes("number"))
    means = {"geometric mean": np.exp(logs.mean()), "typical factor off": np.exp(logs.abs().mean())}
    return pd.concat([table, pd.DataFrame(means).T]).round(2).fillna("").to_string()


def on_records():
    inside, outside = {}, {}
    for network in NETWORKS:
        years, sites = frechet_of(network)
        name, comparison = network.rpartition("/")[2], compare(years, sites)
        inside[name] = {**ratios(years, finalists(comparison)), "name": comparison.table.index[0]}
        odd, even = years[::2], years[1::2]
        outside[name, "odd"] = ratios(even, finalists(compare(odd, sites)))
        outside[name, "even"] = ratios(odd, finalists(compare(even, sites)))
    print("Over the variance in the years of the fit, at 1-in-10 strikes")
    print(with_means(pd.DataFrame.from_dict(inside, orient="index")))
    print("\nFitted to every other year, over the variance in the rest")
    print(with_means(pd.DataFrame.from_dict(outside, orient="index")))


def on_synthetic(repeats):
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 1000, (25, 2)), columns=["x", "y"])
    correlation, variogram = ms.PoweredExponential(600, 0.8), ms.PowerVariogram(250, 0.8)
    truths = [
        ms.InvertedBrownResnickCopula(sites, variogram),
        ms.GaussianCopula(sites, correlation),
        ms.StudentCopula(sites, correlation, 6),
        ms.BrownResnickProcess(sites, variogram),
    ]
    rows = {}
    for kind, truth in zip(KINDS, truths, strict=True):
        for n_years in (15, 50, 200):
            chosen, found = Counter(dict.fromkeys(KINDS, 0)), []
            for seed in range(repeats):
                years = truth.sample(n_years, random_state=seed)
                comparison = compare(years, sites)
                chosen[comparison.table["kind"].iloc[0]] += 1
                both = ratios(years, {"chosen": comparison.best, "truth": truth})
                found.append(both["chosen"] / both["truth"])
            spread = np.quantile(found, [0.1, 0.5, 0.9])
            rows[kind, n_years] = {
                **chosen,
                **dict(zip(["10%", "median", "90%"], spread, strict=True)),
            }
    print(f"\nKinds chosen in {repeats} synthetic records, and their variance over the true one")
    print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="synthetic records of each kind")
    options = parser.parse_args()
    with quietly():
        on_records()
        on_synthetic(options.repeats)
