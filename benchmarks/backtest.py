"""Fit on half of the US years, and set the book's forecast against what the other half paid.

The book pays 1 at each station that reaches its 90% level of the fitted years.
"""

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import quietly, records

TREND = ms.Pooled("year", site_intercepts=True)
MARGINS = {
    "unrounded": ms.GEVMargin(),
    "rounded": ms.GEVMargin(resolution=1),
    "rounded, common shape": ms.GEVMargin(shape=ms.Pooled(), resolution=1),
    "rounded, common trend": ms.GEVMargin(TREND, resolution=1),
    "rounded, trend by site": ms.GEVMargin("year", resolution=1),
}
FAMILIES = ("schlather", "smith", "brown-resnick", "extremal-t", "independent")


def splits(years):
    odd, early = years % 2 == 1, years <= np.median(years)
    return {"odd years": odd, "even years": ~odd, "early half": early, "late half": ~early}


def hits(maxima, strikes):
    return (maxima >= strikes).where(maxima.notna()).astype(float)


def totals(maxima, strikes):
    """A missing station is taken to pay like the others of its year."""
    return hits(maxima, strikes).mean(axis=1).to_numpy() * len(strikes)


def crps(forecast, paid):
    """The continuous ranked probability score of a sample, for each outcome; lower is better."""
    forecast, n = np.sort(forecast), len(forecast)
    spread = forecast @ (2 * np.arange(n) + 1 - n) / (n * (n - 1))
    return np.abs(forecast - paid[:, None]).mean(axis=1) - spread


def figures(years, paid):
    level = np.quantile(years, 0.9)
    return {
        "mean": years.mean(),
        "std_dev": years.std(ddof=1),
        "90% level": level,
        "% of years above": 100 * np.mean(paid > level),
        "CRPS": crps(years, paid).mean(),
    }


def score_margins(past, future, strikes):
    outcome, chances = hits(future, strikes), {"burn": hits(past, strikes).mean()}
    for name, margin in MARGINS.items():
        levels = 0 * future.fillna(0) + strikes - (margin.resolution or 0) / 2
        chances[name] = 1 - margin.fit(past).cdf(levels)
    return pd.DataFrame(
        {
            name: {
                "forecast / paid": (0 * outcome + chance).sum().sum() / outcome.sum().sum(),
                "Brier x 1000": 1000 * np.nanmean((outcome - chance) ** 2),
            }
            for name, chance in chances.items()
        }
    ).T


def score_families(past, future, strikes, sites):
    margin, paid = MARGINS["rounded"].fit(past), totals(future, strikes)
    candidates = {name: ms.standard_processes(sites)[name] for name in FAMILIES}
    comparison = ms.compare_processes(margin.transform(past), candidates, n_jobs=-1)
    contracts = [ms.FlatContract(site, strike=strike, payout=1) for site, strike in strikes.items()]
    rows = {
        "paid": figures(paid, paid) | {"CRPS": np.nan},
        "burn": figures(totals(past, strikes), paid),
    }
    for name in FAMILIES:
        book = ms.Portfolio(ms.MaxStableModel(margin, comparison.processes[name]), contracts)
        years = book.simulate(20_000, random_state=0, n_jobs=-1).sum(axis=1).to_numpy()
        exact = book.price().total
        rows[name] = figures(years, paid) | {
            "mean": exact["expected_payout"],
            "std_dev": exact["std_dev"],
            "delta CLIC": comparison.table.loc[name, "delta_clic"],
        }
    return pd.DataFrame(rows).T


def main():
    maxima, sites = records("us")
    by_margin, by_family = {}, {}
    for name, fitted in splits(maxima.index).items():
        past, future = maxima[fitted], maxima[~fitted]
        strikes = past.quantile(0.9, interpolation="higher")
        by_margin[name] = score_margins(past, future, strikes)
        by_family[name] = score_families(past, future, strikes, sites)
    for tables, digits in ((by_margin, 2), (by_family, 1)):
        table = pd.concat(tables, names=["fitted on", "model"])
        print(table.round(digits).to_string(na_rep=""), end="\n\n")
        print(
            table.groupby("model", sort=False).mean().round(digits).to_string(na_rep=""), end="\n\n"
        )


if __name__ == "__main__":
    with quietly():
        main()
