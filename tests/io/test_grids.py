import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, block_maxima, read_daily, read_sites
from maxstable.io import grids as gridded
from maxstable.io.files import LIMITS

xr = pytest.importorskip("xarray")
DAYS = pd.date_range("2001-07-01 12:00", periods=3)


@pytest.fixture
def grid():
    values = 300.01 + np.arange(12).reshape(2, 3, 2)
    values[1, :, 1] = np.nan
    coordinates = {"longitude": [10.25, 350.0], "time": DAYS, "latitude": [-5.5, 40.0]}
    return xr.DataArray(values.astype("float32"), coordinates, name="tasmax", attrs={"units": "K"})


def test_each_cell_with_data_is_a_site(grid):
    daily, sites = read_daily(grid, units="C"), read_sites(grid)
    assert daily.to_dict("list") == {
        "5.5S 10.25E": [26.86, 28.86, 30.86],
        "40N 10.25E": [27.86, 29.86, 31.86],
        "5.5S 10W": [32.86, 34.86, 36.86],
    }
    assert daily.index[0] == pd.Timestamp("2001-07-01")
    assert sites.loc[daily.columns].to_numpy().tolist() == [[10.25, -5.5], [10.25, 40], [-10, -5.5]]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_netcdf_file(grid, tmp_path, write):
    pytest.importorskip("netCDF4")
    path = tmp_path / "grid.nc"
    xr.Dataset({"other": grid - 10, "tasmax": grid}).to_netcdf(path)
    pd.testing.assert_frame_equal(read_daily(path), read_daily(grid))
    pd.testing.assert_frame_equal(read_sites(path), read_sites(grid))
    assert read_daily(path, "TMIN", value_column="other").iat[0, 0] == 290.01
    with pytest.raises(InputError, match=r"variables 'other', 'tasmax'.*value_column="):
        read_daily(path, "TMIN")
    with pytest.raises(InputError, match="not a readable NetCDF file"):
        read_daily(write(path.read_bytes()[:500]))


def test_named_stations_and_a_flux_of_rain():
    coordinates = {"time": DAYS, "station": ["A", "B"]}
    rain = xr.DataArray(np.full((3, 2), 1e-4), coordinates, attrs={"units": "kg m-2 s-1"})
    assert read_daily(rain, "PRCP").iloc[0].to_dict() == {"A": 8.64, "B": 8.64}


def test_refusals(grid):
    hours = pd.date_range("2001-07-01", periods=3, freq="h")
    for wrong, message in [
        (grid.rename("tasmin"), "change element="),
        (grid.isel(time=0), "no dimension of dates"),
        (grid.assign_coords(time=hours), "no day has all that are due"),
        (grid.expand_dims(member=2), "'member'.*more than once"),
        (grid.drop_vars("latitude"), "needs the coordinates"),
        (grid.assign_attrs(scale_factor=0.1), "packed"),
    ]:
        with pytest.raises(InputError, match=message):
            read_daily(wrong)


def test_model_calendars(grid):
    pytest.importorskip("cftime")

    def under(calendar):
        days = xr.date_range("2001-02-27", periods=3, calendar=calendar, use_cftime=True)
        return read_daily(grid.assign_coords(time=days))

    assert under("noleap").index[-1] == pd.Timestamp("2001-03-01")
    with pytest.raises(InputError, match=r"2001-02-29.*not a real date"):
        under("360_day")


def rain(times, values, **attrs):
    """Synthetic rain at one cell."""
    coordinates = {"time": times, "lat": 33.5, "lon": 247.5}
    return xr.DataArray(
        np.array(values, float), coordinates, "time", "tp", {"units": "mm", **attrs}
    )


def test_a_calendar_without_leap_days_loses_no_february():
    pytest.importorskip("cftime")
    days = xr.date_range("2000-01-01", periods=730, calendar="noleap", use_cftime=True)
    daily = read_daily(rain(days, np.ones(730)), "PRCP").iloc[:, 0]
    for extreme, total in ("max", 31), ("min", 28):
        months = block_maxima(daily, ("01-01", "02-29"), extreme, window="month", aggregate="sum")
        assert months.to_dict() == {2000: total, 2001: total}


@pytest.mark.parametrize("hour", [0, 6, 12])
def test_bounds_say_which_day_a_value_is_for(hour):
    ends = pd.date_range(f"2000-08-31 {hour}:00", periods=3)
    grid = rain(ends, [1, 100, 1]).to_dataset()
    grid["time_bnds"] = ("time", "bnds"), np.column_stack([ends - pd.Timedelta(days=1), ends])
    grid.time.attrs["bounds"] = "time_bnds"
    assert read_daily(grid, "PRCP").iloc[:, 0].idxmax() == pd.Timestamp("2000-08-31")
    if not hour:
        with pytest.warns(DataWarning, match="lacks the 'time_bnds'"):
            read_daily(grid["tp"], "PRCP")


@pytest.mark.parametrize("stated", [{"valid_range": [0.0, 1000.0]}, {"valid_max": np.int16(10000)}])
def test_a_value_outside_the_valid_range_is_dropped(stated):
    array = rain(DAYS, [1000, 1500, 0], **stated)
    array.encoding["scale_factor"] = 0.1
    with pytest.warns(DataWarning, match="failed quality control"):
        np.testing.assert_array_equal(read_daily(array, "PRCP").iloc[:, 0], [1000, np.nan, 0])


def test_a_mean_of_hourly_rain_is_not_taken_for_a_total():
    array = rain(DAYS, [0.05 / 24, 0, -3.5e-18], units="m", cell_methods="time: mean")
    with pytest.raises(InputError, match="source_units='m/h'"):
        read_daily(array, "PRCP")
    with pytest.warns(DataWarning, match="states m, but was read as source_units='m/h'"):
        assert list(read_daily(array, "PRCP", "mm", source_units="m/h").iloc[:, 0]) == [50, 0, 0]


def test_a_mean_temperature_is_not_taken_for_a_maximum(grid):
    def plain(method):
        return grid.rename("t2m").assign_attrs(cell_methods=f"area: mean time: {method}")

    assert read_daily(plain("maximum").to_dataset()).equals(read_daily(grid))
    with pytest.raises(InputError, match=r"the day's mean in 't2m'.*value_column='t2m'"):
        read_daily(plain("mean"))
    with pytest.warns(DataWarning, match="the day's minimum; it was read as TMAX"):
        read_daily(grid.assign_attrs(cell_methods="time: minimum"))


def test_ecmwfs_rain_at_midnight_fell_on_the_day_before():
    hours = pd.date_range("2001-07-01 01:00", periods=48, freq="h")
    daily = read_daily(rain(hours, [*[0] * 23, 7, 2, *[0] * 23]), "PRCP", time_zone="UTC")
    assert list(daily.iloc[:, 0]) == [7, 2]


def test_hours_of_a_grid_become_days():
    hours = pd.date_range("2001-07-01 07:00", periods=48, freq="h")
    heat = rain(hours, 290 + np.arange(48), units="K").rename("t2m").to_dataset()
    assert list(read_daily(heat, time_zone="America/Phoenix").iloc[:, 0]) == [313, 337]


def test_selections_from_a_grid(monkeypatch):
    monkeypatch.setattr(gridded, "_VALUES_AT_A_TIME", 50)
    axes = {"time": pd.date_range("2000-12-01", periods=60), "lat": [42, 41, 40], "lon": range(360)}
    values = np.random.default_rng(0).normal(20, 3, (60, 3, 360))
    grid = xr.DataArray(values, axes, name="tmax")
    monkeypatch.setitem(LIMITS, "cells", 2000)
    with pytest.raises(InputError, match="more than 2,000 cells"):
        read_daily(grid)

    places = pd.DataFrame({"lon": [-0.6, 0.2, 5], "lat": [40.4, 41.6, 45]}, ["A", "B", "far"])
    with pytest.warns(DataWarning, match="no reading of TMAX for 'far'"):
        daily = read_daily(grid, sites=places, years=(2001, 2001))
    np.testing.assert_array_equal(daily[["A", "B"]], values[31:, [2, 0], [359, 0]])

    box = (-1, 41.5, 0.5, 43)
    assert list(read_daily(grid, box=box)) == ["42N 0E", "42N 1W"]
    assert list(read_sites(grid, box=box).index) == ["42N 0E", "42N 1W"]


@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_a_classic_file_that_is_cut_short_does_not_end_in_zeros(tmp_path, write):
    pytest.importorskip("netCDF4")
    days = pd.date_range("2000-01-01", periods=400)
    rain(days, np.ones(400)).to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    with pytest.raises(InputError, match="cut short"):
        read_daily(write((tmp_path / "a.nc").read_bytes()[:-2000]), "PRCP")
