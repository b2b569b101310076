"""Reading where the sites are."""

import math
from typing import Any

import pandas as pd

from maxstable._core.typing import FilePath
from maxstable.io import names
from maxstable.io.delimited import Header, read_table
from maxstable.io.numerals import is_missing, parse_number
from maxstable.io.source import open_sources
from maxstable.io.station_lists import read_station_list

_AXES = {
    "lon": names.LONGITUDE,
    "lat": names.LATITUDE,
    "x": ("x", "easting"),
    "y": ("y", "northing"),
}


def read_sites(
    path: FilePath,
    *,
    sites: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read the sites' coordinates and covariates."""
    header = Header(lambda keys: bool({"lon", "x"} & set(keys)), "coordinates")
    (source,) = open_sources(path, encoding, sheet)
    table = read_station_list(source) or read_table(source, header, decimal)
    site = table.find(names.ANY_SITE) or 0
    frame = pd.DataFrame(
        index=pd.Index(names.match_sites(table.site_names(site), sites, table.name), name="site")
    )
    for column, title in enumerate(table.header):
        if column != site:
            numeric = all(
                is_missing(text) or not math.isnan(parse_number(text, "."))
                for text in table.cells[:, column]
            )
            frame[title] = table.numbers([column])[:, 0] if numeric else table.texts(column)
    table.check()
    return frame
