"""The data and the stopwatch that the benchmarks share."""

import os
import statistics
import time
import warnings
from pathlib import Path

import maxstable as ms


def records(region, plane=False):
    """Maxima and sites of "midwest" or "us"; with `plane`, lon and lat are taken as x and y."""
    folder = data_folder() / region
    maxima, sites = ms.read_maxima(folder / "maxima.csv"), ms.read_sites(folder / "sites.csv")
    sites = sites.loc[maxima.columns, ["lon", "lat"]]
    return maxima, sites.set_axis(["x", "y"], axis=1) if plane else sites


def data_folder():
    if "MAXSTABLE_DATA" not in os.environ:
        raise SystemExit("Set MAXSTABLE_DATA to the folder of station records.")
    return Path(os.environ["MAXSTABLE_DATA"])


def median_time(work, budget=30):
    """The median seconds of a second's runs, or five if the budget allows; and the result."""
    times = []
    while sum(times) < 1 or (len(times) < 5 and sum(times) < budget):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return statistics.median(times), result


def quietly():
    """Studies meet doubtful fits on purpose."""
    return warnings.catch_warnings(action="ignore", category=ms.MaxStableWarning)


def seconds(value):
    for unit, size in [("min", 120), ("s", 1), ("ms", 1e-3), ("µs", 1e-6)]:
        if value >= size or unit == "µs":
            return f"{value / (60 if unit == 'min' else size):.3g} {unit}"
    raise AssertionError
