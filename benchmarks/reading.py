"""Time `read_daily` on a folder of GHCN-Daily files against `pandas.read_fwf` on a tenth of them.

Usage: python -m benchmarks reading [FOLDER]. The default is the folder ghcn in MAXSTABLE_DATA.

With `large` for FOLDER, time selections from synthetic files of real size, which take 3 GB of disk.
With `parquet`, time the default folder's table, saved as Parquet, against `pandas.read_parquet`.
"""

import os
import re
import sys
import time
import warnings
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.common import data_folder
from maxstable import DataWarning, InputError, read_daily

REPEATS = 5
WIDTHS = [11, 4, 2, 4, *[5, 1, 1, 1] * 31]


def read_with_pandas(files):
    return [pd.read_fwf(file, widths=WIDTHS, header=None, compression="infer") for file in files]


def check_agreement(daily, tables):
    """Both sides must find the same readings, in the same order."""
    for table in tables:
        lines = table[table[3] == "TMAX"]
        tenths, flags = lines.iloc[:, 4::4].to_numpy(), lines.iloc[:, 6::4]
        valid = (tenths != -9999) & flags.isna().to_numpy()
        np.testing.assert_array_equal(daily[table.iat[0, 0]].dropna(), tenths[valid] / 10)


def timed(function, files):
    start = time.perf_counter()
    result = function(files)
    return time.perf_counter() - start, result


def write_year(path, stations=50_000):
    """A file like NOAA's for one year: 1 GB."""
    lines = "".join(
        f"ZZ{n:09},DATE,{code},{100 + n % 200},,,E,\n"
        for n in range(stations)
        for code in ("PRCP", "TMAX")[: 1 + (n % 4 > 0)]
    )
    with path.open("w") as stream:
        for day in pd.date_range("2001-01-01", "2001-12-31"):
            stream.write(lines.replace("DATE", f"{day:%Y%m%d}"))


def write_grid(path, days=7305):
    """Twenty years on 260 by 270 cells: 2 GB."""
    import netCDF4

    axes = {"time": range(days), "lat": np.arange(260) / 10, "lon": np.arange(270) / 10}
    with netCDF4.Dataset(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = "days since 2001-01-01"
        heat = file.createVariable("tmax", "f4", tuple(axes))
        for day in range(days):
            heat[day] = np.full((260, 270), day % 40, "f4")


def write_stations(folder, stations=5000):
    """A .dly file for each, with the January of each year from 1901 to 2020."""
    folder.mkdir()
    text = "".join(f"SITE{year}01TMAX{'  100  E' * 31}\n" for year in range(1901, 2021))
    for n in range(stations):
        (folder / f"ZZ{n:09}.dly").write_text(text.replace("SITE", f"ZZ{n:09}"))


def read_and_measure(path, selection):
    start = time.process_time()
    try:
        outcome = "{:,} days by {:,} sites".format(*read_daily(path, **selection).shape)
    except InputError:
        outcome = "refused"
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return f"{outcome:<28}{time.process_time() - start:>8.1f}{int(peak) / 1024:>12,.0f}"


def large():
    """Each reading has a process of its own, whose peak memory Linux reports."""
    names = [f"ZZ{n:09}" for n in range(1, 400, 4)]
    places = pd.DataFrame(np.random.default_rng(0).uniform(0, 25, (100, 2)), columns=["lon", "lat"])
    cases = [
        (write_year, [{}, {"sites": names}]),
        (write_grid, [{}, {"sites": places}, {"box": (5, 5, 6, 6)}]),
        (write_stations, [{}, {"sites": names}, {"years": (1991, 2020)}]),
    ]
    print(f"{'input':<10}{'selection':<11}{'result':<28}{'CPU (s)':>8}{'peak (MB)':>12}")
    for write, selections in cases:
        with TemporaryDirectory() as folder:
            write(path := Path(folder, write.__name__.removeprefix("write_")))
            for selection in selections:
                with get_context("spawn").Pool(1) as pool:
                    figures = pool.apply(read_and_measure, (path, selection))
                print(f"{path.name:<10}{next(iter(selection), 'none'):<11}{figures}", flush=True)


def parquet():
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        wide = read_daily(data_folder() / "ghcn")
    long = wide.melt(var_name="site", value_name="tmax", ignore_index=False).dropna().reset_index()
    tables = {
        "a column a site": wide,
        "the same, float32": wide.astype("float32"),
        "long, by site": long,
        "long, by date": long.sort_values("date", kind="stable", ignore_index=True),
    }
    print(f"{wide.shape[1]} stations by {len(wide):,} days; least CPU seconds of {3 * REPEATS}")
    for name, table in tables.items():
        with TemporaryDirectory() as folder:
            table.to_parquet(path := Path(folder, "table.parquet"))
            assert read_daily(path)[wide.columns].equals(wide)
            times = np.empty((3 * REPEATS, 2))
            for row, column in np.ndindex(times.shape):
                start = time.process_time()
                (read_daily, pd.read_parquet)[column](path)
                times[row, column] = time.process_time() - start
        ours, theirs = times.min(axis=0)
        print(f"{name:<20}read_daily {ours:.3f}  pandas {theirs:.3f}  ratio {ours / theirs:.1f}")


def main(folder=None):
    if folder in ("large", "parquet"):
        (large if folder == "large" else parquet)()
        return
    if folder is None and "MAXSTABLE_DATA" not in os.environ:
        raise SystemExit("Name a folder of .dly files, or set MAXSTABLE_DATA.")
    folder = Path(folder or Path(os.environ["MAXSTABLE_DATA"], "ghcn"))
    files = sorted(folder.glob("*.dly*"))
    tenth = files[: max(len(files) // 10, 1)]
    ours, theirs = [], []
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for _ in range(REPEATS):
            seconds, daily = timed(read_daily, files)
            ours.append(seconds)
            seconds, tables = timed(read_with_pandas, tenth)
            theirs.append(seconds)
    check_agreement(daily, tables)
    print(f"{'reader':<16}{'files':>6}{f'best of {REPEATS} (s)':>16}")
    print(f"{'read_daily':<16}{len(files):>6}{min(ours):>16.3f}")
    print(f"{'pandas.read_fwf':<16}{len(tenth):>6}{min(theirs):>16.3f}")
    print(f"ratio {min(ours) / min(theirs):.2f} (the target is at most 1)")


if __name__ == "__main__":
    main(*sys.argv[1:2])
