import numpy as np
import pandas as pd
import pytest

from maxstable import InputError, read_sites

EXPECTED = pd.DataFrame(
    {"lon": [-99.9, 8.5], "lat": [31.25, -47.5], "elevation": [1132, np.nan]},
    index=pd.Index(["013816", "NA"], name="site"),
)


@pytest.mark.parametrize(
    "text",
    [
        "site,lon,lat,elevation\n013816,-99.9,31.25,1132\nNA,8.5,-47.5,\n",
        "Latitude,LONG,Station ID,Elev (m)\n31.25,-99.9,013816,1132\n-47.5,8.5,NA,-999.9\n",
        "id;lng;lat;altitude\n013816;-99,9;31,25;1.132\nNA;8,5;-47,5;M\n",
        ",lon,lat,elevation\n013816,99.9°W,31.25 N,1132\nNA,8.5E,47.5°S,\n",
        "Stations\n\nSTAID,LAT,LON,HGHT\n\n013816,+31:15:00,-099:54:00,1132\n"
        "NA,-47:30:00,+008:30:00,-999\n",
        'site,lon,lat,elevation\n="013816",-99.9,31.25,1132\nNA,8.5,-47.5,\nNA,8.5,-47.5,\n',
    ],
)
def test_usual_names_and_spellings(write, text):
    pd.testing.assert_frame_equal(read_sites(write(text)), EXPECTED)


def test_plane_coordinates_and_covariates(write):
    sites = read_sites(write("site,X,Y,Coast,soil,state\nA,1000,-2,0.5,clay,01\n"))
    assert list(sites) == ["x", "y", "coast", "soil", "state"]
    assert list(sites.loc["A"]) == [1000, -2, 0.5, "clay", "01"]


def test_ghcn_list(write, station_line):
    text = station_line("USC00990001", 40.5, -100.25, name="A LONG NAME, WITH 30 CHARACTER")
    text += station_line("ZZ000099002", -5.0, 20.0, -999.9, "")
    sites = read_sites(write(text, "list.txt"))
    assert list(sites.iloc[0]) == [-100.25, 40.5, 100, "NE", "A LONG NAME, WITH 30 CHARACTER"]
    assert np.isnan(sites.loc["ZZ000099002", "elevation"])
    with pytest.raises(InputError, match=r"row 3: 'USC00990003  40\.5' is not a line of a GHCN"):
        read_sites(write(text + "USC00990003  40.5"))


def test_ushcn_list(write):
    line = f"019901  31.5000  -87.2500   25.9 AL {'OLD MILL 3 SSE':30} ------ ------ ------ +6\n"
    sites = read_sites(write(line))
    assert list(sites.loc["019901"]) == [-87.25, 31.5, 25.9, "AL", "OLD MILL 3 SSE"]


def test_dwd_list_names_stations_as_its_daily_files_do(write):
    text = (
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname Bundesland"
        "\n----------- --------- ---------\n"
        f"00990 19500101 20200101     -2   52.5000   13.2500 {'Mühle, Bad':40} Thüringen   Frei\n"
    )
    sites = read_sites(write(text, encoding="cp1252"))
    assert list(sites.loc["990"]) == [13.25, 52.5, -2, "Mühle, Bad", "Thüringen"]


def test_daily_files_give_their_coordinates(write, tmp_path):
    write(
        "STATION,DATE,LATITUDE,LONGITUDE,NAME,TMAX\nA,2000-01-01,1,2,Ay,5\nA,2000-01-02,1,2,Ay,6\n",
        "a.csv",
    )
    write("latitude,longitude\n3,4\n\ntime,temperature_2m_max (°C)\n2000-01-01,5\n", "b.csv")
    write("Nothing to see.", "notes.txt")
    sites = read_sites(tmp_path)
    assert list(sites) == ["lon", "lat", "name"]
    assert sites[["lon", "lat"]].T.to_dict("list") == {"A": [2, 1], "b": [4, 3]}

    write("site,lon,lat\nA,50,50\n", "c.csv")
    with pytest.raises(InputError, match="disagree on the place of 'A'"):
        read_sites(tmp_path)


def test_known_names_restore_zeros(write):
    sites = read_sites(write("site,x,y\n13816,0,0\n"), sites=["013816"])
    assert list(sites.index) == ["013816"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,lon\nA,1\n", "'lon' and 'lat', or 'x' and 'y'"),
        ("site,lon,lat\nA,40,-100\n", "row 2, column 'lat': found '-100'.*from -90 to 90"),
        ("site,lon,lat\nA,,40\nB,-9999,40\n", "row 2, column 'lon'.*\n.*row 3, column 'lon'"),
        ("site,x,y\nA,-9999,0\n", "row 2, column 'x'"),
        ("site,x,y\nA,0,0\nA,1,1\n", "row 3, column 'site'.*no earlier row"),
        ("site,x,y\n,0,0\n", "needs a site name"),
        ("site,x,y,elevation\nA,0,0,high\n", "column 'elevation': found 'high'"),
        ("gauge,x,y\nA,0,0\nB,1,1\n", "site_column="),
        ("site,lon,lat,Lat\nA,0,0,1\n", "'lat', 'Lat'"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(InputError, match=message):
        read_sites(write(text))
