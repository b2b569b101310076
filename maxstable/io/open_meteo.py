"""Open-Meteo's downloads: a table of places, then one for each time step that was ordered."""

import re

import pandas as pd

from maxstable.io.delimited import read_table
from maxstable.io.headers import HeaderRule
from maxstable.io.places import place_name, read_coordinates
from maxstable.io.source import Source

_OPENING = re.compile(
    r"\W*(location_id\W+)?latitude\W+longitude\b.*\n(?:[^a-z\n].*\n|\n)+\W?(location_id\W+)?time\b"
)
_NEXT_TABLE = re.compile(r'(?<=\n)(?="?(?:location_id\W+)?time\b)')
_PLACES = HeaderRule(lambda keys: "latitude" in keys, "the places")


def is_open_meteo(source: Source) -> bool:
    """Whether `source` is such a download."""
    return bool(_OPENING.match(source.head[:100_000]))


def places_and_tables(source: Source, decimal: str | None) -> tuple[pd.DataFrame, list[Source]]:
    """The places by their number in the file, each with a ``site``, and the tables that follow.

    The numbers start at 0 in each download, so places that have one are named by their coordinates.
    """
    parts, row = [], 1
    for text in _NEXT_TABLE.split(source.text):
        parts.append(Source.of_text(source.name, source.stem, text, row))
        row += text.count("\n")
    table = read_table(parts[0], _PLACES, decimal)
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
    sites = [place_name(list(axes), *point) for point in places[list(axes)].to_numpy()]
    return places.assign(site=sites).set_axis(table.texts(number)), parts[1:]
