import numpy as np
import pandas as pd
import pytest
from scipy.stats import genextreme


@pytest.fixture(scope="session")
def draw():
    """Synthetic maxima from SciPy's sampler, ending in 2020; parameters broadcast."""

    def draw(years=60, sites=3, location=100.0, scale=3.0, shape=-0.1, seed=0):
        values = genextreme.rvs(
            -np.asarray(shape),
            location,
            scale,
            (years, sites),
            random_state=np.random.default_rng(seed),
        )
        names = [f"S{k}" for k in range(sites)]
        return pd.DataFrame(values, pd.RangeIndex(2021 - years, 2021, name="year"), names)

    return draw


@pytest.fixture(scope="session")
def phoenix(data_dir):
    return pd.read_csv(data_dir / "phoenix" / "maxima.csv", index_col=0)


@pytest.fixture(scope="session")
def midwest(data_dir):
    return pd.read_csv(data_dir / "midwest" / "maxima.csv", index_col=0)


@pytest.fixture(scope="session")
def us(data_dir):
    return pd.read_csv(data_dir / "us" / "maxima.csv", index_col=0)
