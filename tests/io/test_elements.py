"""Relative humidity, and the mean of the day's high and low."""

import numpy as np
import pandas as pd
import pytest

import maxstable as ms


def test_humidity_and_the_mean_temperature(write):
    path = write("date,tmax (C),tmin (C),tavg,humidity (%)\n2025-07-01,30.1,15,1,85\n", "A.csv")
    assert ms.read_daily(path, "TMEAN").iat[0, 0] == 22.55
    humidity = ms.read_daily(path, "RH")
    assert (humidity.iat[0, 0], humidity.attrs["units"]) == (85, "%")


def test_the_column_rh_of_knmi_is_rain(write):
    path = write("STN,YYYYMMDD,RH,UG\n260,20250701,12,85\n")
    assert [ms.read_daily(path, element).iat[0, 0] for element in ("PRCP", "RH")] == [1.2, 85]
    with pytest.raises(ms.InputError, match="has no RH"):
        ms.read_daily(write("STN,YYYYMMDD,RH\n260,20250701,12\n"), "RH")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")
def test_the_crop_sheet_from_its_files(data_dir):
    folder = data_dir / "term_sheets"
    sheet = ms.price_sheet(folder / "crop.csv", data_dir / "daily/netherlands", forecast=2026)
    paid = pd.read_csv(folder / "crop_paid.csv", index_col=0)["potatoes"]
    burn = sheet.portfolio.burn(sheet.indices, at=2026, detrend=False).payouts["potatoes"]
    np.testing.assert_allclose(burn.reindex(paid.index), paid, atol=0.005, rtol=0)
