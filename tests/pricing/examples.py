"""Models and users' contracts that the pricing tests share."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from maxstable import (
    BrownResnickProcess,
    CappedContract,
    Contract,
    FlatContract,
    GEVMargin,
    MaxStableModel,
    PoweredExponential,
    PowerVariogram,
    ProportionalContract,
    SchlatherProcess,
)

SITES = pd.DataFrame({"x": [0.0, 1.0, 0.0, 4.0], "y": [0.0, 0.0, 2.0, 3.0]}, index=list("ABCD"))

BOOK = [
    FlatContract("A", strike=104, payout=1000, name="flat"),
    CappedContract("B", strike=102, limit=107, tick=300, name="layer"),
    ProportionalContract("C", strike=103, tick=200, name="call"),
    ProportionalContract("A", strike=99, tick=150, direction="below", name="put"),
]

#: For a test that prices the whole of `BOOK` under fitted maxima.
WITH_A_PUT = pytest.mark.filterwarnings("ignore:The table is taken to hold maxima")


def schlather():
    return SchlatherProcess(SITES, PoweredExponential(range=3, smooth=1))


def known_model(shape=-0.1, process=None, **options):
    return MaxStableModel(GEVMargin(100, 2, shape, **options), process or schlather())


def unfitted_model(**options):
    return MaxStableModel(
        GEVMargin(**options), BrownResnickProcess(SITES, PowerVariogram(smooth=1))
    )


def synthetic_maxima(n_years=60, seed=0, trend=0.0):
    process = BrownResnickProcess(SITES, PowerVariogram(range=3, smooth=1))
    frechet = process.sample(n_years, random_state=seed).to_numpy()
    years = pd.RangeIndex(2025 - n_years, 2025, name="year")
    drift = trend * (years.to_numpy() - 2025)[:, None]
    return pd.DataFrame(100 + drift + 2 * (frechet**-0.1 - 1) / -0.1, years, SITES.index)


def scipy_distribution(shape):
    return stats.genextreme(-shape, loc=100, scale=2)


class Stepped(Contract):
    """Undecorated, and declares nothing."""

    steps: tuple
    payout: float

    def payoff(self, index):
        return self.payout * np.searchsorted(self.steps, index, side="right")


@attrs.frozen(kw_only=True)
class Collar(Contract):
    """Decorated: a call bought and a put sold."""

    put: float
    call: float

    def payoff(self, index):
        return 100 * (np.maximum(index - self.call, 0) - np.maximum(self.put - index, 0))

    def breakpoints(self):
        return self.put, self.call


class Formula(Contract):
    """Any payoff, with no field from which its breaks could be guessed."""

    function: object

    def payoff(self, index):
        return self.function(index)
