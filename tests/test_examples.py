"""The examples in the docstrings of public names run, and print what they say."""

import doctest
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import maxstable as ms

plt.switch_backend("agg")
NAMES = {name: getattr(module, name) for module in (ms, ms.datasets) for name in module.__all__}
del NAMES["datasets"]
SLOW = {"PricedSheet", "price_sheet", "value_in_season", "write_report", "write_workbook"}


@pytest.mark.filterwarnings(
    "ignore:.*seasons overlap or adjoin"
)  # The example book has such covers.
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in SLOW else []) for name in NAMES]
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = {"ms": ms, "np": np, "pd": pd, "Path": Path}
    test = doctest.DocTestParser().get_doctest(NAMES[name].__doc__, given, name, None, 0)
    assert test.examples
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed
    plt.close("all")
