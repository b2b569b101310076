"""Read a client's losses by year."""

import pandas as pd

from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.delimited import HeaderRule, read_table
from maxstable.io.files import open_sources, read_one
from maxstable.io.maxima import YEAR_KEYS, read_years
from maxstable.io.table import SCALE_IN_TITLE


def read_losses(
    path: FilePath,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """Read a table with a column of years and one of money. An empty cell is NaN."""
    header = HeaderRule(lambda keys: any(key in YEAR_KEYS for key in keys), "a 'year' column")
    sources = open_sources(path, encoding, sheet)
    table = read_one(sources, lambda source: read_table(source, header, decimal))
    year = table.column(YEAR_KEYS)
    table = table.trimmed(year, of_sites=False)
    others = [k for k, key in enumerate(table.keys) if k != year and key not in names.REMARKS]
    columns = [k for k in others if table.keys[k].startswith("loss")] or others
    if len(columns) != 1:
        raise InputError(
            f"{table.name} has the columns {listing(table.header)}. It needs one column of "
            "losses, titled 'loss'."
        )
    years, losses = read_years(table, year), table.numbers(columns, money=columns)[:, 0]
    table.check()
    if SCALE_IN_TITLE.search(title := table.header[columns[0]]):
        warn(
            "data.money-title",
            f"{table.name}: the numbers under {title!r} are read as they stand, whatever the title "
            "says. Write the losses in full, like the payouts.",
        )
    return pd.Series(losses, pd.Index(years, name="year"), name="loss")
