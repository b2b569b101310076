"""Time `read_daily` on a folder of GHCN-Daily files against `pandas.read_fwf` on a tenth of them.

Usage: python -m benchmarks reading [FOLDER]. The default is the folder ghcn in MAXSTABLE_DATA.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from maxstable import DataWarning, read_daily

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


def main(folder=None):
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
