"""Whatever a file holds, the outcome is a table or our own error."""

import gzip
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maxstable import InputError, read_contracts, read_daily, read_maxima, read_sites
from maxstable.io.numerals import parse_number

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.DataWarning")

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
]
WORDS = "year site date day element unit tmax lat strike 0000 2001-01 -9999 NA 1,000 1e308 1e999"
PIECES = st.sampled_from([*",;\t \n\r\"'#=-.0:/()\0²٣é\ufeff", "", "9" * 30, *WORDS.split()])
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), PIECES), min_size=1, max_size=4)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "table.csv"


def read_or_refuse(read, path, content):
    path.write_bytes(content)
    with suppress(InputError):
        result = read(path)
        assert len(result)
        if isinstance(result, pd.DataFrame):
            assert not np.isinf(result.select_dtypes("number").to_numpy()).any()


@pytest.mark.parametrize(("read", "text"), SAMPLES, ids=range(len(SAMPLES)))
@settings(max_examples=80)
@given(edits=EDITS)
def test_damaged_files(path, read, text, edits):
    for place, length, piece in edits:
        start = int(place * len(text))
        text = text[:start] + piece + text[start + length :]
    read_or_refuse(read, path, text.encode())


@pytest.mark.parametrize("read", [read_maxima, read_sites, read_contracts, read_daily])
@given(
    opening=st.sampled_from(
        [b"", b"\xff\xfe", b"PK\3\4", b"BZh", b"\xfd7zXZ", gzip.compress(b"")[:10]]
    ),
    rest=st.binary(max_size=200),
)
def test_arbitrary_bytes(path, read, opening, rest):
    read_or_refuse(read, path, opening + rest)


@given(st.floats(-1e12, 1e12))
def test_numbers_read_back_in_either_convention(number):
    english = f"{number:,.2f}"
    assert parse_number(repr(number), ".") == number
    assert parse_number(f"${english}", ".") == round(number, 2)
    assert parse_number(english.translate(str.maketrans(",.", ".,")) + " €", ",") == round(
        number, 2
    )
