"""Run one benchmark, or with no name all of them."""

import argparse
import subprocess
import sys

NAMES = (
    "speed",
    "growth",
    "reading",
    "margin_robustness",
    "sandwich_coverage",
    "parameter_risk",
    "quick_refits",
    "paper_study",
    "forecast",
    "backtest",
    "in_season",
    "jobs",
    "waits",
    "copulas",
    "daily",
    "degree_days",
    "breaks",
    "network",
    "basis_risk",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("name", nargs="?", choices=NAMES)
parser.add_argument("options", nargs=argparse.REMAINDER, help="passed on to the benchmark")
options = parser.parse_args()
for name in [options.name] if options.name else NAMES:
    print(f"\n== {name}", flush=True)
    if status := subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *options.options]):
        sys.exit(status)
