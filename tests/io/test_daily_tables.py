"""Synthetic daily tables in the shapes that weather services and spreadsheets give them."""

import ast
import re
import zipfile

import pandas as pd
import pytest

from maxstable import DataWarning, InputError, read_daily, read_maxima, read_sites
from maxstable.io.names import element_of_title

JULY = {"2001-07-13": 30.5, "2001-07-14": 31.0, "2001-07-15": 29.0}
ROWS = "2001-07-13,30.5\n2001-07-14,31\n2001-07-15,29\n"


def readings(daily):
    (site,) = daily
    return {f"{day:%Y-%m-%d}": value for day, value in daily[site].dropna().items()}


def table(header, row):
    days = zip(pd.to_datetime(list(JULY)), JULY.values(), strict=True)
    return header + "\n" + "".join(f"{d:{row}}\n".format(v, n=d.day - 12) for d, v in days)


@pytest.mark.parametrize(
    ("text", "units"),
    [
        (table("YEAR,DOY,T2M_MAX", "%Y,%j,{}"), None),
        (table("year day maxt\n() () (oC)", "%Y %j {}"), "C"),
        (table("Año;Mes;Día;Temperatura máxima (ºC);Hora;Hora", "%Y;%m;%d;{};14:3{n};1"), "C"),
        (table("Vuosi,Kk,Pv,Ylin lämpötila (degC)", "%Y,%m,%d,{}"), "C"),
        (table("年,月,日,最高气温(℃)", "%Y,%m,%d,{}"), "C"),
        (table("年月日,最高気温", "%Y年%m月%d日,{}"), None),
        (table("Дата;Максимальная температура воздуха", "%d.%m.%Y;{}"), None),
        (table("AAAAMMJJ;TX", "%Y%m%d;{}"), None),
        (table("site,date,variable,value", "A,%F,tmax,{}") + "A,2001-07-13,tmin,1\n", None),
        (table("Observation time UTC,Max temp [C],PERIOD [hrs]", "%FT00:00Z,{},24"), "C"),
        (table("date,tmax (C),humidity\n-,-,%", "%F,{},50"), "C"),
        (table(",tmax", "%F,{}"), None),
        (table("date,tmax,tmin\nUTC,degree_C,degree_C", "%F,{},1"), "C"),
        (table("hi:  - Maximum Air Temperature (F)\n\ndate,ind,hi,ind", "%F,0,{},0"), "F"),
        (
            table(
                "Daily Maximum Temperature (°C) at A\n年/Year,月/Month,日/Day,Value", "%Y,%m,%d,{}"
            ),
            "C",
        ),
        (table("id,date,tmax", "{n},%F,{}"), None),
        (table("id,date,A", "{n},%F,{}"), None),
        (table("ID,name,date,tmax", "A.%F,A,%F,{}"), None),
        (f"date,tmax\n{ROWS}Total,90.5\nSource: our gauge, unchecked, as it stands\n", None),
        (table("year,month,day,tmax", "%Y,%m,%d,{}") + "2001,2,29,***\nMean,,,30.2\n", None),
        (table('"date" "tmax"', '"{n}" "%F" {}'), None),
    ],
)
def test_no_option_is_needed(write, text, units):
    daily = read_daily(write(text))
    assert (readings(daily), daily.attrs.get("units")) == (JULY, units)


def test_a_column_for_each_day_of_the_month(write):
    header = "station,year,month," + ",".join(f"D{day}" for day in range(1, 32))
    text = f"{header}\nA,2001,2,{'NA,' * 30}NA\nA,2001,7,{'NA,' * 12}30.5,31,29{',NA' * 16}\n"
    assert readings(read_daily(write(text))) == JULY


@pytest.mark.parametrize(
    "text",
    [
        f"Somewhere Area\n{ROWS}",
        table("", "%Y\t%m\t%d\t{}"),
        table("when,tmax", "%F,{}"),
        table("date,Value", "%F,{}"),
        table("date;Lufttemperatur max;Lufttemperatur max", "%F;{};1"),
        "".join(
            f" 2001 {day:4}{' -999' * 6} {JULY.get(f'2001-07-{day}', -999)}{' -999' * 5}  \n"
            for day in range(1, 32)
        ),
    ],
)
def test_the_option_in_the_message_gets_the_file_in(write, text):
    path = write(text)
    with pytest.raises(InputError) as refusal:
        read_daily(path)
    name, value = re.search(r"(\w+)=(\[.*\]|'.*')", str(refusal.value)).groups()
    assert readings(read_daily(path, **{name: ast.literal_eval(value)})) == JULY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("Rok;Mìsíc;Den;tmax", "%Y;%m;%d;{}"), "years and days, but no months"),
        (table("Datum;Mitteltemperatur;Sonne", "%F;{};1"), "value_column="),
    ],
)
def test_unknown_titles_are_not_taken_for_days_of_the_year_or_sites(write, text, message):
    with pytest.raises(InputError, match=message):
        read_daily(write(text))


def test_titles_must_be_as_many_as_the_cells(write):
    with pytest.raises(InputError, match=r"columns names 3 columns, but .* rows of 2 cells"):
        read_daily(write(ROWS), columns=["date", "tmin", "tmax"])


def test_excels_serial_dates_warn_until_they_are_confirmed(write):
    path = write("date,tmax\n37085,30.5\n37086,31\n37087,29\n")
    with pytest.warns(DataWarning, match="Excel's dates: 2001-07-13 to 2001-07-15"):
        assert readings(read_daily(path)) == JULY
    assert readings(read_daily(path, date_format="excel")) == JULY


@pytest.mark.parametrize(
    "title",
    [
        "Max soil temperature",
        "TEMPERATURA ORVALHO MAX. NA HORA ANT.",
        "apparent_temperature_max",
        "temperature_max_timestamp",
        "precipitation_hours",
        "Max rain",
        "Dir of Max Gust",
        "Max wind speed",
        "Rainier",
    ],
)
def test_a_title_with_one_strange_word_means_nothing(title):
    assert element_of_title(title) is None


def test_a_column_that_is_all_wrong_is_one_problem(write):
    rows = "".join(f"{day:%F},Madrid\n" for day in pd.date_range("2001-01-01", periods=300))
    with pytest.raises(InputError, match=r"^[^\n]*row 2, column 'tmax'.*in 300 of the 300 rows\.$"):
        read_daily(write(f"date,tmax\n{rows}"))
    with pytest.raises(InputError, match=r"has the columns 'date', 'Ort'.*value_column="):
        read_daily(write(f"date,Ort\n{rows}"))


@pytest.mark.parametrize("trace", ["T", "Trace", "Ip", "<0.1", "-3.5e-18"])
def test_a_trace_of_rain_is_zero(write, trace):
    daily = read_daily(write(f"date,rain (mm)\n2001-07-01,{trace}\n2001-07-02,2\n"), "PRCP")
    assert list(daily["table"]) == [0, 2]


def test_notes_in_a_zip_are_passed_over(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("A_Data.csv", f"date,tmax\n{ROWS}")
        archive.writestr("A_Note.txt", "3\t\tYear\n4\t\tMonth\n5\t\tDay\n6\t\tTemperature\n")
    assert readings(read_daily(tmp_path / "a.zip")) == JULY


def test_patterns_reach_into_folders_and_a_name_may_hold_the_letters_of_readme(write, tmp_path):
    write(f"date,tmax\n{ROWS}", "one/spread_means.csv")
    assert readings(read_daily(tmp_path / "*" / "spread_means.csv")) == JULY


def test_parquet(tmp_path, write):
    pytest.importorskip("pyarrow")
    path = tmp_path / "a.parquet"
    days = pd.to_datetime(list(JULY), utc=True)
    frame = pd.DataFrame({"date": days, "site": "007", "tmax[C]": [1.125, None, 2]}, [7, 8, 9])
    frame.to_parquet(path)
    assert read_daily(path, decimal=",")["007"].dropna().tolist() == [1.125, 2]
    with pytest.raises(InputError, match="not a readable Parquet file"):
        read_daily(write(path.read_bytes()[:200]))
    pd.DataFrame({"A": [1.5, 2]}, [1998, 1999]).to_parquet(path)
    assert read_maxima(path)["A"].to_dict() == {1998: 1.5, 1999: 2}


@pytest.mark.parametrize(
    "text",
    [
        '"V1" "V2"\n"1961" 37.5 36\n"1962" 35 38\n',
        '"Year" "V1" "V2"\n"1" 1961 37.5 36\n"2" 1962 35 38\n',
        "Year\tV1\tV2\n1\t1961\t37.5\t36\n2\t1962\t35\t38\n",
        '"","V1","V2"\n"year1961",37.5,36\n"X1962",35,38\n',
        '"site","X1961","X1962"\n"V1",37.5,35\n"V2",36,38\n',
        '"X1961" "X1962"\n"V1" 37.5 35\n"V2" 36 38\n',
        "year,V1,V2\n,°C,°C\n1961,37.5,36\n1962,35,38\nMean,36.25,37\n",
    ],
)
def test_maxima_as_r_and_spreadsheets_write_them(write, text):
    assert read_maxima(write(text)).to_dict() == {
        "V1": {1961: 37.5, 1962: 35},
        "V2": {1961: 36, 1962: 38},
    }


def test_a_total_is_no_site(write):
    with pytest.warns(DataWarning, match="ends with 'Total'"):
        sites = read_sites(write("site,lon,lat\n,°E,°N\nA,1,2\nMax,3,4\nTotal,4,6\n"))
    with pytest.warns(DataWarning, match="ends with 'Total'"):
        maxima = read_maxima(write("site,1998,1999\nA,1,2\nMax,3,4\nTotal,4,6\n"))
    assert list(sites.index) == list(maxima) == ["A", "Max"]


def test_a_decimal_comma_is_not_taken_for_rs_row_names(write):
    with pytest.raises(InputError, match="3 cells for 2 columns"):
        read_maxima(write('"year","A"\n"1998",101,5\n"1999",99,5\n'))


def test_rows_of_one_date_at_several_places_are_several_sites(write):
    path = write("lat,lon,date,tmax\n1,2,2001-07-01,5\n1,-3,2001-07-01,6\n1,2,2001-07-02,7\n")
    assert read_daily(path).iloc[0].to_dict() == {"1N 2E": 5, "1N 3W": 6}
    assert read_sites(path)["lon"].to_dict() == {"1N 2E": 2, "1N 3W": -3}


@pytest.mark.parametrize(
    ("title", "months"),
    [
        ("Data", ["01/01/2001", "01/02/2001"]),
        ("date", ["01/01/2001", "02/01/2001"]),
        ("month", ["2001-01", "2001-02"]),
        ("date", ["Jan 2001", "Feb 2001"]),
        ("date", ["200101", "200102"]),
    ],
)
def test_a_column_for_each_day_beside_one_for_the_month(write, title, months):
    titles = [f"{word}{day:02}" for word in ("Chuva", "tmax", "flag") for day in range(1, 32)]
    rows = [
        [
            month,
            "A",
            "99",
            *[str(n + k) if n < length else "" for k in (0, 5, 9) for n in range(31)],
        ]
        for month, length in zip(months, (31, 28), strict=True)
    ]
    path = write("\n".join(map(";".join, [[title, "site", "Maxima", *titles], *rows])))
    rain = read_daily(path, "PRCP")["A"]
    assert rain.tolist() == [*range(31), *range(28)]
    assert rain.index.equals(pd.date_range("2001-01-01", "2001-02-28"))
    assert read_daily(path)["A"].equals(rain + 5)


def test_31_numbered_sites_are_not_days(write):
    rows = "".join(f"2001-07-0{day}{',5' * 31}\n" for day in (1, 2, 3))
    assert read_daily(write(f"date,{','.join(f'S{n}' for n in range(1, 32))}\n{rows}")).shape == (
        3,
        31,
    )


@pytest.mark.parametrize("swapped", [False, True])
def test_true_dates_among_text_dates(workbook, recwarn, swapped):
    days = pd.date_range("2001-01-01", "2001-03-31")
    true = [pd.Timestamp(2001, d.day, d.month) if swapped and d.day <= 12 else d for d in days]
    cells = [t if d.day <= 12 else f"{d:%d/%m/%Y}" for d, t in zip(days, true, strict=True)]
    daily = read_daily(workbook(a=[["date", "tmax"], *zip(cells, range(90), strict=True)]))
    assert daily["book"].to_dict() == dict(zip(days, range(90), strict=True))
    assert ["swapped day and month" in str(w.message) for w in recwarn] == [True] * swapped


@pytest.mark.parametrize(
    ("title", "site"), [("Sheet", "book"), ("Hoja1", "book"), ("Data", "book"), ("Lugo", "Lugo")]
)
def test_a_second_sheet_renames_the_site_only_to_a_name(workbook, title, site):
    path = workbook(**{title: [["date", "tmax"], ["2001-07-01", 30]], "Notes": [["Our gauge"]]})
    assert list(read_daily(path)) == [site]


def test_hours_in_a_long_table_yield_to_the_days_own_extreme(write):
    rows = [
        f"A,2001-07-01 {h}:00,{e},{h},C" for h in range(24) for e in ("air_temperature", "wind")
    ]
    rows += ["A,2001-07-01 0:00,min(air_temperature P1D),-1,C"]
    rows += ["A,2001-07-01 0:00,max(wind_speed_of_gust P1D),9,m/s"]
    path = write("\n".join(["sourceId,referenceTime,elementId,value,unit", *rows]))
    assert [read_daily(path, code)["A"].item() for code in ("TMAX", "TMIN", "GUST")] == [23, -1, 9]


def test_humidity_is_in_percent_and_knmis_rh_is_rain(write):
    path = write("# STN,YYYYMMDD,   RH,   UG\n999,20010701,   25,   87\n")
    assert [read_daily(path, code).iat[0, 0] for code in ("RH", "PRCP")] == [87, 2.5]
    hours = "".join(f"2001-07-01 {hour}:00,{50 + hour}\n" for hour in range(24))
    daily = read_daily(write(f"time,humidity (%)\n{hours}"), "RH")
    assert (daily.iat[0, 0], daily.attrs["units"]) == (61.5, "%")
