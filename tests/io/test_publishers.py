"""Synthetic files in each publisher's layout."""

import csv
import io

import numpy as np
import pytest

from maxstable import DataWarning, InputError, read_daily, read_sites

NCEI = (
    '"STATION","DATE","LATITUDE","LONGITUDE","ELEVATION","NAME","PRCP","PRCP_ATTRIBUTES",'
    '"TMAX","TMAX_ATTRIBUTES","WSF5","WSF5_ATTRIBUTES"\n'
    '"USW00099001","2001-07-01","36.0","-96.0","189.1","A, OK US","   25","T,,W","  356",",,W"'
    ',"  121",",,W"\n'
    '"USW00099001","2001-07-02","36.0","-96.0","189.1","A, OK US",,,"  600",",G,W",,\n'
)
ORDER = (
    '"STATION","NAME","DATE","PRCP","TMAX","TMAX_ATTRIBUTES"\n'
    '"USC00990001","A, CO US","2001-07-01","0.10","96",",,0,0800"\n'
    '"USC00990001","A, CO US","2001-07-02",,"120",",S,0,0800"\n'
)
BY_YEAR = (
    "ZZ000099001,20010701,TMAX,356,,,E,\nZZ000099001,20010701,TMIN,-99,,,E,\n"
    "ZZ000099001,20010702,TMAX,600,,I,E,0700\n"
)
ECAD = (
    "A synthetic series (STAID: 99)\n\n15-22 DATE : Date YYYYMMDD\n\nSOUID,    DATE,   TX, Q_TX\n"
    " 1,20010701,  356,    0\n 1,20010702,  600,    1\n 1,20010703,-9999,    9\n"
)
KNMI = (
    "YYYYMMDD = Datum / Date\n\n# STN,YYYYMMDD,  FHX,  FXX,   TN,   TX,   RH\n\n"
    "  999,20010701,   50,  121,  -99,  356,   -1\n  999,20010702,     ,     ,     ,     ,     \n"
)
DWD = (
    "STATIONS_ID;MESS_DATUM;QN_3;  FX;QN_4; RSK; TXK; TNK; TGK;eor\r\n"
    "        990;20010701;   10;12.1;   10; 2.5;35.6;-9.9;-11.0;eor\r\n"
    "        990;20010702;-999;-999;-999;-999;-999;-999;-999;eor\r\n\x1a"
)
CANADA = (
    '\ufeff"Station Name","Climate ID","Date/Time","Year","Month","Day","Max Temp (°C)",'
    '"Max Temp Flag","Total Rain (mm)","Total Precip (mm)","Total Precip Flag",'
    '"Spd of Max Gust (km/h)","Spd of Max Gust Flag"\n'
    '"A","309999A","2001-07-01","2001","07","01","35.6","E","1.0","2.5","","<31",""\n'
    '"A","309999A","2001-07-02","2001","07","02","","M","","80.0","A","","M"\n'
)
OPEN_METEO = (
    "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "52.5,13.4,38.0,0,GMT,GMT\n\ntime,temperature_2m_max (°F),precipitation_sum (inch),"
    "wind_speed_10m_max (mp/h),wind_gusts_10m_max (mp/h)\n2001-07-01,96.1,0.098,10.0,27.1\n"
)
METEO_FRANCE = "NUM_POSTE;AAAAMMJJ;TX;QTX;FXI;QFXI\n09;20010701;35.6;1;12.1;9\n09;20010702;45;2;;\n"
METEOSWISS = "station/location;date;rre150d0;tre200d0;tre200dx\nAAA;20010701;2.5;20;35.6\n"
GEOSPHERE = "time,station,tlmax,rr\n2001-07-01T00:00+00:00,99,35.6,-1.0\n"
SMHI = (
    "Stationsnamn;Klimatnummer\nA;99\n\nLufttemperatur;min, 1 gång per dygn;degree celsius\n"
    "Lufttemperatur;max, 1 gång per dygn;degree celsius\n\n"
    "Från Datum Tid (UTC);Representativt dygn;Lufttemperatur;Kvalitet;Lufttemperatur;Kvalitet;;Om\n"
    "2001-06-30 18:00:01;2001-07-01;9.9;G;35.6;G\n"
)
JMA = (
    "ダウンロードした時刻：2001/08/01\n\n,甲,甲,甲\n年月日,最高気温(℃),最高気温(℃),最高気温(℃)\n"
    ",,品質情報,均質番号\n2001/7/1,35.6,8,1\n2001/7/2,20.0,4,1\n"
).encode("cp932")
LCD = (
    "STATION,DATE,REPORT_TYPE,DailyMaximumDryBulbTemperature,DailyPrecipitation,HourlyPrecipitation\n"
    "72000099999,2001-07-01T01:00:00,FM-12,70,,0.1\n72000099999,2001-07-01T23:59:00,SOD  ,96,T,\n"
    "72000099999,2001-07-02T23:59:00,SOD  ,120s,,\n"
)
MIDAS = (
    "long_name,max_air_temp,maximum air temperature,degC\ndata\n"
    "ob_end_time,id,ob_hour_count,max_air_temp\n2001-07-01 09:00:00,99,24,35.6\nend data\n"
)
GEOMET = (
    "x,y,CLIMATE_IDENTIFIER,ID,LOCAL_DATE,TOTAL_PRECIPITATION\n"
    "-112.87,53.68,309999A,309999A.2001.7.1,2001-07-01 00:00:00,2.5\n"
)
HOURS_THEN_DAYS = (
    "latitude,longitude\n52.5,13.4\n\ntime,temperature_2m (°C)\n2001-07-01T00:00,20\n\n"
    "time,temperature_2m_max (°C),rain_sum (mm)\n2001-07-01,25.0,1.1\n"
)
GSOD = (
    "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME,TEMP,TEMP_ATTRIBUTES,MXSPD,GUST,MAX,"
    "MAX_ATTRIBUTES,PRCP,PRCP_ATTRIBUTES,FRSHTT\n"
    "99000099999,2001-07-01,1.0,2.0,3.0,A,86.0,24,9.9,35.0,104.0,*,0.20,G,000000\n"
    "99000099999,2001-07-02,1.0,2.0,3.0,A,86.0,24,9.9,999.9,9999.9,,99.99,,000000\n"
)
EIREANN = (
    "date,ind,maxtp,ind,mintp,igmin,gmin,ind,rain,hg\n01-jul-2001,0,25.1,0,9.7,0,6.4,0,2.5,24\n"
)
FMI = "Vuosi,Kuukausi,Päivä,Klo,Aikavyöhyke,Sademäärä (mm)\n2001,7,1,00:00,UTC,-1\n"

CASES = {
    "GSOD heat": (GSOD, "TMAX", "99000099999", 104, "F", 0),
    "GSOD rain": (GSOD, "PRCP", "99000099999", 0.2, "in", 0),
    "GSOD gust": (GSOD, "GUST", "99000099999", 35, "kn", 0),
    "Met Éireann heat": (EIREANN, "TMAX", "table", 25.1, "C", 0),
    "Met Éireann cold": (EIREANN, "TMIN", "table", 9.7, "C", 0),
    "Met Éireann gust": (EIREANN, "GUST", "table", 24, "kn", 0),
    "FMI dry day": (FMI, "PRCP", "table", 0, "mm", 0),
    "Météo-France heat": (METEO_FRANCE, "TMAX", "09", 35.6, "C", 1),
    "Météo-France gust": (METEO_FRANCE, "GUST", "09", 12.1, "m/s", 0),
    "MeteoSwiss": (METEOSWISS, "TMAX", "AAA", 35.6, "C", 0),
    "GeoSphere dry day": (GEOSPHERE, "PRCP", "99", 0, "mm", 0),
    "SMHI heat": (SMHI, "TMAX", "99", 35.6, "C", 0),
    "SMHI cold": (SMHI, "TMIN", "99", 9.9, "C", 0),
    "JMA": (JMA, "TMAX", "甲", 35.6, "C", 1),
    "LCD heat": (LCD, "TMAX", "72000099999", 96, "F", 1),
    "LCD trace": (LCD, "PRCP", "72000099999", 0, "in", 0),
    "MIDAS": (MIDAS, "TMAX", "99", 35.6, "C", 0),
    "GeoMet": (GEOMET, "PRCP", "309999A", 2.5, "mm", 0),
    "Open-Meteo's second table": (HOURS_THEN_DAYS, "TMAX", "table", 25, "C", 0),
    "Open-Meteo's rain": (HOURS_THEN_DAYS, "PRCP", "table", 1.1, "mm", 0),
    "NCEI heat": (NCEI, "TMAX", "USW00099001", 35.6, "C", 1),
    "NCEI rain": (NCEI, "PRCP", "USW00099001", 2.5, "mm", 0),
    "NCEI wind": (NCEI, "WSF5", "USW00099001", 12.1, "m/s", 0),
    "order heat": (ORDER, "TMAX", "USC00990001", 96, None, 1),
    "order rain": (ORDER, "PRCP", "USC00990001", 0.1, None, 0),
    "by year heat": (BY_YEAR, "TMAX", "ZZ000099001", 35.6, "C", 1),
    "by year cold": (BY_YEAR, "tmin", "ZZ000099001", -9.9, "C", 0),
    "ECA&D": (ECAD, "TMAX", "99", 35.6, "C", 1),
    "KNMI heat": (KNMI, "TMAX", "999", 35.6, "C", 0),
    "KNMI cold": (KNMI, "TMIN", "999", -9.9, "C", 0),
    "KNMI trace": (KNMI, "PRCP", "999", 0, "mm", 0),
    "KNMI gust": (KNMI, "GUST", "999", 12.1, "m/s", 0),
    "DWD heat": (DWD, "TMAX", "990", 35.6, "C", 0),
    "DWD cold": (DWD, "TMIN", "990", -9.9, "C", 0),
    "DWD rain": (DWD, "PRCP", "990", 2.5, "mm", 0),
    "DWD gust": (DWD, "WSFG", "990", 12.1, "m/s", 0),
    "Canada heat": (CANADA, "TMAX", "309999A", 35.6, "C", 0),
    "Canada rain": (CANADA, "PRCP", "309999A", 2.5, "mm", 1),
    "Canada gust": (CANADA, "GUST", "309999A", 31, "km/h", 0),
    "Open-Meteo heat": (OPEN_METEO, "TMAX", "table", 96.1, "F", 0),
    "Open-Meteo rain": (OPEN_METEO, "PRCP", "table", 0.098, "in", 0),
    "Open-Meteo gust": (OPEN_METEO, "GUST", "table", 27.1, "mph", 0),
}


def readings(daily):
    return {site: {f"{d:%Y-%m-%d}": v for d, v in daily[site].dropna().items()} for site in daily}


@pytest.mark.parametrize("case", CASES)
def test_value_unit_and_quality_control(write, recwarn, case):
    text, element, site, value, units, failed = CASES[case]
    daily = read_daily(write(text), element)
    assert readings(daily) == {site: {"2001-07-01": value}}
    assert daily.attrs.get("units") == units
    assert daily.attrs["failed_quality_control"] == failed
    assert [w.category for w in recwarn if f"1 at {site}" not in str(w.message)] == []
    assert len(recwarn) == failed


@pytest.mark.filterwarnings("ignore::maxstable.DataWarning")
@pytest.mark.parametrize(
    "case", ["GSOD heat", "GSOD rain", "NCEI heat", "DWD heat", "Canada gust", "Met Éireann gust"]
)
def test_a_publisher_is_known_without_any_one_column(write, case):
    text, element, _, value, units, _ = CASES[case]
    separator = ";" if ";" in text else ","
    rows, refused = list(csv.reader(text.lstrip("\ufeff").splitlines(), delimiter=separator)), 0
    for column in range(len(rows[0])):
        cut = io.StringIO()
        csv.writer(cut).writerows(row[:column] + row[column + 1 :] for row in rows if len(row) > 1)
        try:
            daily = read_daily(write(cut.getvalue()), element)
        except InputError:
            refused += 1
        else:
            assert (daily.iat[0, 0], daily.attrs["units"]) == (value, units), rows[0][column]
    assert refused <= 2  # Without its dates, or without its readings.


def test_gsods_flags_of_rain(write):
    rows = [
        f"99000099999,2001-07-0{n + 1},{cell}"
        for n, cell in enumerate(["0.00,G", "0.00,H", "0.00,I", "0.31,A"])
    ]
    with pytest.warns(DataWarning) as caught:
        daily = read_daily(write("\n".join(["STATION,DATE,PRCP,PRCP_ATTRIBUTES", *rows])), "PRCP")
    np.testing.assert_array_equal(daily.iloc[:, 0], [0, np.nan, np.nan, 0.31])
    assert [(w.message.finding.code, w.message.finding.figures["count"]) for w in caught] == [
        ("data.unobserved-zeros", 2),
        ("data.partial-days", 1),
    ]


@pytest.mark.filterwarnings("ignore:.*rain so far")
def test_isds_codes(write):
    cells = {f"{hour:02}:51": (f"+{200 + hour:04},5", "01,0010,9,5") for hour in range(24)}
    cells |= {
        "05:20": ("+0560,7", "01,0004,3,1"),  # Erroneous, and a special report.
        "06:00": ("-0012,1", "06,0060,9,1"),  # Six hours, which the hourly reports hold too.
        "23:59": ("+9999,9", "24,0240,9,5"),  # The summary of the day.
    }
    rows = [f'99000099999,2001-07-01T{t}:00,"{a}","{b}"' for t, (a, b) in sorted(cells.items())]
    path = write("\n".join(["STATION,DATE,TMP,AA1", *rows]))
    for element, value in ("TMAX", 22.3), ("TMIN", -1.2):
        with pytest.warns(DataWarning, match="dropped: 1 "):
            assert read_daily(path, element, time_zone="UTC").iat[0, 0] == value
    assert read_daily(path, "PRCP", time_zone="UTC").iat[0, 0] == 24


def test_geomets_x_and_y_are_degrees(write):
    sites = read_sites(write(GEOMET))[["lon", "lat"]]
    assert sites.to_dict("index") == {"309999A": {"lon": -112.87, "lat": 53.68}}


def test_ghcn_daily(write, month_line):
    text = month_line("ZZ000099001", 200002, "TMAX", {1: -5, 2: (600, " X6"), 29: (123, "H 6")})
    text += month_line("ZZ000099001", 200002, "PRCP", {3: (0, "T 6"), 4: 1234})
    path = write(text.replace("   \n", "\r\n"))
    with pytest.warns(DataWarning, match=r"quality control.*1 at ZZ000099001"):
        daily = read_daily(path)
    assert readings(daily) == {"ZZ000099001": {"2000-02-01": -0.5, "2000-02-29": 12.3}}
    assert len(daily) == 29
    assert list(read_daily(path, "PRCP").iloc[:, 0]) == [0, 123.4]
    with pytest.raises(InputError, match="has no TMIN; it has 'PRCP', 'TMAX'"):
        read_daily(path, "TMIN")


def test_ushcn_state_file(write, month_line):
    text = month_line("019901", 200007, "TMAX", {1: 96}) + month_line(
        "019901", 200007, "PRCP", {1: 7}
    )
    path = write(text + month_line("019902", 200007, "TMAX", {2: 95}))
    assert readings(read_daily(path)) == {
        "019901": {"2000-07-01": 96},
        "019902": {"2000-07-02": 95},
    }
    assert read_daily(path, units="C").iat[1, 1] == 35
    rain = read_daily(path, "PRCP")
    assert (rain.iat[0, 0], rain.attrs["units"]) == (0.07, "in")


def test_damaged_fixed_width_lines(write, month_line):
    good = month_line("ZZ000099001", 200101, "TMAX", {1: 100})
    with pytest.raises(InputError, match="row 2: has 101 characters"):
        read_daily(write(good + good[:101].ljust(101, "9")[:98] + "999"))
    with pytest.raises(InputError, match=r"row 2, day 2: .*\n.*row 2, day 30: "):
        read_daily(write(good + month_line("ZZ000099001", 200102, "TMAX", {2: "1 2", 30: 100})))


def test_us_readings_come_back_as_reported(write, month_line):
    def read(site, element, tenths, units):
        text = month_line(site, 200007, element, dict(enumerate(map(int, tenths), start=1)))
        return read_daily(write(text), element, units).iloc[:, 0].to_numpy()

    fahrenheit, inches = np.arange(-40, 135, 6), np.arange(0, 310, 11) / 100
    tenths = np.round((fahrenheit - 32) * 50 / 9)
    np.testing.assert_array_equal(read("USC00990001", "TMAX", tenths, "F"), fahrenheit)
    np.testing.assert_array_equal(read("USC00990001", "PRCP", np.round(inches * 254), "in"), inches)
    # Neither a station abroad nor one that measures in tenths is rounded.
    np.testing.assert_allclose(read("ZZ000099001", "TMAX", tenths, "F"), tenths * 0.18 + 32)
    metric = np.arange(300, 330)
    np.testing.assert_allclose(read("USW00099001", "TMAX", metric, "F"), metric * 0.18 + 32)


def test_an_order_has_no_unit_until_it_is_given_one(write):
    path = write(ORDER.replace(",S,", ",,").replace("120", "95"))
    with pytest.raises(InputError, match=r"does not state its unit.*source_units="):
        read_daily(path, units="C")
    assert read_daily(path, units="C", source_units="F").iat[1, 0] == 35


def test_noaa_tenths_without_their_usual_header_are_not_taken_for_whole_units(write):
    cool = [0, 6, 11, 28, 44, 61, 72]
    rows = "".join(f"USW00099001,2001-01-0{n + 1},{t},{t * 3}\n" for n, t in enumerate(cool))
    path = write("STATION,DATE,TMAX,PRCP\n" + rows)
    for element in "TMAX", "PRCP":
        with pytest.raises(InputError, match=r"looks like tenths.*source_units="):
            read_daily(path, element)
    assert read_daily(path, source_units="0.1 C").iat[-1, 0] == 7.2


@pytest.mark.parametrize("day", ["", "-01"])
def test_monthly_summaries_are_not_daily(write, day):
    rows = "".join(f"A,2001-0{month}{day},20.5\n" for month in range(1, 5))
    with pytest.raises(InputError, match="is monthly, not daily"):
        read_daily(write("STATION,DATE,TMAX\n" + rows))
