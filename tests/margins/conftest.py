import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtr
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


@pytest.fixture(scope="session")
def network():
    """Synthetic sites on a square, and chances that are uniform at each and share their years."""

    def network(years=50, sites=20, seed=0, reach=1.0):
        rng, names = np.random.default_rng(seed), [f"S{k}" for k in range(sites)]
        places = pd.DataFrame(rng.random((sites, 2)), names, ["x", "y"])
        correlation = np.exp(-cdist(places, places) / reach)
        scores = rng.standard_normal((years, sites)) @ np.linalg.cholesky(correlation).T
        return places, pd.DataFrame(ndtr(scores), pd.RangeIndex(2025 - years, 2025), names)

    return network
