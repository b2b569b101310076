"""Which part of a table is wanted."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.typing import Mask


@attrs.frozen
class Sieve:
    """By default it passes all, but for columns that are empty and have no title.

    Attributes
    ----------
    columns : list of int or None
        In order.
    tests : mapping
        For some of those columns, whether a row with this cell is wanted.
    selects : bool
        Whether the user has selected a part, so that the source may be of any size.
    dates : int or None
        A column that has a date or a year in every row, if there is one.
    is_note : callable
        Whether the cells of a line are no row at all, but units, a total or a footnote.
    most : int or None
        How many rows to stop after.
    """

    columns: Sequence[int] | None = None
    tests: Mapping[int, Callable[[str], bool]] = attrs.Factory(dict)
    selects: bool = False
    dates: int | None = None
    is_note: Callable[[Sequence[str]], bool] = lambda cells: False
    most: int | None = None

    def passing(self, cells: NDArray[Any], columns: Sequence[int]) -> Mask:
        """Which rows of `cells`, which has these of the table's columns, pass the tests."""
        passing = np.ones(len(cells), dtype=bool)
        for column, test in self.tests.items():
            codes, texts = pd.factorize(cells[passing, columns.index(column)])
            passing[passing] = np.array([test(text) for text in texts], dtype=bool)[codes]
        return passing
