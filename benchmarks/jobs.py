"""Whole jobs, each in a process of its own, beside release 0.1.0 in the same run.

`--released` names a folder with that release's source: `git archive 808d4a1 | tar -x -C FOLDER`.
A job returns its answer, and the two are compared where the model is the same. The time of a
command includes its imports. The release runs on one core, and so do we unless `--jobs` is given.
"""

import argparse
import contextlib
import io
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(os.environ.get("MAXSTABLE_DATA", "")).resolve()
N_JOBS = int(os.environ.get("BENCHMARK_JOBS", "1"))
LOAD = ("--load", "std-dev", "--multiplier", "0.15")


def command(*words):
    from maxstable.cli import main

    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main(["price", *map(str, words), "--out", "out.csv", f"--jobs={N_JOBS}", *LOAD]) == 0
    return pd.read_csv("out.csv")


def on_network(folder, n_contracts, *flags):
    """The command, for capped covers at the first stations' 90% levels."""
    strikes = pd.read_csv(folder / "maxima.csv", index_col=0).quantile(0.9).round()[:n_contracts]
    terms = pd.DataFrame({"strike": strikes, "limit": strikes + 5, "tick": 1000})
    terms.rename_axis("site").to_csv("contracts.csv")
    files = "--maxima", folder / "maxima.csv", "--sites", folder / "sites.csv"
    return command("contracts.csv", *files, *flags)


def us(*flags):
    return lambda: on_network(DATA / "us", 424, *flags)["premium"].sum()


def resampled(folder, n_contracts, n_resamples):
    def width():
        table = on_network(folder, n_contracts, "--bootstrap", n_resamples)
        return (table["upper"] - table["lower"]).sum()

    return width


def synthetic(n_contracts, copula=False, shape=-0.1, capped=True):
    import maxstable as ms

    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 10, (n_contracts, 2)), columns=["x", "y"])
    process = ms.BrownResnickProcess(sites, ms.PowerVariogram(1, 1))
    if copula:
        process = ms.GaussianCopula(sites, ms.PoweredExponential(3, 1))
    kind, cap = (ms.CappedContract, {"limit": 110}) if capped else (ms.ProportionalContract, {})
    strikes = rng.uniform(103, 106, n_contracts)
    contracts = [kind(site, strike=strike, tick=1, **cap) for site, strike in enumerate(strikes)]
    return ms.Portfolio(ms.MaxStableModel(ms.GEVMargin(100, 2, shape), process), contracts)


def spread(*arguments, **options):
    return lambda: synthetic(*arguments, **options).price(n_jobs=N_JOBS).total["std_dev"]


def tail(**options):
    return lambda: (
        synthetic(100, **options).tail(100, random_state=0, n_jobs=N_JOBS).table.iloc[0, 2]
    )


def spanish_book():
    import maxstable as ms

    folder = DATA / "networks" / "spain_heat"
    table, sites = ms.read_maxima(folder / "maxima.csv"), ms.read_sites(folder / "sites.csv")
    strikes = table.quantile(0.9)[:26]
    contracts = [ms.FlatContract(site, strike=k, payout=1) for site, k in strikes.items()]
    process = ms.GaussianCopula(sites, ms.PoweredExponential())
    return ms.Portfolio(ms.MaxStableModel(ms.ForecastMargin(sites), process), contracts), table


def backtest_in_fits():
    """Its answer is the time of the backtest over that of one fit and price: a median of five."""
    from sklearn.base import clone

    import maxstable as ms
    from benchmarks.common import median_time

    book, table = spanish_book()

    def ratio():
        # A clone, since a portfolio remembers its payouts.
        once, _ = median_time(lambda: clone(book).fit(table).price(2025))
        start = time.perf_counter()
        ms.backtest(book, table, n_jobs=N_JOBS)
        return (time.perf_counter() - start) / once

    return np.median([ratio() for _ in range(5)])


def sheet():
    files = DATA / "term_sheets" / "contracts.csv", "--daily", DATA / "spain_daily"
    return command(*files, "--forecast", 2025, "--report", "r.html")["premium"].sum()


MIDWEST = DATA / "networks" / "midwest_heat"
REPORT = ("--report", "r.html")
#: The jobs that the release can do.
RELEASED = {
    "price": us(),
    "report": us(*REPORT),
    "bootstrap-12": resampled(MIDWEST, 12, 200),
    "bootstrap-424": resampled(DATA / "us", 424, 20),
    "5000": spread(5000),
    "tail": tail(),
    "uncapped": spread(100, shape=0.4, capped=False),
}
#: The others, each with the released job that it is set beside.
NEW = {
    "forecast": (us("--forecast", 2011), "price"),
    "5000-copula": (spread(5000, copula=True), "5000"),
    "tail-copula": (tail(copula=True), "tail"),
    "sheet": (sheet, "report"),
    "backtest": (backtest_in_fits, None),
}
COMMANDS = ("price", "report", "bootstrap-12", "bootstrap-424", "forecast", "sheet")
JOBS = {name: (job, name) for name, job in RELEASED.items()} | NEW


def work(name):
    """Run one job here, and print its seconds, megabytes and answer."""
    import maxstable as ms

    warnings.simplefilter("ignore", ms.MaxStableWarning)
    if name not in COMMANDS:
        ms.Portfolio  # noqa: B018 - a program has imported it already
    start = time.perf_counter()
    answer = float(JOBS[name][0]())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([time.perf_counter() - start, peak, answer]))


def measure(name, source, n_jobs):
    path = os.pathsep.join([str(source), str(Path(__file__).parents[1])])
    settings = {"PYTHONPATH": path, "MAXSTABLE_DATA": str(DATA), "BENCHMARK_JOBS": str(n_jobs)}
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output(
            [sys.executable, __file__, "--worker", name],
            cwd=folder,
            env=os.environ | settings,
        )
    return dict(zip(["s", "MB", "answer"], json.loads(output), strict=True))


def compare(name, options):
    """The sides take turns, since the speed of a shared host drifts."""
    here, rival = Path(__file__).parents[1], JOBS[name][1]
    sides = {f"--jobs {n}": (name, here, n) for n in options.jobs}
    if options.released and rival:
        sides["0.1.0"] = rival, options.released.resolve(), 1
    turns = [{side: measure(*job) for side, job in sides.items()} for _ in range(options.repeat)]
    table = pd.concat(pd.DataFrame(turn).T for turn in turns).groupby(level=0, sort=False).median()
    if "0.1.0" in sides:
        table["times faster"] = table.loc["0.1.0", "s"] / table["s"]
        if rival == name:
            table["answer / released"] = table["answer"] / table.loc["0.1.0", "answer"]
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--released", type=Path, metavar="FOLDER")
    parser.add_argument("--jobs", type=int, nargs="+", default=[1], metavar="N")
    parser.add_argument("--repeat", type=int, default=3, help="turns each; medians are shown")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.worker:
        return work(options.names[0])
    for name in options.names or JOBS:
        print(f"\n{name}\n{compare(name, options).to_string(na_rep='')}", flush=True)
    return None


if __name__ == "__main__":
    main()
