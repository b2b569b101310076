import numpy as np
import pandas as pd
import pytest

from maxstable import InputError, read_daily, read_sites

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
