"""The forecasting margins: on real networks, at stations left out, and on synthetic records.

    python -m benchmarks forecast [STUDY ...]

Each year of a backtest is forecast from the years before it. All but the synthetic study need
MAXSTABLE_DATA.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import genextreme

import maxstable as ms
from benchmarks.common import data_folder, quietly

SUMMER, WINTER = ("06-01", "08-31"), ("12-01", "02-28")
YEARS, FIRST_FIT, FOLDS = 40, 28, 5


def read(folder):
    return ms.read_maxima(folder / "maxima.csv"), ms.read_sites(folder / "sites.csv")


def networks():
    for folder in [data_folder() / "us", *sorted((data_folder() / "networks").iterdir())]:
        if not folder.name.endswith("summer_rain"):
            rounded = folder.name in ("us", "midwest_heat")
            extreme = "min" if folder.name.endswith("cold") else "max"
            yield (
                folder.name,
                *read(folder),
                {"extreme": extreme, "resolution": rounded * 1 or None},
            )


def backtest(margin, table):
    years = table.index[FIRST_FIT:][-YEARS:]
    years = years[table.loc[years].count(axis=1) >= 10]
    figures = ms.backtest(margin, table, years=years.tolist()).table.loc["model"]
    return figures[["skill", "skill_error", "passed_10", "passed_100"]]


def extremes():
    rows = {
        name: backtest(ms.ForecastMargin(sites, **options), table)
        for name, table, sites, options in networks()
    }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.drop(columns="skill_error").mean()
    return table


def amounts():
    spain = data_folder() / "spain_daily"
    sites = ms.read_sites(spain / "sites.csv")
    highs, lows = (ms.read_daily(spain, element=element) for element in ("TMAX", "TMIN"))
    counts, totals = ms.CountMargin(sites), ms.TotalMargin(sites)
    cases = {
        f"days of {t} °C": (counts, ms.block_counts(highs, SUMMER, above=t)) for t in (30, 35, 38)
    }
    cases["spell of 35 °C"] = counts, ms.block_spells(highs, SUMMER, above=35)
    cases["frost days"] = counts, ms.block_counts(lows, WINTER, below=0)
    cases["degrees over 35 °C"] = totals, ms.block_totals(highs, SUMMER, above=35)
    for region, extreme in product(("uk", "china"), ("max", "min")):
        table, places = read(data_folder() / "networks" / f"{region}_summer_rain")
        cases[f"{region} rain, {extreme}"] = ms.TotalMargin(places, extreme=extreme), table
    return pd.DataFrame({name: backtest(*case) for name, case in cases.items()}).T


def left_out():
    """A fifth of the stations at a time, in the record's last 20 years; widths over a record's."""
    rows = {}
    for name, table, sites, options in networks():
        recent = table.dropna(how="all").tail(20)
        whole = ms.ForecastMargin(sites, **options).fit(table)
        chances, widths = [], []
        for fold in range(FOLDS):
            unseen = table.columns[fold::FOLDS]
            margin = ms.ForecastMargin(sites, **options).fit(table.drop(columns=unseen))
            chances.append(np.exp(-1 / margin.transform(recent[unseen])))
            scales = (m.parameters(table.index[-1], unseen)["scale"] for m in (margin, whole))
            widths.append(np.divide(*scales))
        milder = pd.concat(chances, axis=1).stack().dropna()
        rows[name] = {
            "passed_10": 100 * (milder > 0.9).mean(),
            "passed_100": 100 * (milder > 0.99).mean(),
            "mildest_100": 100 * (milder < 0.01).mean(),
            "width": pd.concat(widths).median(),
        }
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    return table


def synthetic(n_records=100):
    """The true chance, in percent, of passing the forecast levels. Sites have correlation 0.5."""
    rng, rows = np.random.default_rng(0), {}
    for (n_sites, n_years), shape, slope in product(
        [(1, 15), (1, 50), (30, 50)], (-0.25, 0.15), (0, 0.03)
    ):
        truth, years, passed = genextreme(-shape), np.arange(2025 - n_years, 2025), []
        for _ in range(n_records):
            scores = rng.normal(size=(n_years, 1)) + rng.normal(size=(n_years, n_sites))
            values = truth.ppf(ndtr(scores / np.sqrt(2))) + slope * (years - 2025)[:, None]
            margin = ms.ForecastMargin().fit(pd.DataFrame(values, years))
            levels = margin.return_level([10, 100, 10_000], at=2025)["level"].unstack()
            passed.append(100 * truth.sf(levels).mean(axis=0))
        rows[n_sites, n_years, shape, slope] = np.mean(passed, axis=0)
    table = pd.DataFrame(rows, ["passed_10", "passed_100", "passed_10000"]).T
    return table.rename_axis(["sites", "years", "shape", "slope"])


STUDIES = {study.__name__: study for study in (extremes, amounts, left_out, synthetic)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=", ".join(STUDIES))
    for name in parser.parse_args().studies or STUDIES:
        with quietly():
            print(f"\n{name}\n{STUDIES[name]().round(3).to_string(na_rep='')}", flush=True)
