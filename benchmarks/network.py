"""How one price depends on the stations that are fitted with it, under both methods.

The cover pays 1,000,000 if Sevilla has at least two days of 44 °C in June to August 2025.

Usage: python -m benchmarks network. It needs MAXSTABLE_DATA.
"""

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import data_folder, quietly

SITE, YEAR, SUMMER = "Sevilla", 2025, ("06-01", "08-31")
HOT_DAYS = ms.CountIndex("TMAX", SUMMER, above=44)
TERMS = {"strike": 2, "payout": 1_000_000}


def choices(highs, sites):
    """Lists of stations, each with Sevilla first."""
    offsets = sites[["lon", "lat"]] - sites.loc[SITE, ["lon", "lat"]]
    east = offsets["lon"] * np.cos(np.radians(sites.loc[SITE, "lat"]))
    nearest = list(np.hypot(east, offsets["lat"]).sort_values().index)
    heat = ms.block_maxima(highs, SUMMER).drop(columns=SITE).mean()
    hottest = list(heat.sort_values(ascending=False).index)
    return {
        "Sevilla alone": nearest[:1],
        **{f"and the {n} nearest": nearest[: n + 1] for n in (4, 9, 19)},
        "and the 9 hottest": [SITE, *hottest[:9]],
        "and the 9 coolest": [SITE, *hottest[-9:]],
        "All": nearest,
    }


def expected_payouts(highs, sites):
    index = ms.Portfolio(HOT_DAYS.margin(sites), [ms.FlatContract(SITE, **TERMS)])
    daily = ms.Portfolio(ms.DailyModel(sites), [ms.FlatContract((HOT_DAYS, SITE), **TERMS)])
    by_index = index.set_params(model__on_unusable="drop").fit(HOT_DAYS(highs)).price(at=YEAR)
    by_day = daily.fit({"TMAX": highs}).price(at=YEAR)
    return {
        "index method": by_index.total["expected_payout"],
        "daily method": by_day.total["expected_payout"],
        "its simulation error": by_day.table["simulation_error"].item(),
    }


def main():
    folder = data_folder() / "spain_daily"
    highs, sites = ms.read_daily(folder, "TMAX"), ms.read_sites(folder)
    rows = {
        name: expected_payouts(highs[stations], sites.loc[stations])
        for name, stations in choices(highs, sites).items()
    }
    print(pd.DataFrame(rows).T.round(-2).to_string(float_format="{:,.0f}".format))
    counts = HOT_DAYS(highs)[SITE].dropna()
    print(f"\nOf {len(counts)} complete summers it paid in {list(counts.index[counts >= 2])}.")


if __name__ == "__main__":
    with quietly():
        main()
