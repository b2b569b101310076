"""Walk through past Spanish summers, valuing flat covers on the readings so far.

Each year's model and strikes come from the years before it. A cover is struck where the model
gives it about three chances in ten.
"""

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import data_folder, quietly

SEASON, YEARS = ("06-01", "08-31"), range(2005, 2025)
DAYS = ("05-31", "06-30", "07-31", "08-15")
INDICES = {
    "hottest day": (lambda daily: ms.block_maxima(daily, SEASON), ms.ForecastMargin),
    "days at 35 °C": (lambda daily: ms.block_counts(daily, SEASON, above=35), ms.CountMargin),
    "longest run at 35 °C": (
        lambda daily: ms.block_spells(daily, SEASON, above=35),
        ms.CountMargin,
    ),
    "degrees over 33 °C": (lambda daily: ms.block_totals(daily, SEASON, above=33), ms.TotalMargin),
}


def walk(daily, sites, table, kind):
    rows = []
    for year in YEARS:
        model = ms.MaxStableModel(kind(sites), ms.IndependentProcess()).fit(table.loc[: year - 1])
        strikes = model.margin_.quantile(0.7, at=year).round(1)
        strikes = strikes[table.loc[year].notna() & (strikes >= 1)]
        covers = [ms.FlatContract(site, strike=k, payout=1) for site, k in strikes.items()]
        paid = (table.loc[year, strikes.index] >= strikes).to_numpy()
        for day in DAYS:
            value = ms.value_in_season(
                ms.Portfolio(model, covers), daily, year, as_of=f"{year}-{day}"
            )
            chances = value.table["expected_payout"]
            rows += [(day, year, *pair) for pair in zip(chances, paid, strict=True)]
    return pd.DataFrame(rows, columns=["day", "year", "value", "paid"])


def scores(rows):
    miss = (rows["paid"] - rows["value"]).groupby(rows["year"]).mean()
    unlikely = rows[rows["value"] < 0.1]
    return pd.Series(
        {
            "value": rows["value"].mean(),
            "paid": rows["paid"].mean(),
            "error": miss.std() / np.sqrt(len(miss)),
            "Brier": np.square(rows["paid"] - rows["value"]).mean(),
            "value if under 0.1": unlikely["value"].mean(),
            "paid then": unlikely["paid"].mean(),
        }
    )


def main():
    folder = data_folder() / "spain_daily"
    daily, sites = ms.read_daily(folder), ms.read_sites(folder)
    for name, (form, kind) in INDICES.items():
        table = walk(daily, sites, form(daily), kind).groupby("day").apply(scores)
        print(name, table.round(3).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    with quietly():
        main()
