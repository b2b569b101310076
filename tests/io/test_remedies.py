"""Following the option that a message suggests gives the right values, or a further message."""

import ast
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import maxstable.io
from maxstable import InputError, read_daily, read_maxima, read_sites
from maxstable._core import messages
from maxstable.io import files

HOURS = pd.date_range("2001-07-01", periods=48, freq="h")
RAIN = {"element": "PRCP"}


def days(header, *cells, row="2001-07-{:02},{}"):
    return "\n".join([header, *(row.format(*each) for each in enumerate(cells, 1))]) + "\n"


def hours(title, cell, spelling="%F %H:%M", without=()):
    rows = (f"{t:{spelling}},{cell(t)}\n" for n, t in enumerate(HOURS) if n not in without)
    return f"time,{title}\n{''.join(rows)}"


def grid(name, *values, **attributes):
    xarray = pytest.importorskip("xarray")
    times = pd.date_range("2001-07-01", periods=len(values))
    variable = (("time", "lat", "lon"), np.reshape(values, (-1, 1, 1)), attributes)
    return xarray.Dataset({name: variable}, {"time": times, "lat": [1.0], "lon": [2.0]})


def case(content, message, right, *, given=None, follow=None, reader=read_daily, then=None):
    """Without `follow`, the first option after `message` is passed just as the message has it.

    `right` is the first site's values, or their list with the date of the first. `then` is the
    further message that is due.
    """
    return pytest.param(content, given or {}, message, follow, right, reader, then, id=message)


NOAA = "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TMAX,TMAX_ATTRIBUTES"
NUMBERED = ",".join(f"{word}{day}" for word in "ab" for day in range(1, 32))
TWO_SHEETS = {"a": [["year", "A"], [2001, 1]], "b": [["year", "A"], [2001, 2]]}
CASES = [
    # Columns and headers.
    case(days("when,tmax", 30, 31), "holds the dates", [30, 31]),
    case(days("", 30, 31).lstrip(), "Name its columns", [30, 31]),
    case(
        "when,tmax\nJul 1 2001,30\n",
        "name one with date_column",
        [30],
        follow={"date_column": "when"},
    ),
    case(days("date,tmax_c,tmax_f", "30,86"), "choose one", [30]),
    case(days("date,prcp,T air x", "0,30"), "holds TMAX, pass", [30]),
    case(days("date,prcp", 2.5), "Ask for what it has", [2.5]),
    case(
        days("date,wind a,wind b", "1,2"), "Say which one", [2], follow={"value_column": "wind b"}
    ),
    case(days("date,temperature", 30, 31), "may be a mean", [30, 31]),
    case(days("date,element,value", "temperature,30"), "one 'value' a day", [30]),
    case(
        f"year,month,{NUMBERED}\n2001,7,{'1,' * 31}{'2,' * 30}2\n",
        "a column for each day of 'a', 'b'",
        [2] * 31,
        follow={"value_column": "b"},
    ),
    case(
        "date,place,tmax\n2001-07-01,A,30\n2001-07-01,B,31\n",
        "several sites",
        [30],
        follow={"site_column": "place"},
    ),
    # Dates.
    case("date,tmax\n01/07/2001,30\n", "Settle it", ("2001-07-01", [30])),
    case("date,tmax\n37073,30\n", "confirm it", ("2001-07-01", [30])),
    case(
        "date,tmax\n01/07/01,30\n",
        "a date_format= such as '%d/%m/%y'",
        ("2001-07-01", [30]),
        follow={"date_format": "%d/%m/%y"},
    ),
    case(
        {"a": [["date", "tmax"], ["01/07/2001", 30], [pd.Timestamp("2001-07-02"), 31]]},
        "the month first",
        ("2001-07-01", [30, 31]),
    ),
    case(
        "year,měsíc,day,tmax\n2001,7,1,30\n".encode("cp852"),
        "garbled",
        ("2001-07-01", [30]),
        follow={"encoding": "cp852"},
    ),
    # Encodings, decimal marks, sheets and sizes.
    case(days("date,Омск", 30).encode("cp1251"), "Name its encoding", [30]),
    case(
        days("date,Ťrnava", 30).encode("cp1250"),
        "name its encoding",
        [30],
        follow={"encoding": "cp1250"},
    ),
    case("date;tmax\n2001-07-01;30.125\n", "it needs", [30.125]),
    case(TWO_SHEETS, "one sheet", [2], follow={"sheet": "b"}, reader=read_maxima),
    # Units.
    case(
        days("date,tmax", 305, 312),
        "'0.1 C' for tenths",
        [30.5, 31.2],
        follow={"source_units": "0.1 C"},
    ),
    case(days("date,tmax", 305.5), "such as 'K';", [305.5], follow={"source_units": "K"}),
    case(
        days("date,tmax (C)", 95.5, 96),
        "the true one with source_units=;",
        [95.5, 96],
        follow={"source_units": "F"},
        then="states C, but was read as",
    ),
    case(days("date,tmax (grad)", 30), "not a known unit", [30], follow={"source_units": "C"}),
    case(
        days("date,tmax", 30),
        "does not state",
        [86],
        given={"units": "F"},
        follow={"source_units": "C"},
    ),
    case(
        days("date,STATION,PRCP", "A,0", "A,125"),
        "looks like tenths",
        [0, 12.5],
        given=RAIN,
        follow={"source_units": "0.1 mm"},
    ),
    case(
        days(NOAA, 104, 99, row="USW00099001,2001-07-{:02},1,2,3,A,{},"),
        "in tenths or in whole units",
        [104, 99],
        follow={"source_units": "F"},
    ),
    case(
        [days("date,A (C)", 30), "date,A (F)\n2001-07-02,95\n"],
        "Choose units=",
        [30, 35],
        follow={"units": "C"},
    ),
    case(
        [days("date,A (C)", 30), "date,A\n2001-07-02,35\n"],
        "Say what is unstated",
        [30, 35],
        follow={"source_units": "C"},
    ),
    # Missing values.
    case(
        days("date,rain", 0, "averiado", 2),
        "marks a missing",
        [0, np.nan, 2],
        given=RAIN,
        follow={"na_values": "averiado"},
    ),
    case(days("date,rain", 0, 5555, 2.5), "To leave them out", [0, np.nan, 2.5], given=RAIN),
    case(days("date,rain", 1, "", 2, "", 3), "means no rain", [1, 0, 2, 0, 3], given=RAIN),
    case(days("date,rain", 1, "-", 2, "-", 3), "hardly any is 0", [1, 0, 2, 0, 3], given=RAIN),
    case(
        "date,rain\n2001-07-01,1\n2001-07-03,2\n2001-07-05,3\n",
        "an empty cell",
        [1, np.nan, 2, np.nan, 3],
        given=RAIN,
        then="add them to the file",
    ),
    case(
        hours("rain", lambda t: t.day / 2 if t.hour in (5, 9) else ""),
        "No reading is 0",
        [1, 2],
        given=RAIN,
    ),
    # Hours and time zones.
    case(hours("temp", lambda t: t.hour, "%FT%H:%MZ"), "confirm with", [23, 23]),
    case(
        "time,tmax\n2001-06-30T22:00Z,30\n",
        "stamped with a time in UTC",
        ("2001-07-01", [30]),
        follow={"time_zone": "Europe/Madrid"},
    ),
    case(
        hours("temp", lambda t: t.hour),
        "local already",
        [23, 23],
        given={"time_zone": "UTC"},
        follow={"time_zone": None},
    ),
    case(
        hours("rain", lambda t: t.hour % 2, without=[2]),
        "keep such days",
        [12, 12],
        given=RAIN,
        follow={"day_coverage": 0.9},
    ),
    case(
        hours("rain", lambda t: 5 * (t.day == 1 and t.hour == 3), "%F %H:53", without=[30])
        + "2001-07-01 03:20,4\n",
        "set day_coverage",
        [5, 0],
        given=RAIN,
        follow={"day_coverage": 0.9},
        then="the hour's rain so far",
    ),
    case(
        hours("rain", lambda t: t.hour % 2) + "2001-07-01 03:20,4\n",
        "day_coverage= below 1",
        [16, 12],
        given=RAIN,
        follow={"day_coverage": 0.9},
        then="too much if they overlap",
    ),
    case(
        hours("rain", lambda t: t.hour % 2) + "2001-07-01 03:20,4\n",
        "To leave such days missing",
        [12],
        given=RAIN | {"day_coverage": 0.9},
        follow={"day_coverage": None},
        then="were left missing",
    ),
    # Grids.
    case(lambda: grid("x", 30), "say which one", [30], follow={"value_column": "x"}),
    case(lambda: grid("rain", 3), "change element", [3], follow=RAIN),
    case(lambda: grid("tas", 30), "all the same", [30]),
    case(
        lambda: grid("tp", 0.001, units="m", cell_methods="time: mean"),
        "mean of hourly totals",
        [0.024],
        given=RAIN,
        then="was read as source_units='m/h'",
    ),
    case(
        lambda: grid("pr", 3, units="mm", cell_methods="time: mean"),
        "if it is the whole",
        [3],
        given=RAIN,
    ),
    # Maxima and sites.
    case(
        "year,day,x\n2001,5,30\n",
        "column of maxima",
        [30],
        follow={"value_column": "x"},
        reader=read_maxima,
    ),
    case("an,A\n2001,30\n", "year_column", [30], follow={"year_column": "an"}, reader=read_maxima),
    case(
        "year,place,value\n2001,1,30\n2001,2,31\n",
        "site_column",
        [30],
        follow={"site_column": "place"},
        reader=read_maxima,
    ),
    case(
        "site,year,a,b\nA,2001,30,31\n",
        "value_column",
        [31],
        follow={"value_column": "b"},
        reader=read_maxima,
    ),
    case(
        "place,lon,lat\nA,1,2\nB,3,4\n",
        "names the sites",
        [1, 3],
        follow={"site_column": "place"},
        reader=read_sites,
    ),
]
#: Functions that name an option without suggesting it.
NO_SUGGESTION = {"_parse_with_format", "with_source_unit", "read_sites"}


def outcome(reader, source, options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = reader(source, **options)
        except InputError as error:
            return None, str(error)
    return table, " ".join(str(warning.message) for warning in caught)


@pytest.fixture
def source_of(write, workbook):
    def save(content):
        if isinstance(content, list):
            return [write(text, f"{n}.csv") for n, text in enumerate(content)]
        if isinstance(content, dict):
            return workbook(**content)
        return content() if callable(content) else write(content)

    return save


@pytest.mark.parametrize(
    ("content", "given", "message", "follow", "right", "reader", "then"), CASES
)
def test_following_a_message(source_of, content, given, message, follow, right, reader, then):
    source = source_of(content)
    _, said = outcome(reader, source, given)
    assert message in said
    if follow is None:
        name, value = re.search(r"(\w+)=('.*?'|\[.*?\]|True)", said[said.index(message) :]).groups()
        follow = {name: ast.literal_eval(value)}
    assert all(f"{name}=" in said for name in follow)
    table, said = outcome(reader, source, given | follow)
    assert then in said if then else said == ""
    if isinstance(right, tuple):
        assert table.index[0] == pd.Timestamp(right[0])
        right = right[1]
    np.testing.assert_allclose(table.iloc[:, 0], right)


@pytest.mark.parametrize(
    "part", [{"sites": ["A"]}, {"years": (2001, 2001)}, {"box": (0, 0, 1.5, 1.5)}]
)
def test_a_part_of_a_table_that_is_too_large(write, monkeypatch, part):
    rows = [f"A,1,1,2001-07-0{day},30" for day in (1, 2)]
    rows += [f"B,2,2,2010-07-{day:02},20" for day in range(1, 31)]
    paths = [write("\n".join(["site,lon,lat,date,tmax", *rows]))]
    monkeypatch.setitem(files.LIMITS, "cells", 500)
    assert f"{next(iter(part))}=" in outcome(read_daily, paths, {})[1]
    assert read_daily(paths, **part)["A"].tolist() == [30, 30]


def test_every_function_that_suggests_an_option_has_a_case(source_of, monkeypatch):
    pytest.importorskip("xarray")
    due, met = set(), {"_suggest_selection_if_too_large", *NO_SUGGESTION}
    for path in Path(maxstable.io.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(text := path.read_text(encoding="utf-8"))):
            lines = (
                text.split("\n")[node.lineno - 1 : node.end_lineno]
                if isinstance(node, ast.FunctionDef)
                else []
            )
            if re.search(r"\b(option|alternative)\(", " ".join(lines)):
                due.add(node.name)

    class Flags:
        def get(self):
            frame = sys._getframe()
            while frame.f_globals["__name__"] in (__name__, messages.__name__) and frame.f_back:
                frame = frame.f_back
            met.add(frame.f_code.co_name)

    monkeypatch.setattr(messages, "_flags", Flags())
    for content, given, _, _, _, reader, _ in (each.values for each in CASES):
        outcome(reader, source_of(content), given)
    assert len(due) > 20
    assert due - met == set()
