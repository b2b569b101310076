"""The share of variance that a hedge removes, and its 90% interval, against synthetic truth."""

import argparse

import numpy as np
import pandas as pd

from maxstable.pricing.basis_risk import variance_removed

#: A loss and a payout, from a Gumbel index `x` and two normal variables.
CASES = {
    "Swap, normal": lambda x, z, e: (z + 0.7 * e, z),
    "Call on a noisy index": lambda x, z, e: (np.maximum(x + 0.5 * e - 0.5, 0), (x - 1).clip(0, 3)),
    "Close match": lambda x, z, e: ((x - 0.5).clip(0) * np.exp(0.25 * e), (x - 0.5).clip(0)),
    "Weak link, skewed losses": lambda x, z, e: (np.exp(0.3 * x + 0.6 * e), (x - 1).clip(0, 2)),
    "Flat, 1 year in 5": lambda x, z, e: ((x + 0.7 * e).clip(0), 2.0 * (x > 1.5)),
    "Flat, 1 year in 10": lambda x, z, e: ((x + 0.5 * e - 1).clip(0), 2.5 * (x > 2.3)),
    "Unrelated": lambda x, z, e: (e.clip(0), 0.5 * (x > 1)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials, rng, rows = parser.parse_args().trials, np.random.default_rng(1), {}

    def draw(case, *shape):
        return case(rng.gumbel(size=shape), *rng.normal(size=(2, *shape)))

    for name, case in CASES.items():
        loss, paid = draw(case, 4_000_000)
        truth = 1 - (loss - paid).var() / loss.var()
        for years in (10, 20, 40):
            records = zip(*draw(case, trials, years), strict=True)
            share, lower, upper = np.transpose([variance_removed(*own, 0.9) for own in records])
            given = ~np.isnan(lower)
            rows[name, years] = {
                "truth": truth,
                "median": np.nanmedian(share),
                "has_interval": given.mean(),
                "covered": ((lower <= truth) & (truth <= upper))[given].mean(),
                "median_width": np.nanmedian(upper - lower),
            }
    print(f"Percent, over {trials} records of each length")
    print((100 * pd.DataFrame(rows).T).round().astype(int).to_string())


if __name__ == "__main__":
    main()
