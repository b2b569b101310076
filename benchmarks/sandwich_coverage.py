"""How often the estimate ± 1.96 standard errors holds the truth, on synthetic unit Fréchet data."""

import argparse

import numpy as np
import pandas as pd

import maxstable as ms
from benchmarks.common import quietly

SITES = np.random.default_rng(0).uniform(0, 10, (20, 2))
CASES = {
    "Schlather": (
        ms.SchlatherProcess(SITES, ms.WhittleMatern(3, 1)),
        ms.SchlatherProcess(SITES),
        [3, 1],
    ),
    "Smith": (ms.SmithProcess(SITES, [[6, 2], [2, 4]]), ms.SmithProcess(SITES), [6, 2, 4]),
    "Brown-Resnick": (
        ms.BrownResnickProcess(SITES, ms.PowerVariogram(3, 1)),
        ms.BrownResnickProcess(SITES),
        [3, 1],
    ),
    "Extremal-t": (
        ms.ExtremalTProcess(SITES, ms.PoweredExponential(8, 1.2), dof=3),
        ms.ExtremalTProcess(SITES, ms.PoweredExponential()),
        [8, 1.2, 3],
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--years", type=int, default=100)
    options = parser.parse_args()
    rows = {}
    for name, (truth, blank, values) in CASES.items():
        years = truth.sample(options.trials * options.years, random_state=0)
        fits = [blank.fit(record).summary() for record in np.split(years, options.trials)]
        # A fit with no standard error counts as a miss.
        covered = [(fit["estimate"] - values).abs() <= 1.96 * fit["std_error"] for fit in fits]
        rows[name] = 100 * pd.DataFrame(covered).mean()
    print(f"Percent of {options.trials} trials, 20 sites and {options.years} years")
    print(pd.concat(rows).round(1).to_string())


if __name__ == "__main__":
    with quietly():
        main()
