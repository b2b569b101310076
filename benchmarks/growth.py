"""Time and peak memory at the usual size and at ten times it, each in a fresh process."""

import argparse
import contextlib
import copy
import multiprocessing
import resource
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import median_time, quietly, seconds
from benchmarks.synthetic import daily_highs, frechet_years

SUMMER = ("06-01", "08-31")


def margins(n_sites, n_years):
    maxima = ms.GEVMargin(100, 3, -0.1).inverse_transform(frechet_years(n_sites, n_years)[0])
    return lambda: ms.GEVMargin().fit(maxima)


def dependence(n_sites, n_years, max_distance=None):
    frechet, sites = frechet_years(n_sites, n_years)
    return lambda: ms.BrownResnickProcess(sites, max_distance=max_distance).fit(frechet)


def book(n_contracts):
    points = np.random.default_rng(0).uniform(0, 30, (n_contracts, 2))
    process = ms.SchlatherProcess(points, ms.WhittleMatern(3, 0.5))
    contracts = [
        ms.CappedContract(site, strike=105 + site % 7 / 3, limit=112, tick=1)
        for site in range(n_contracts)
    ]
    model = ms.MaxStableModel(ms.GEVMargin(100, 3, -0.1), process)
    return ms.Portfolio(model, contracts, ms.VarianceLoad(1))


def price(n_contracts):
    # A fresh copy each time, since a portfolio remembers the moments of its contracts.
    portfolio = book(n_contracts)
    return lambda: copy.copy(portfolio).price()


def quote(n_contracts):
    portfolio = book(n_contracts)
    return lambda: portfolio.quote(ms.FlatContract(0, strike=107, payout=1))


def tail(n_contracts, n_years):
    portfolio = book(n_contracts)
    return lambda: portfolio.tail(n_years=n_years, random_state=0)


def forecast(n_sites):
    frechet, sites = frechet_years(n_sites, 100)
    maxima = ms.GEVMargin(100, 3, -0.1).inverse_transform(frechet).round()
    return lambda: ms.ForecastMargin(sites, resolution=1).fit(maxima)


def amounts(margin, block, n_sites):
    daily, sites = daily_highs(n_sites)
    table = block(daily, SUMMER, above=34)
    return lambda: margin(sites).fit(table)


def copula(family, n_sites):
    frechet, sites = frechet_years(n_sites, 100)
    return lambda: family(sites, ms.PoweredExponential()).fit(frechet)


def comparison(n_sites):
    frechet, sites = frechet_years(n_sites, 100)
    return lambda: ms.compare_processes(frechet, ms.standard_processes(sites, copulas=True))


def indices(n_sites):
    daily, _ = daily_highs(n_sites)
    blocks = ms.block_counts, ms.block_spells, ms.block_totals
    return lambda: [block(daily, SUMMER, above=34) for block in blocks]


def reading(n_sites):
    daily_highs(n_sites)[0].to_parquet("TMAX.parquet")
    return lambda: ms.read_daily("TMAX.parquet", source_units="C")


def model_of(sites):
    process = ms.GaussianCopula(sites, ms.PoweredExponential())
    return ms.MaxStableModel(ms.ForecastMargin(sites, resolution=0.1), process)


def covers(sites):
    return [ms.StepContract(site, steps={39: 1000, 41: 3000}) for site in sites]


def baskets(sites):
    threes = [ms.Basket(sites[k : k + 3]) for k in range(0, len(sites) - 2, 3)]
    return [ms.CappedContract(three, strike=38, limit=41, tick=1000) for three in threes]


def layer(sites):
    return [ms.Layer(covers(sites), deductible=1000, limit=300 * len(sites))]


def on_a_book(job, contracts, n_sites):
    """`job(book, maxima, daily)` on a fresh copy of a fitted book, with gaps in its record."""
    daily, sites = daily_highs(n_sites)
    maxima = ms.block_maxima(daily, SUMMER)
    maxima = maxima.mask(np.random.default_rng(0).random(maxima.shape) < 0.02)
    fitted = ms.Portfolio(model_of(sites), contracts(list(sites.index)), ms.StdDevLoad(0.15))
    fitted.fit(maxima[:-1])
    return lambda: job(copy.copy(fitted), maxima[:-1], daily)


def priced(book, maxima, daily):
    return book.price(2025)


def quoted(book, maxima, daily):
    return book.quotes(covers(["S0"]), 2025, strikes=np.arange(37, 42, 0.5))


def filled(book, maxima, daily):
    return book.burn(maxima, 2025, fill=True)


def backtested(book, maxima, daily):
    return ms.backtest(book, maxima)


def in_season(book, maxima, daily):
    return ms.value_in_season(book, daily, 2025, as_of="2025-07-15")


def written(book, maxima, daily):
    ms.write_report(book, "report.html", at=2025)
    ms.write_workbook(book, "book.xlsx", at=2025)


def open_results(book, maxima, daily):
    ms.write_open_results(book, "results", 10_000, 2025, random_state=0)


def saved(book, maxima, daily):
    ms.save(book, "book.json")
    return ms.load("book.json")


def perils(n_sites):
    daily, sites = daily_highs(n_sites)
    seasons = {"spring": ("04-01", "06-15"), "summer": SUMMER}
    tables = pd.concat({name: ms.block_maxima(daily, s) for name, s in seasons.items()}, axis=1)
    model = ms.MultiPerilModel({name: model_of(sites) for name in seasons})
    return lambda: ms.Portfolio(model, covers(tables.columns)).fit(tables).price(2026)


def sheet(n_sites):
    daily, sites = daily_highs(n_sites)
    daily.to_csv("TMAX.csv")
    pd.DataFrame({"site": sites.index, "strike": 39, "payout": 1000}).to_csv("t.csv", index=False)
    return lambda: ms.price_sheet("t.csv", "TMAX.csv", forecast=2026, sites=sites, source_units="C")


#: By name: what grows, how to prepare the work for a size, and the usual size.
CASES = {
    "gev-sites": ("sites", partial(margins, n_years=100), 424),
    "gev-years": ("years", partial(margins, 424), 100),
    "process-sites": ("sites", partial(dependence, n_years=100), 424),
    "process-near": ("sites", partial(dependence, n_years=100, max_distance=4), 424),
    "process-years": ("years", partial(dependence, 424), 100),
    "price": ("contracts", price, 500),
    "quote": ("contracts", quote, 500),
    "tail": ("years", partial(tail, 100), 10**6),
    "forecast": ("sites", forecast, 424),
    "counts": ("sites", partial(amounts, ms.CountMargin, ms.block_counts), 40),
    "totals": ("sites", partial(amounts, ms.TotalMargin, ms.block_totals), 40),
    "gaussian": ("sites", partial(copula, ms.GaussianCopula), 424),
    "student": ("sites", partial(copula, ms.StudentCopula), 424),
    "comparison": ("sites", comparison, 40),
    "indices": ("sites", indices, 130),
    "parquet": ("sites", reading, 130),
    "steps": ("sites", partial(on_a_book, priced, covers), 40),
    "baskets": ("sites", partial(on_a_book, priced, baskets), 40),
    "layer": ("sites", partial(on_a_book, priced, layer), 40),
    "perils": ("sites", perils, 40),
    **{
        job.__name__.replace("_", "-"): ("sites", partial(on_a_book, job, covers), 40)
        for job in (quoted, filled, backtested, in_season, written, open_results, saved)
    },
    "sheet": ("sites", sheet, 40),
}


def measure(prepare, size):
    """Seconds, and the most MB that the whole process ever held."""
    with quietly(), tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        elapsed, _ = median_time(prepare(size), budget=4)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed, peak / (1e6 if sys.platform == "darwin" else 1e3)


def start_up(*arguments):
    def run():
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)

    return median_time(run, budget=5)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help=", ".join(CASES))
    names = parser.parse_args().names
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name in names or CASES:
            unit, prepare, size = CASES[name]
            (usual, memory), (large, most) = (
                pool.submit(measure, prepare, each).result() for each in (size, 10 * size)
            )
            print(
                f"{name}, {size:,} {unit}: {seconds(usual)}, {memory:.0f} MB; ten times as many: "
                f"{seconds(large)} ({large / usual:.1f} times), {most:.0f} MB",
                flush=True,
            )
    if not names:
        imports()


def imports():
    base = start_up("-c", "import sklearn.base, sklearn.pipeline, pandas")
    for name, arguments in {
        "import maxstable": ("-c", "import maxstable"),
        "from maxstable import *": ("-c", "from maxstable import *"),
        "maxstable --help": ("-m", "maxstable", "--help"),
    }.items():
        elapsed = start_up(*arguments)
        print(f"{name}: {seconds(elapsed)}, {elapsed / base:.2f} times the import of scikit-learn")


if __name__ == "__main__":
    main()
