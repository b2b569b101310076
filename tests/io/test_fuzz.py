"""Whatever a file holds, the outcome is a table or our own error."""

import gzip
import os
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maxstable import InputError, block_totals, read_contracts, read_daily, read_maxima, read_sites
from maxstable.io.delimited import TableLayout, TableSubset, split_table
from maxstable.io.files import InputFile
from maxstable.io.table import parse_number

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.DataWarning")

EXAMPLES = int(os.environ.get("MAXSTABLE_FUZZ", 40))  # For each sample.
OPEN_METEO = (
    "location_id,latitude,longitude,utc_offset_seconds\n0,1,2,3600\n\n"
    "location_id,time,temperature_2m_max (°C)\n0,2001-07-01,5\n"
)
HOURS = "time,temp,rain\n" + "".join(
    f"2001-07-01T{h:02}:00Z,{h},{h % 4}\n" for h in range(0, 24, 6)
)
GHCN_RAIN = ("1,PRCP,5", "3,MDPR,90", "3,DAPR,2")


def rain_total(path):
    return block_totals(read_daily(path, "PRCP"), ("07-01", "07-04"), min_coverage=0)


SAMPLES = [
    (read_maxima, "year,A,B\n1998,101.5,99\n1999,NA,100\n"),
    (read_maxima, "site;year;value\nA;1998;101,5\nB;1997/98;99\n"),
    (read_maxima, "site\t1998\t1999\nA\t1\t2\n"),
    (read_sites, "site,lon,lat,elevation,soil\nA,-97.5,40:30:00,5,clay\nB,8E,47.5,,sand\n"),
    (read_sites, "USC00990001  40.5000 -100.2500  100.0 NE SYNTHETIC\n" * 2),
    (read_contracts, "name,site,type,strike,limit,tick,max_payout\na,A,capped,100,110,$5,50\n"),
    (read_daily, 'station,date,tmax (C),tmax_attributes\nA,13/02/2001,5,",,W"\nB,14/02/2001,6,\n'),
    (read_daily, "year month day A B\n2001 7 1 30 31\n2001 7 2 NA 32\n"),
    (read_daily, "ZZ000099001,20010701,TMAX,356,,,E,\nZZ000099001,20010702,TMAX,300,,I,E,\n"),
    (read_daily, f"USC00990001200107TMAX{'  356  6' * 31}\n" * 2),
    (read_maxima, '"Year" "A"\n"1" 1998 4.5\n"2" 1999 5\n"Mean" NA 4.75\n'),
    (read_sites, "id,lat,lon,date\n1,1,2,2001-07-01\n2,1,3,2001-07-01\n3,1,2,2001-07-02\n"),
    (read_sites, OPEN_METEO),
    (read_daily, OPEN_METEO),
    (read_daily, "hi: Max temperature (C)\nyear,doy,hi,hi\n,,F,flag\n2001,60,5,1\nTotal,,5,\n"),
    (read_daily, "date,tmax\n37085,30.5\n37086.5,31\n"),
    (read_daily, f"year,month,{','.join(map(str, range(1, 32)))}\n2001,7{',5' * 31}\n"),
    (partial(read_daily, time_zone="Europe/Madrid", day_coverage=0), HOURS),
    (partial(read_daily, element="PRCP", day_start=9, day_coverage=0), HOURS),
    (partial(read_daily, columns=["site", "date", "tmax"]), "A,2001-07-01,5\nB,2001-07-01,6\n"),
    (
        partial(read_daily, sites=["a"], years=(2001, 2001)),
        "site,date,tmax\nA,20010701,5\nB,20020701,6\n",
    ),
    (rain_total, "date,rain,ob_day_cnt\n2001-07-01,1,1\n2001-07-03,9,2\n2001-07-04,0,1\n"),
    (rain_total, "Indicativo;fecha;prec\n1;2001-07-01;Ip\n1;2001-07-02;Acum\n1;2001-07-03;9,5\n"),
    (rain_total, "".join(f"ZZ000099001,2001070{row},,,E,\n" for row in GHCN_RAIN)),
]
WORDS = "year site date day element unit tmax lat strike 0000 2001-01 -9999 NA 1,000 1e308 1e999"
WORDS += " hour 24:00 +02:00 Total"
PIECES = st.sampled_from([*",;\t \n\r\"'#=-.0:/()\0²٣é\ufeff", "", "9" * 30, *WORDS.split()])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES), min_size=1, max_size=4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table.csv"


def damaged(text, edits):
    for place, length, piece in edits:
        start = int(place * len(text))
        text = text[:start] + piece + text[start + length :]
    return text


def read_or_refuse(read, path, content):
    path.write_bytes(content)
    with suppress(InputError):
        result = read(path)
        assert len(result)
        if isinstance(result, pd.DataFrame):
            assert not np.isinf(result.select_dtypes("number").to_numpy()).any()


@pytest.mark.parametrize(("read", "text"), SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=EXAMPLES)
@given(edits=EDITS)
@pytest.mark.slow
def test_damaged_files(path, read, text, edits):
    read_or_refuse(read, path, damaged(text, edits).encode())


@pytest.mark.parametrize("read", [read_maxima, read_sites, read_contracts, read_daily])
@given(
    opening=st.sampled_from(
        [
            b"",
            b"\xff\xfe",
            b"PK\3\4",
            b"BZh",
            b"year,\xce\xec\xf1",
            b"\xfd7zXZ",
            gzip.compress(b"")[:10],
        ]
    ),
    rest=st.binary(max_size=200),
)
def test_arbitrary_bytes(path, read, opening, rest):
    read_or_refuse(read, path, opening + rest)


@given(edits=EDITS)
@settings(max_examples=EXAMPLES)
def test_the_quick_way_through_a_table_agrees_with_the_careful_one(edits):
    text = damaged('2001-07-01,"a, b",5\n2001-07-02, c ,6\n2001-07-03,,"7"\n', edits)
    source = InputFile.of_text("table", "table", text)
    layout = TableLayout(0, 0, ",", ["date", "site", "tmax"])

    def outcome(dates):
        try:
            table = split_table(source, layout, subset=TableSubset(dates=dates))
        except InputError as error:
            return str(error)
        return table.cells.tolist(), table.rows.tolist(), table.lengths.tolist()

    assert outcome(dates=0) == outcome(dates=None)


@given(st.floats(-1e12, 1e12))
def test_numbers_read_back_in_either_convention(number):
    english = f"{number:,.2f}"
    assert parse_number(repr(number), ".") == number
    assert parse_number(f"${english}", ".") == round(number, 2)
    assert parse_number(english.translate(str.maketrans(",.", ".,")) + " €", ",") == round(
        number, 2
    )
