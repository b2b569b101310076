import matplotlib
import pytest
from matplotlib.figure import Figure

import maxstable as ms
from maxstable.datasets import make_book

matplotlib.use("agg")


@pytest.fixture
def ax():
    return Figure().add_subplot()


@pytest.fixture(scope="session")
def synthetic():
    return make_book(n_years=60, n_sites=6)


@pytest.fixture(scope="session")
def book(synthetic):
    process = ms.SchlatherProcess(synthetic.sites, ms.WhittleMatern(smooth=1))
    model = ms.MaxStableModel(ms.GEVMargin(shape=-0.1), process)
    return ms.Portfolio(model, synthetic.contracts, ms.VarianceLoad(1e-4)).fit(synthetic.maxima)


@pytest.fixture(scope="session")
def risk(book, synthetic):
    return book.bootstrap(synthetic.maxima, n_resamples=4, confidence=0.5, random_state=0)
