import shutil

import pytest

import maxstable as ms


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The folder of the synthetic sheet and daily records."""
    folder = tmp_path_factory.mktemp("example")
    ms.datasets.write_example(folder)
    return folder


@pytest.fixture(scope="session")
def three_stations(example, tmp_path_factory):
    """A folder with some of the daily records, for tests that need no large network."""
    folder = tmp_path_factory.mktemp("daily")
    for name in ("Alba", "Duna", "Encina", "sites"):
        shutil.copy(example / "daily" / f"{name}.csv", folder)
    return folder
