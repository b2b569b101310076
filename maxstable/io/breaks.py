"""Read a table of the dates at which stations moved."""

import re

import numpy as np
import pandas as pd

from maxstable._core.typing import FilePath
from maxstable.io.dates import month_in, possible_dates
from maxstable.io.delimited import HeaderRule, read_table
from maxstable.io.files import InputFile, open_sources, read_one
from maxstable.io.names import ANY_SITE, DATE, ELEMENTS, element_code

_HEADER = HeaderRule(
    lambda keys: not (set(keys).isdisjoint(ANY_SITE) or set(keys).isdisjoint(DATE)),
    "the columns 'site' and 'date'",
)


def read_breaks(breaks: pd.DataFrame | FilePath) -> pd.DataFrame:
    """Return the columns ``site``, ``date``, ``element``, ``shift`` and ``factor``, checked."""
    if not isinstance(breaks, pd.DataFrame):
        return read_one(open_sources(breaks), _read_breaks)
    if breaks.empty:
        types = {
            "site": object,
            "date": "M8[s]",
            "element": object,
            "shift": float,
            "factor": float,
        }
        return pd.DataFrame(columns=list(types)).astype(types)
    # As text, a table gets the same checks as a file.
    text = breaks.to_csv(index=breaks.index.name is not None, float_format="%.9f")
    return _read_breaks(InputFile.of_text("The table of breaks", "", text))


def _read_breaks(source: InputFile) -> pd.DataFrame:
    table = read_table(source, _HEADER, source.decimal)
    date = table.column(DATE)
    days = table.mapped(date, _parse_date, "datetime64[s]")
    table.reject(np.isnat(days), date, "a date that reads only one way, such as 2019-06-01")
    sites = table.site_names(table.column(ANY_SITE))
    breaks = pd.DataFrame({"site": sites, "date": days, "element": ""})
    if (column := table.find(["element"])) is not None:
        breaks["element"] = table.mapped(column, element_code, object)
        read = [code for code, element in ELEMENTS.items() if not element.mean_of]
        table.reject(~breaks["element"].isin(["", *read]), column, f"one of {', '.join(read)}")
    for name in "shift", "factor":
        column = table.find([name])
        breaks[name] = np.nan if column is None else table.numbers([column])[:, 0]
    if column is not None:
        table.reject((breaks["factor"] <= 0).to_numpy(), column, "a number above 0")
    table.check()
    return breaks


def _parse_date(text: str) -> str:
    """Return a date in ISO 8601, or ``NaT``. A month, as the warnings give it, is its first day."""
    days = set(possible_dates(text).values()) if re.search(r"\d{4}", text) else set()
    if not days and (month := month_in(text)):
        return f"{month}-01"
    return days.pop() if len(days) == 1 else "NaT"
