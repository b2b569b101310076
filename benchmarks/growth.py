"""Time and peak memory at the usual size and at ten times it, each in a fresh process."""

import copy
import multiprocessing
import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import maxstable as ms
from benchmarks.common import median_time, quietly, seconds


def synthetic(n_sites, n_years):
    """Smith's process (cheap to draw at any size), with sites at a constant density."""
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, np.sqrt(n_sites), (n_sites, 2)), columns=["x", "y"])
    centres = rng.uniform(-6, np.sqrt(n_sites) + 6, (n_years, 2 * n_sites, 2))
    arrivals = rng.exponential(size=(n_years, 2 * n_sites)).cumsum(axis=1)
    peak = (np.sqrt(n_sites) + 12) ** 2 / (8 * np.pi)
    fields = np.array(
        [_top_storm(sites.to_numpy(), *year) for year in zip(centres, arrivals, strict=True)]
    )
    frechet = np.maximum(0.7 * peak * fields, 0.3 / rng.exponential(size=fields.shape))
    return pd.DataFrame(frechet), sites


def _top_storm(points, centres, arrivals):
    # The storm that tops a site is its nearest, once log(arrival) is a third coordinate squared.
    depth = np.sqrt(8 * np.log(arrivals / arrivals[0]))
    distance, _ = KDTree(np.column_stack([centres, depth])).query(np.pad(points, [(0, 0), (0, 1)]))
    return np.exp(-(distance**2) / 8) / arrivals[0]


def margins(n_sites, n_years):
    maxima = ms.GEVMargin(100, 3, -0.1).inverse_transform(synthetic(n_sites, n_years)[0])
    return lambda: ms.GEVMargin().fit(maxima)


def dependence(n_sites, n_years, max_distance=None):
    frechet, sites = synthetic(n_sites, n_years)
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


CASES = [
    ("GEV fits: 424, 4,240 sites", margins, (424, 100), (4240, 100)),
    ("GEV fits: 100, 1,000 years", margins, (424, 100), (424, 1000)),
    ("Brown-Resnick fit: 424, 4,240 sites", dependence, (424, 100), (4240, 100)),
    ("the same with max_distance", dependence, (424, 100, 4), (4240, 100, 4)),
    ("Brown-Resnick fit: 100, 1,000 years", dependence, (424, 100), (424, 1000)),
    ("price: 500, 5,000 contracts", price, (500,), (5000,)),
    ("quote: 500, 5,000 contracts", quote, (500,), (5000,)),
    ("tail of 100 contracts: 1, 10 million years", tail, (100, 10**6), (100, 10**7)),
]


def measure(prepare, sizes):
    """Seconds, and the most MB that the whole process ever held."""
    with quietly():
        elapsed, _ = median_time(prepare(*sizes), budget=4)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed, peak / (1e6 if sys.platform == "darwin" else 1e3)


def start_up(*arguments):
    def run():
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)

    return median_time(run, budget=5)[0]


def main():
    rows = []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for name, prepare, *sizes in CASES:
            (usual, memory), (large, most) = (
                pool.submit(measure, prepare, each).result() for each in sizes
            )
            rows.append(
                (
                    name,
                    seconds(usual),
                    seconds(large),
                    round(large / usual, 1),
                    round(memory),
                    round(most),
                )
            )
    print(
        pd.DataFrame(
            rows, columns=["one core", "usual", "ten times", "ratio", "MB", "MB at ten times"]
        ).to_string(index=False)
    )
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
