"""Prices from daily records, as data: `python tests/releases/desk.py > X-desk.json`.

Each figure is a value and the standard error of its simulation, which is 0 for an integral.
"""

import contextlib
import io
import json
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import maxstable as ms
from maxstable.cli import main

YEAR = 2021
LOAD = ms.StdDevLoad(0.2)
SITES = pd.DataFrame(
    {"lon": [0.0, 0.7, -0.9, 1.4], "lat": [40.0, 40.5, 41.1, 39.2]},
    pd.Index(list("ABCD"), name="site"),
)
SUMMER = {"element": "TMAX", "start": "06-01", "end": "08-31"}
SPRING = {"element": "TMIN", "start": "03-01", "end": "04-15"}
RAIN = {"element": "PRCP", "start": "09-01", "end": "11-30"}
#: The terms of an index, its direction, and a strike that is passed in some years.
INDICES = {
    "max": (SUMMER | {"index": "max"}, "above", 39),
    "min": (SPRING | {"index": "min"}, "below", -2),
    "warmest week": (SUMMER | {"index": "max", "window": 7, "aggregate": "mean"}, "above", 37),
    "wettest days": (RAIN | {"index": "max", "window": 3, "aggregate": "sum"}, "above", 55),
    "count": (SUMMER | {"index": "count", "above": 34}, "above", 25),
    "spell": (SUMMER | {"index": "spell", "above": 34}, "above", 9),
    "total": (SUMMER | {"index": "total", "above": 30}, "above", 230),
    "put on a total": (RAIN | {"index": "total"}, "below", 200),
}


def weather():
    """Complete records by element, which no sampler of the library has touched."""
    rng, days = np.random.RandomState(0), pd.date_range("1986-01-01", "2020-12-31", name="date")
    places = SITES.to_numpy()
    factor = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 4))
    noise = rng.standard_normal((3, len(days), len(SITES))) @ factor.T
    first, second, third = lfilter([0.7], [1, -0.7], noise, axis=1)
    cycle = np.cos(2 * np.pi * (days.day_of_year - 18) / 365)
    normal = (0.03 * (days.year - 2020) - 9.5 * cycle).to_numpy()[:, None] - [0, 0.3, 0.6, 0]
    highs = 23.5 + normal + 3 * first
    values = {
        "TMAX": highs,
        "TMIN": np.minimum(11 + normal + 1.5 * first + 2.4 * second, highs - 1),
        "PRCP": 6 * np.maximum(third, 0) ** 1.5,
    }
    return {name: pd.DataFrame(own, days, SITES.index).round(1) for name, own in values.items()}


def write_daily(folder):
    titles, daily = {"TMAX": "tmax (C)", "TMIN": "tmin (C)", "PRCP": "prcp (mm)"}, weather()
    SITES.to_csv(folder / "sites.csv")
    for site in SITES.index:
        table = pd.DataFrame({title: daily[name][site] for name, title in titles.items()})
        table.to_csv(folder / f"{site}.csv")


def write_sheet(daily, rows):
    path = daily.parent / "terms.csv"
    pd.DataFrame(rows, dtype=object).to_csv(path, index=False)
    return path


def rows_on(name):
    """A flat and a capped contract on one of `INDICES`."""
    terms, direction, strike = INDICES[name]
    common = terms | {"direction": direction, "strike": strike}
    limit = strike + (1 if direction == "above" else -1) * max(abs(strike) // 8, 3)
    return [
        common | {"name": f"{name} flat", "site": "A", "payout": 1000},
        common | {"name": f"{name} capped", "site": "B", "limit": limit, "tick": 100},
    ]


def figures(table, columns=None, errors=0.0):
    table = table if columns is None else table[columns]
    errors = pd.Series(errors, table.index)
    return {
        f"{row}: {column}": [float(value), float(errors[row])]
        for (row, column), value in table.stack().items()
    }


def each_index(daily):
    """One book for all: nothing that is held here depends on the link between two indices."""
    rows = [row for name in INDICES for row in rows_on(name)]
    sheet = ms.price_sheet(write_sheet(daily, rows), daily, forecast=YEAR, process="gaussian")
    return figures(sheet.pricing.table, ["trigger_probability", "expected_payout", "std_dev"])


def one_index(daily):
    found = {}
    for name, process in {"min": None, "spell": "student", "put on a total": "gaussian"}.items():
        terms = write_sheet(daily, rows_on(name))
        sheet = ms.price_sheet(terms, daily, forecast=YEAR, risk_load=LOAD, process=process)
        found |= figures(sheet.pricing.table, ["premium"]) | figures(sheet.pricing.covariance)
    return found


def command(daily):
    rows = [row | {"strike": 102, "limit": row.get("limit") and 108} for row in rows_on("max")]
    out = daily.parent / "premiums.csv"
    words = ["price", write_sheet(daily, rows), "--daily", daily, "--out", out]
    flags = f"--forecast {YEAR} --units F --from-year 1990 --loss-ratio 0.8 --brokerage 0.1"
    with contextlib.redirect_stdout(io.StringIO()):
        assert main([*map(str, words), *flags.split()]) == 0
    columns = ["expected_payout", "std_dev", "premium", "gross_premium"]
    return figures(pd.read_csv(out, index_col=0), columns)


def baskets_and_layers(daily):
    terms = INDICES["max"][0] | {"strike": 39}
    capped = terms | {"limit": 42, "tick": 100}
    rows = [
        capped | {"name": "mean", "site": "A; B; C", "combine": "mean", "weights": "2; 1; 1"},
        capped | {"name": "highest", "site": "A; D", "combine": "max"},
        terms | {"name": "lowest", "site": "B; C", "combine": "min", "payout": 300},
        terms | {"name": "first", "site": "A", "payout": 200, "layer": "layer"},
        capped | {"name": "second", "site": "D", "layer": "layer"},
        {"name": "layer", "type": "layer", "deductible": 50, "max_payout": 350},
    ]
    sheet = write_sheet(daily, rows)
    table = ms.price_sheet(sheet, daily, forecast=YEAR, risk_load=LOAD).pricing.table
    # Only the expected payout states its error. Over seeds, the deviation's is up to twice that.
    error = table["simulation_error"]
    found = figures(table, ["expected_payout", "premium"], error)
    return found | figures(table, ["std_dev"], 2 * error)


def fitted_book(name="max"):
    """A portfolio on the highest temperature or the count of hot days, and its table."""
    highs, season = weather()["TMAX"], ("06-01", "08-31")
    if name == "max":
        X, margin = ms.block_maxima(highs, season), ms.ForecastMargin(SITES, resolution=0.1)
    else:
        X, margin = ms.block_counts(highs, season, above=34), ms.CountMargin(SITES)
    strike = INDICES[name][2]
    contracts = [
        ms.FlatContract("A", strike=strike, payout=1000, name=f"{name} flat"),
        ms.CappedContract(
            "B", strike=strike - 3, limit=strike + 3, tick=100, name=f"{name} capped"
        ),
    ]
    model = ms.MaxStableModel(margin, ms.GaussianCopula(SITES, ms.PoweredExponential(smooth=1)))
    return ms.Portfolio(model, contracts, LOAD).fit(X), X


def in_season(daily):
    """The season so far repeats that of 2020, and the history is that of the fit."""
    highs = weather()["TMAX"]
    so_far = highs.loc["2020-01-01":"2020-07-09"]
    highs = pd.concat([highs, so_far.set_axis(so_far.index + pd.Timedelta(days=366))])
    found = {}
    for name in ("max", "count"):
        table = ms.value_in_season(fitted_book(name)[0], highs, YEAR).table
        found |= figures(table, ["so_far", "expected_payout", "std_dev", "premium"])
    return found


def bootstrap(daily, n_resamples=100):
    """The mean of the resampled premiums, and their spread."""
    X = ms.block_maxima(weather()["TMAX"][["A"]], ("06-01", "08-31"))
    cover = ms.CappedContract("A", strike=38, limit=42, tick=100)
    book, found = ms.Portfolio(ms.GEVMargin(), [cover], LOAD).fit(X), {}
    for method in ("parametric", "percentile"):
        risk = book.bootstrap(n_resamples=n_resamples, method=method, random_state=0)
        spread = float(risk.premiums.std().iloc[0])
        error = spread / np.sqrt(n_resamples)
        found[f"{method}: premium"] = [float(risk.total["premium"]), 0.0]
        found[f"{method}: predictive premium"] = [float(risk.total["predictive_premium"]), error]
        found[f"{method}: spread"] = [spread, error / np.sqrt(2)]
        for end in ("lower", "upper"):  # The standard error of a normal's 5% quantile.
            found[f"{method}: {end}"] = [float(risk.total[end]), 2.1 * error]
    return found


def backtest(daily):
    result = ms.backtest(*fitted_book(), years=4)
    return figures(result.table, ["skill", "passed_10"]) | figures(
        result.book, ["expected_payout", "premium", "payout", "loss_ratio"]
    )


def daily_method(daily):
    """A price, a mark and a settlement of the last year on record."""
    rows = [row for name in INDICES for row in rows_on(name)]
    swap = {"name": "swap", "site": "C", "index": "cdd", "type": "swap", "strike": 700, "tick": 10}
    terms = write_sheet(daily, [*rows, swap | {"start": "05-01", "end": "09-30"}])
    sheet = ms.price_sheet(terms, daily, forecast=YEAR - 1, method="daily", as_of="2019-12-31")
    mark = ms.value_in_season(sheet.portfolio, weather(), YEAR - 1, as_of="2020-07-20").table
    price = sheet.pricing.table
    return (
        figures(price, ["expected_payout"], price["simulation_error"])
        | figures(mark.add_prefix("mark "), ["mark expected_payout"], mark["simulation_error"])
        | figures(mark, ["already_due"])
        | figures(ms.settle_sheet(terms, daily, year=YEAR - 1).table, ["index", "payout"])
    )


PARTS = (each_index, one_index, command, baskets_and_layers, in_season, bootstrap, backtest)
PARTS += (daily_method,)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        (folder := Path(name) / "daily").mkdir()
        write_daily(folder)
        print(json.dumps({part.__name__: part(folder) for part in PARTS}, indent=1))
