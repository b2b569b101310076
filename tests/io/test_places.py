"""Reading only some sites, a box or some years, from synthetic files."""

import gzip

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_daily, read_sites
from maxstable.io import delimited
from maxstable.io import files as source
from maxstable.io.files import LIMITS

SITES = [f"ZZ00009900{n}" for n in range(5)]
DAYS = pd.date_range("1997-12-01", "2002-01-31", freq="20D", name="date")
TENTHS = pd.DataFrame(np.arange(len(DAYS) * 5).reshape(-1, 5), DAYS, SITES)
WANTED = {"sites": [SITES[3], SITES[1]], "years": (1999, 1999)}
EXPECTED = TENTHS.loc["1999", WANTED["sites"]] / 10


@pytest.fixture(params=["by year", "quoted", "ragged", "wide", "fixed width"])
def text(request, month_line):
    cells = [(day, site, value) for (day, site), value in TENTHS.stack().items()]
    if request.param == "wide":
        return (TENTHS / 10).add_suffix(" (C)").to_csv()
    if request.param == "fixed width":
        return "".join(month_line(s, f"{d:%Y%m}", "TMAX", {d.day: v}) for d, s, v in cells)
    if request.param == "by year":
        return "".join(
            f"{s},{d:%Y%m%d},{e},{v},,,E,\n" for d, s, v in cells for e in ("TMAX", "SNOW")
        )
    end = "\n" if request.param == "quoted" else ",\n"
    return "site,note,date,tmax\n" + "".join(
        f'"{s}","a, b",{d:%F},{v / 10}{end}' for d, s, v in cells
    )


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_beyond_the_limits_gives_the_selected_part(write, monkeypatch, text, pack):
    path = write(pack(text.encode()))
    monkeypatch.setattr(source, "CHUNK_BYTES", 500)
    monkeypatch.setattr(delimited, "_CELLS_AT_A_TIME", 100)
    np.testing.assert_array_equal(read_daily(path).dropna(), TENTHS / 10)
    monkeypatch.setitem(LIMITS, "bytes", 2000)
    monkeypatch.setitem(LIMITS, "cells", 1200)
    with pytest.raises(InputError, match=r"more than 2,000 bytes.*sites=, box= or years="):
        read_daily(path)
    daily = read_daily(path, **WANTED).dropna()
    assert (list(daily), list(daily.index)) == (list(EXPECTED), list(EXPECTED.index))
    np.testing.assert_array_equal(daily, EXPECTED)


def test_a_fault_in_a_later_block_has_its_own_row_and_only_if_it_is_selected(write, monkeypatch):
    monkeypatch.setattr(source, "CHUNK_BYTES", 200)
    rows = [f"A,{day:%F},5\n" for day in pd.date_range("2001-01-01", periods=150)]
    path = write("".join(["Title\nsite,date,tmax\n", *rows, "B,2001-01-01,hot\n"]))
    with pytest.raises(InputError, match="row 153, column 'tmax'"):
        read_daily(path, sites=["B"])
    assert read_daily(path, sites=["A"]).shape == (150, 1)


def test_sites_take_the_users_spelling_and_absent_ones_warn(write):
    path = write("site,date,tmax\n007,2001-07-01,5\nGENEVA,2001-07-01,6\nC,2001-07-01,7\n")
    with pytest.warns(DataWarning, match="no reading of TMAX for 'Logan'"):
        daily = read_daily(path, sites=["Geneva", "Logan", "7"])
    assert daily.iloc[0].to_dict() == {"Geneva": 6, "7": 5}
    with pytest.raises(InputError, match="no valid reading of TMAX within years"):
        read_daily(path, years=(1990, 1991))


def test_a_box_takes_its_places_from_the_list_of_stations(
    write, tmp_path, month_line, station_line
):
    for site in SITES[:3]:
        write(month_line(site, 200107, "TMAX", {1: 300}), f"{site}.dly")
    with pytest.raises(InputError, match="box needs coordinates"):
        read_daily(tmp_path, box=(170, 0, -170, 20))
    places = zip(SITES, [175, -170, 0], strict=False)
    write("".join(station_line(site, 10, lon) for site, lon in places), "ghcnd-stations.txt")
    assert list(read_daily(tmp_path, box=(170, 0, -170, 20))) == SITES[:2]
    assert list(read_sites(tmp_path, box=(-10, 0, 10, 20)).index) == SITES[2:3]


def test_too_many_stations_are_refused_long_before_the_last(write, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "cells", 365 * 120)
    for n in range(130):
        write("date,tmax\n2001-01-01,5\n2001-12-31," + ("6" if n < 110 else "bad"), f"{n:03}.csv")
    with pytest.raises(InputError, match="about 130 sites by 365 days"):
        read_daily(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box": (1, 2, 3)}, r"box must be \(west, south, east, north\)"),
        ({"box": (0, 50, 10, 40)}, "south before its north"),
        ({"years": 2001}, r"years must be \(first, last\)"),
        ({"years": (2001, 1999)}, "first before its last"),
    ],
)
def test_bad_selections(options, message):
    with pytest.raises(InputError, match=message):
        read_daily("unread.csv", **options)
