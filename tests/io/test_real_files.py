"""Files as their publishers hand them out."""

import calendar

import pandas as pd
import pytest

from maxstable import (
    DataWarning,
    InputError,
    block_maxima,
    read_contracts,
    read_daily,
    read_maxima,
    read_sites,
)
from maxstable.datasets import fetch_midwest, fetch_phoenix

pytestmark = pytest.mark.filterwarnings("ignore:Readings that failed quality control")
NO_SERVER = "unused://"  # Any attempt at a download fails before it opens a connection.


def test_every_format_gives_the_known_figures(data_dir):
    expected = pd.read_csv(data_dir / "formats/expected.csv", dtype={"site": str})
    for file in expected.itertuples():
        daily = read_daily(data_dir / "formats" / file.file)
        series = (daily.squeeze() if file.site == "(one site)" else daily[file.site]).dropna()
        dates = [f"{day:%Y-%m-%d}" for day in (series.index[0], series.index[-1], series.idxmax())]
        assert dates == [file.first, file.last, file.highest_on], file.file
        assert (len(series), series.max()) == (file.days, file.highest), file.file
        assert series.mean() == pytest.approx(file.mean, abs=5e-4), file.file
        assert daily.attrs.get("units", "not stated (F)") == file.units, file.file


def test_the_monthly_file_is_refused(data_dir):
    with pytest.raises(InputError, match="monthly"):
        read_daily(data_dir / "formats/USW00094728.csv")


def test_oaklands_bad_reading_warns(data_dir):
    daily = read_daily(data_dir / "formats/oakland_weather.csv")
    with pytest.warns(DataWarning, match=r"it: 122 at USW00023230 on 2010-03-07\."):
        block_maxima(daily, ("01-01", "12-31"), min_coverage=0)


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_the_grid(data_dir):
    pytest.importorskip("netCDF4")
    path = data_dir / "formats/tx_0.25deg_reg_1950-2016.nc"
    daily = read_daily(path)
    assert (daily.shape, daily.max(axis=None), daily.attrs["units"]) == ((24350, 16), 39.01, "C")
    assert list(read_sites(path).index) == list(daily.columns)


@pytest.mark.parametrize(
    ("stations", "count", "daily"),
    [
        ("ushcn-stations.txt", 1218, "state17_ME.txt.gz"),
        ("KL_Tageswerte_Beschreibung_Stationen.txt", 1350, "produkt_klima_tag_1975*"),
    ],
)
def test_station_lists_cover_their_daily_files(data_dir, stations, count, daily):
    sites = read_sites(data_dir / "formats" / stations)
    assert len(sites) == count
    assert set(read_daily(data_dir / "formats" / daily)) <= set(sites.index)


@pytest.mark.parametrize(
    ("fetch", "folder"), [(fetch_phoenix, "phoenix"), (fetch_midwest, "midwest")]
)
def test_the_papers_maxima_come_out_exactly(data_dir, fetch, folder):
    expected = pd.read_csv(data_dir / folder / "maxima.csv", index_col="year").astype(float)
    for maxima in (
        fetch(data_dir, base_url=NO_SERVER).maxima,
        read_maxima(data_dir / folder / "maxima.csv"),
    ):
        pd.testing.assert_frame_equal(maxima, expected, check_exact=True)


def test_the_midwest_files_fit_together(data_dir):
    sites = read_sites(data_dir / "midwest/sites.csv")
    pd.testing.assert_frame_equal(
        read_sites(data_dir / "ghcn/ghcnd-stations.txt").loc[sites.index], sites
    )
    book = read_contracts(data_dir / "midwest/contracts.csv")
    assert [contract.payoff(110) for contract in book] == [1000, 1500, 1000, 1600]


YEAR_BY_DAY = ["year", "day", *calendar.month_abbr[1:]]
OPTIONS = {
    "acis.csv": {"columns": ["date", "-", "tmax", "-"], "source_units": "F"},
    "climpact.txt": {"columns": ["year", "month", "day", "prcp", "tmax (C)", "tmin"]},
    "hadcet.dat": {"columns": YEAR_BY_DAY, "source_units": "0.1 C"},
    "hko_tmax.csv": {"value_column": "Value", "source_units": "C"},
    "midas_temp.csv": {"sites": ["5592"]},
    "midas_rain.csv": {"sites": ["272734"]},
}


@pytest.mark.filterwarnings("ignore::maxstable.DataWarning", "ignore:numpy.ndarray size changed")
def test_other_services_files_give_the_known_figures(data_dir):
    pytest.importorskip("netCDF4")
    pytest.importorskip("pyarrow")
    for file in pd.read_csv(data_dir / "more_formats/expected.csv").itertuples():
        path = data_dir / "more_formats" / file.file
        if file.element == "maxima":
            table = read_maxima(path)
        else:
            table = read_daily(path, file.element, **OPTIONS.get(file.file, {}))
            assert table.attrs["units"] == file.unit, file.file
        values, span = table.stack().dropna(), table.dropna(how="all").index[[0, -1]]
        assert [len(values), *span.astype(str)] == [file.count, file.first, file.last], file.file
        figures = pytest.approx([file.highest, file.mean], abs=5e-4)
        assert [values.max(), values.mean()] == figures, file.file


@pytest.mark.filterwarnings("ignore::maxstable.DataWarning", "ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(
    ("file", "season", "terms", "expected"),
    [
        ("to_spec/ghcn_mdpr.dly", ("06-01", "08-31"), {"window": 5}, {2000: 208.3}),
        ("to_spec/end_stamped.nc", ("06-01", "08-31"), {}, {2000: 100}),
        ("to_spec/noleap_pr.nc", ("01-01", "03-31"), {"window": "month"}, {2000: 31, 2001: 31}),
        (
            "more_formats/ahccd_noleap.nc",
            ("01-01", "12-31"),
            {"window": "month", "extreme": "min"},
            {1980: 18.2},
        ),
    ],
)
def test_rain_that_is_easily_misplaced(data_dir, file, season, terms, expected):
    pytest.importorskip("netCDF4")
    daily = read_daily(data_dir / file, "PRCP").iloc[:, 0]
    extremes = block_maxima(daily, season, aggregate="sum", **terms)
    assert extremes[list(expected)].to_dict() == pytest.approx(expected, abs=0.05)


@pytest.mark.filterwarnings("ignore::maxstable.DataWarning", "ignore:numpy.ndarray size changed")
@pytest.mark.parametrize(
    ("file", "options", "days", "highest", "on"),
    [
        ("special_reports.csv", {}, 3, 12, "2019-08-02"),
        ("code_8888.csv", {}, 25, 41.2, "2022-01-06"),
        ("blank_dry_days.csv", {"blank_is_zero": True}, 366, 31.5, "2020-07-17"),
        ("a_column_a_day.csv", {}, 366, 31.5, "2020-07-17"),
        ("word_for_missing.csv", {}, 57, 30.2, "2020-01-17"),
        ("mixed_date_cells.xlsx", {}, 60, 30.2, "2020-01-17"),
        ("long_hourly.csv", {"element": "TMAX"}, 3, 23, "2014-07-03"),
        ("gsod_no_prcp.csv", {"element": "TMAX"}, 5, 106, "2024-07-02"),
        ("isd.csv", {"element": "TMAX"}, 3, 41.5, "2024-07-01"),
        ("era5land_00.nc", {"units": "mm"}, 4, 50, "2024-07-01"),
        ("om_hourly_gust.csv", {"element": "GUST"}, 4, 120, "2024-07-01"),
        ("fmi_fi.csv", {}, 3, 4.5, "2024-07-03"),
    ],
)
def test_files_written_to_their_specifications(data_dir, file, options, days, highest, on):
    pytest.importorskip("netCDF4")
    values = read_daily(data_dir / "to_spec" / file, **{"element": "PRCP"} | options).iloc[:, 0]
    assert (values.count(), values.max(), values.idxmax()) == (days, highest, pd.Timestamp(on))
