"""Files of format version 2, fitted to synthetic data, still give the figures that they gave.

Neither the files nor the figures may ever be rewritten.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import maxstable as ms
from maxstable.storage.schema import RECORDS

FOLDER = Path(__file__).with_name("version_2")

INTEGRATED = [13.1180566, 7.04167996, 9.65128047, 13.6384203]
SIMULATED = [12.8, 37.94]
GROSS_PREMIUMS = [32.87, 14.36, 21.11, 15.71, 26.99, 63.38]
#: Two expected payouts, their covariance and the first premium, as release 0.2.0 priced them.
FIGURES = {
    "brown_resnick": [66.5909407, 18.7371977, 14095.47, 115.119187],
    "extremal_t": [66.5909407, 18.7371977, 13172.2165, 114.986174],
    "smith": [66.5909407, 18.7371977, 14024.5305, 115.108903],
    "independent": [66.5909407, 18.7371977, 0.0, 113.387616],
    "custom": [73.5345628, 36.0345807, 1819.7832, 118.352598],
}


class GumbelMargin(ms.Margin):
    def estimate(self, X):
        scale = X.std() * np.sqrt(6) / np.pi
        return pd.DataFrame({"loc": X.mean() - np.euler_gamma * scale, "scale": scale})

    def distribution(self, estimates, year):
        return stats.gumbel_r(estimates["loc"], estimates["scale"])


class Clayton(ms.CopulaFamily):
    theta: float | None = ms.parameter(lower=0, upper=10)

    def cdf(self, u, v, rho):
        return (u**-self.theta + v**-self.theta - 1) ** (-1 / self.theta)

    def logpdf(self, u, v, rho):
        inner = (1 + 2 * self.theta) * np.log(self.cdf(u, v, rho))
        return np.log1p(self.theta) + inner - (1 + self.theta) * np.log(u * v)

    def sample(self, n, rho, rng):
        frailty = rng.gamma(1 / self.theta, size=(n, 1))
        return (1 + rng.exponential(size=(n, len(rho))) / frailty) ** (-1 / self.theta)


@pytest.mark.filterwarnings("ignore::maxstable.exceptions.PricingWarning")
def test_a_book_of_every_kind_opens_whole():
    table = ms.load(FOLDER / "perils.json").price(2022).table
    assert table["expected_payout"][:4].tolist() == pytest.approx(INTEGRATED, 1e-6)
    # Seeded years may change between releases; these have a standard error under 1%.
    assert table["expected_payout"][4:].tolist() == pytest.approx(SIMULATED, 0.03)
    assert table["gross_premium"].tolist() == pytest.approx(GROSS_PREMIUMS, 0.03)
    assert table.loc["steps", "client"] == "Orchard"


@pytest.mark.parametrize("name", FIGURES)
def test_each_family_and_a_users_own_classes_keep_their_prices(name):
    pricing = ms.load(FOLDER / f"{name}.json", classes=[GumbelMargin, Clayton]).price()
    table, covariance = pricing.table, pricing.covariance.iloc[0, 1]
    found = [*table["expected_payout"], covariance, table["premium"].iloc[0]]
    assert found == pytest.approx(FIGURES[name], rel=1e-6, abs=1e-9)


def test_every_record_is_in_a_frozen_file():
    texts = [path.read_text(encoding="utf-8") for path in FOLDER.parent.glob("version_*/*.json")]
    assert set(RECORDS) <= set(re.findall(r'"record": "(\w+)"', "".join(texts)))
