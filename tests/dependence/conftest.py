import numpy as np
import pandas as pd
import pytest

import maxstable as ms

FAMILIES = {
    "schlather": lambda sites: ms.SchlatherProcess(sites, ms.WhittleMatern(3, 1)),
    "smith": lambda sites: ms.SmithProcess(sites, [[6, 2], [2, 4]]),
    "brown-resnick": lambda sites: ms.BrownResnickProcess(sites, ms.PowerVariogram(3, 1)),
    "extremal-t": lambda sites: ms.ExtremalTProcess(sites, ms.PoweredExponential(8, 1.2), dof=3),
}


@pytest.fixture(scope="session")
def sites():
    points = np.random.default_rng(0).uniform(0, 10, (12, 2))
    return pd.DataFrame(points, columns=["x", "y"], index=[f"0{k:02}" for k in range(12)])


@pytest.fixture(params=FAMILIES)
def truth(request, sites):
    """Each family, with every parameter given."""
    return FAMILIES[request.param](sites)


@pytest.fixture
def blank(truth):
    """The same family, with its parameters left to estimate."""
    kinds = {
        name: type(model)()
        for name, model in truth.get_params(deep=False).items()
        if name in ("correlation", "variogram")
    }
    return type(truth)(truth.sites, **kinds)


@pytest.fixture(scope="session")
def frechet(sites):
    """Synthetic Brown-Resnick years."""
    return FAMILIES["brown-resnick"](sites).sample(120, random_state=1)


@pytest.fixture(scope="session")
def midwest(data_dir):
    frechet = pd.read_csv(data_dir / "midwest/frechet.csv", index_col=0)
    sites = pd.read_csv(data_dir / "midwest/sites.csv", index_col=0)
    return frechet, sites.rename(columns={"lon": "x", "lat": "y"})
