"""Tables of years by sites."""

import numpy as np
import pandas as pd
import pytest

from maxstable._core.blocks import as_blocks


def test_masked_and_nullable_values_are_missing():
    for X in (np.ma.masked_equal([1, -99], -99), pd.Series([1, None], dtype="Int64")):
        np.testing.assert_array_equal(as_blocks(X).values, [[1], [np.nan]])


@pytest.mark.parametrize("column", [["1", "M"], [True, False], pd.to_datetime(["2000", "2001"])])
def test_what_is_not_a_number_is_named_by_site_and_year(column):
    with pytest.raises(ValueError, match=r"site 'A', year 199\d"):
        as_blocks(pd.DataFrame({"A": column}, index=[1990, 1991]))
