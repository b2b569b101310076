import json
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real records and reference values."""
    folder = os.environ.get("MAXSTABLE_DATA")
    if not folder:
        pytest.skip("MAXSTABLE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def reference(data_dir):
    return json.loads((data_dir / "reference.json").read_text())
