"""Erhardt and Smith's section 4.2: the error in a fourth contract's marginal variance."""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

import maxstable as ms
from benchmarks.common import quietly
from maxstable.datasets import make_book

RANGES, YEARS = (0.5, 3, 8), (50, 100, 250, 500)
TABLE_6 = [[16.0, 12.1, 7.1, 5.1], [23.3, 13.9, 10.8, 6.4], [23.1, 15.1, 8.7, 6.4]]


def trial(range_, n_years, seed):
    """The relative error of each method. The sites are random, so the first four are too."""
    rng = np.random.default_rng([seed, n_years, int(10 * range_)])
    design = make_book(1, 25, random_state=rng)
    sites, truth = design.sites, design.model.set_params(process__correlation__range=range_)
    *held, fourth = (ms.FlatContract(site, strike=112, payout=1) for site in sites.index[:4])
    maxima = truth.sample(n_years, random_state=rng)
    methods = {"by site": (ms.GEVMargin(), "two-step")}
    if n_years == YEARS[0]:
        surface = ms.Pooled("y")
        pooled = ms.GEVMargin(surface, surface, ms.Pooled(), sites=sites, scale_link="linear")
        methods |= {"pooled": (pooled, "two-step"), "pooled, joint": (pooled, "joint")}
    found = {}
    with quietly():
        for name, (margin, method) in methods.items():
            model = ms.MaxStableModel(margin, ms.SchlatherProcess(sites), method=method)
            quote = ms.Portfolio(model, held).fit(maxima).quote(fourth)
            found[name] = quote["marginal_variance"]
            found.setdefault("dependence ignored", quote["std_dev"] ** 2)
    exact = ms.Portfolio(truth, held).quote(fourth)["marginal_variance"]
    return {"range": range_, "years": n_years} | {
        k: 100 * (v / exact - 1) for k, v in found.items()
    }


def with_errors(groups):
    return groups.mean().map("{:.1f}".format) + groups.sem().map(" ± {:.1f}".format)


def draw(errors, path):
    figure = Figure((7, 5), layout="constrained")
    axes = figure.subplots(3, 2, sharex=True, sharey=True)
    titles = {"by site": "Dependence modelled", "dependence ignored": "Dependence ignored"}
    for row, range_ in zip(axes, RANGES, strict=True):
        for ax, (method, title) in zip(row, titles.items(), strict=True):
            ax.hist(errors.loc[range_, method].clip(upper=100), np.arange(-100, 106, 5))
            ax.axvline(0, color="black")
            ax.set_title(f"{title}, range {range_}", fontsize="medium")
    figure.supxlabel("Error in the marginal variance (%), on synthetic data", fontsize="medium")
    figure.supylabel("Trials", fontsize="medium")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500, help="for each range and length")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--figure", help="where to draw the errors at 100 years")
    options = parser.parse_args()
    designs = [(r, n, seed) for r in RANGES for n in YEARS for seed in range(options.trials)]
    trials = Parallel(options.jobs)(delayed(trial)(*design) for design in designs)
    errors = pd.DataFrame(trials).set_index(["range", "years"])

    century = errors.xs(100, level="years").dropna(axis=1)
    print("Mean error (%) at 100 years")
    print(with_errors(century.groupby("range")).to_string())
    table = with_errors(errors[["by site"]].abs().groupby(["range", "years"]))
    table.insert(0, "Table 6", np.ravel(TABLE_6))
    print(f"\nMean absolute error (%), {options.trials} trials each")
    print(table.to_string())
    short = errors.xs(YEARS[0], level="years").abs().drop(columns="dependence ignored")
    print(f"\nThe same at {YEARS[0]} years, and the share of it (%) that pooling saves")
    means = short.groupby("range").mean()
    saved = (100 - 100 * means.iloc[:, 1:].div(means["by site"], axis=0)).round(1)
    print(with_errors(short.groupby("range")).join(saved.add_suffix(" saves")).to_string())
    if options.figure:
        draw(century, options.figure)


if __name__ == "__main__":
    main()
