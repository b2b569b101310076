import pytest

import maxstable as ms


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The folder of the synthetic sheet and daily records."""
    folder = tmp_path_factory.mktemp("example")
    ms.datasets.write_example(folder)
    return folder
