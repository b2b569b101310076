"""Open-Meteo's downloads: a table of locations, then one table per time resolution."""

import re

import pandas as pd

from maxstable.io.delimited import read_table
from maxstable.io.headers import HeaderRule
from maxstable.io.places import coordinate_name, read_coordinates
from maxstable.io.source import InputFile

_OPEN_METEO_START = re.compile(
    r"\W*(location_id\W+)?latitude\W+longitude\b.*\n(?:[^a-z\n].*\n|\n)+\W?(location_id\W+)?time\b"
)
_OPEN_METEO_NEXT_TABLE = re.compile(r'(?<=\n)(?="?(?:location_id\W+)?time\b)')
_OPEN_METEO_HEADER = HeaderRule(lambda keys: "latitude" in keys, "the places")


def is_open_meteo(source: InputFile) -> bool:
    """Return whether `source` is a download from Open-Meteo."""
    return bool(_OPEN_METEO_START.match(source.head[:100_000]))


def split_open_meteo(
    source: InputFile, decimal: str | None
) -> tuple[pd.DataFrame, list[InputFile]]:
    """Return the locations, indexed by their number in the file, and the tables that follow.

    The numbers restart at 0 in each download, so a numbered location's ``site`` is named after
    its coordinates.
    """
    parts, row = [], 1
    for text in _OPEN_METEO_NEXT_TABLE.split(source.text):
        parts.append(InputFile.of_text(source.name, source.stem, text, row))
        row += text.count("\n")
    table = read_table(parts[0], _OPEN_METEO_HEADER, decimal)
    axes = {"lon": table.column(["longitude"]), "lat": table.column(["latitude"])}
    places = pd.DataFrame(read_coordinates(table, axes))
    for column, key in enumerate(table.keys):
        if key in ("elevation", "utcoffsetseconds", "timezone", "timezoneabbreviation"):
            is_text = key.startswith("timezone")
            values = table.texts(column) if is_text else table.readings([column])[:, 0]
            places[table.header[column].lower()] = values
    table.check()
    if (number := table.find(["locationid"])) is None:
        return places.head(1).assign(site=source.stem).set_axis([source.stem]), parts[1:]
    sites = [coordinate_name(list(axes), *point) for point in places[list(axes)].to_numpy()]
    return places.assign(site=sites).set_axis(table.texts(number)), parts[1:]
