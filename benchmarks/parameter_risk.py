"""How honest are the bootstrap's intervals and its predictive prices?

Each trial draws 50 synthetic years at four sites from a known model, fits it, and bootstraps a
book. The study counts how often the 90% intervals hold the true premiums, and finds the true
chance of passing the level that is priced as 1-in-100.

    python -m benchmarks parameter_risk --trials 100
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.interpolate import PchipInterpolator

from maxstable import (
    BrownResnickProcess,
    CappedContract,
    FlatContract,
    GEVMargin,
    MaxStableModel,
    MaxStableWarning,
    Portfolio,
    PowerVariogram,
    VarianceLoad,
)

YEARS = 50
LOCATION, SCALE, SHAPE = 100.0, 2.0, -0.1
TRUE_LAW = stats.genextreme(-SHAPE, LOCATION, SCALE)
SITES = pd.DataFrame({"x": [0.0, 4.0, 0.0, 5.0], "y": [0.0, 0.0, 3.0, 5.0]}, index=list("ABCD"))
METHODS = ("percentile", "pivotal", "parametric")

BOOK = [
    FlatContract("A", strike=TRUE_LAW.isf(0.1), payout=1000),
    FlatContract("B", strike=TRUE_LAW.isf(0.02), payout=1000),
    CappedContract("C", strike=TRUE_LAW.isf(0.2), limit=TRUE_LAW.isf(0.01), tick=300),
    CappedContract("D", strike=TRUE_LAW.isf(0.1), limit=TRUE_LAW.isf(0.001), tick=300),
]
LOAD = VarianceLoad(1e-4)
TRUTH = MaxStableModel(
    GEVMargin(LOCATION, SCALE, SHAPE), BrownResnickProcess(SITES, PowerVariogram(range=2, smooth=1))
)


def predictive_level(margin, record, method, resamples, seed):
    """The strike whose predictive chance is 1%, read off a ladder of flat contracts."""
    strikes = margin.quantile(0.95).item() + record.std() * np.linspace(-0.5, 3.5, 9)
    ladder = [FlatContract(record.name, strike=strike, payout=1) for strike in strikes]
    risk = Portfolio(margin, ladder).bootstrap(
        record, n_resamples=resamples, method=method, random_state=seed
    )
    chances = risk.predictive.table["trigger_probability"].to_numpy()
    priced = chances > 0
    return PchipInterpolator(-np.log(chances[priced]), strikes[priced])(np.log(100)).item()


def trial(seed, resamples, true_premiums):
    """One synthetic record's results, a row a method."""
    warnings.simplefilter("ignore", MaxStableWarning)
    rng = np.random.default_rng(seed)
    X = TRUTH.sample(YEARS, random_state=rng)
    model = MaxStableModel(GEVMargin(), BrownResnickProcess(SITES, PowerVariogram(smooth=1)))
    book, margin = Portfolio(model, BOOK, LOAD).fit(X), GEVMargin().fit(X["A"])
    rows = {"plug-in": {"1-in-100 exceeded": TRUE_LAW.sf(margin.quantile(0.99).item())}}
    for method in METHODS:
        risk = book.bootstrap(X, n_resamples=resamples, method=method, random_state=rng)
        ends = pd.concat([risk.table, risk.total.to_frame().T])
        covered = ((ends["lower"] <= true_premiums) & (true_premiums <= ends["upper"])).to_numpy()
        rows[method] = {
            "contracts covered": covered[:-1].mean(),
            "book covered": float(covered[-1]),
            "1-in-100 exceeded": TRUE_LAW.sf(
                predictive_level(margin, X["A"], method, resamples, rng)
            ),
            "refits failed": risk.n_failed / resamples,
        }
    return pd.DataFrame(rows).T


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=100, help="synthetic records")
    parser.add_argument("--resamples", type=int, default=59, help="for each bootstrap")
    parser.add_argument("--jobs", type=int, default=1, help="trials to run at once")
    options = parser.parse_args(argv)

    truth = Portfolio(TRUTH, BOOK, LOAD).price()
    true_premiums = np.append(truth.table["premium"], truth.total["premium"])
    trials = Parallel(options.jobs)(
        delayed(trial)(seed, options.resamples, true_premiums) for seed in range(options.trials)
    )
    by_method = (100 * pd.concat(trials)).groupby(level=0, sort=False)
    table = by_method.mean().map("{:.2f}".format) + by_method.sem().map(" ± {:.2f}".format)
    print(f"Percent, with standard errors, over {options.trials} trials of {YEARS} years")
    print(table.replace("nan ± nan", "").to_string())


if __name__ == "__main__":
    main()
