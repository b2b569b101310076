"""How long the commands keep a user waiting, beside release 0.2.0 in the same run.

`--released` names a folder with that release's source: `git archive f05b821 | tar -x -C FOLDER`.
Each command runs as a user would type it, with its imports and its default number of workers.
A quote and a mark are set beside the import of scikit-learn and pandas, which no command can avoid.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parents[1]
DATA = Path(os.environ.get("MAXSTABLE_DATA", "")).resolve()
TERMS = DATA / "term_sheets" / "contracts.csv"
CANDIDATE = """name,site,element,index,start,end,type,strike,payout
candidate,Toledo,TMAX,max,06-01,08-31,flat,43,100000
"""

SHEET = ("-m", "maxstable", "price", TERMS, "--daily", DATA / "spain_daily", "--forecast", "2025")
SHEET += ("--load", "std-dev", "--multiplier", "0.15")
DEMO = ("-m", "maxstable", "demo")
QUOTE = ("-m", "maxstable", "quote", "candidate.csv", "--model", "book.json", "--forecast", "2025")
DAILY = (*SHEET, "--method", "daily")
MARK = ("-m", "maxstable", "price", TERMS, "--daily", DATA / "spain_daily", "--model", "days.json")
MARK += ("--as-of", "2024-07-20")
BEFORE_MARK = ("--forecast", "2024", "--as-of", "2023-12-31", "--save-model", "days.json")
IMPORTS = ("-c", "import sklearn, pandas")


def run(source, words, folder):
    """Return the seconds on the clock and on the CPU that Python takes with these arguments."""
    start, before = time.perf_counter(), os.times()
    done = subprocess.run(
        [sys.executable, *words],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(source)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])


def in_turns(ours, theirs, folder, repeat):
    """Return median times, and the median and range of the turns' ratios of theirs to ours."""
    times = np.array([[run(*side, folder) for side in (ours, theirs)] for _ in range(repeat)])
    ratios, cpu_ratios = (times[:, 1] / times[:, 0]).T
    seconds = np.median(times[..., 0], axis=0)
    figures = *seconds, np.median(ratios), ratios.min(), ratios.max(), np.median(cpu_ratios)
    return pd.Series(figures, ["s", "beside, s", "times faster", "least", "most", "in CPU time"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--released", type=Path, metavar="FOLDER")
    parser.add_argument("--repeat", type=int, default=5, help="turns each; medians are shown")
    options = parser.parse_args()
    pairs = {"quote, beside the imports": ((HERE, QUOTE), (HERE, IMPORTS))}
    pairs["mark, beside the imports"] = (HERE, MARK), (HERE, IMPORTS)
    if released := options.released and options.released.resolve():
        if not (released / "maxstable").is_dir():
            parser.error(f"{released} has no folder maxstable")
        report = (*SHEET, "--report", "report.html", "--out")
        pairs["sheet, beside 0.2.0"] = (
            (HERE, (*report, "new.csv")),
            (released, (*report, "old.csv")),
        )
        pairs["daily method, beside 0.2.0's index"] = (
            (HERE, (*DAILY, "--report", "report.html")),
            (released, (*report, "old.csv")),
        )
        pairs["demo, beside 0.2.0"] = (HERE, DEMO), (released, DEMO)
    for source in filter(None, [HERE, released]):  # As pip does when it installs them.
        compileall.compile_dir(source / "maxstable", quiet=1)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "candidate.csv").write_text(CANDIDATE)
        run(HERE, (*SHEET, "--save-model", "book.json"), folder)
        run(HERE, (*DAILY, *BEFORE_MARK), folder)
        rows = {job: in_turns(*pair, folder, options.repeat) for job, pair in pairs.items()}
        backtest = (HERE, (*DAILY, "--backtest", "20")), (HERE, DAILY)
        rows["daily backtest, beside one price"] = in_turns(*backtest, folder, 1)
        print(pd.DataFrame(rows).T.to_string(float_format="{:.2f}".format))
        if released:
            new, old = (pd.read_csv(folder / f"{side}.csv")["premium"] for side in ("new", "old"))
            print(f"The sheet's premiums are within {(new / old - 1).abs().max():.0e} of 0.2.0's.")


if __name__ == "__main__":
    main()
