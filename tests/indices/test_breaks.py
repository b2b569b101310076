"""Breaks planted in a synthetic network."""

import numpy as np
import pandas as pd
import pytest

from maxstable import DataWarning, InputError, adjust_breaks, find_breaks
from maxstable.indices.breaks import _best_cuts

DAYS = pd.date_range("1990-01-01", "2024-12-31")


def network(element="TMAX", seed=0, stations=6):
    rng = np.random.default_rng(seed)
    weather = rng.normal(size=(len(DAYS), 1)) + 0.3 * rng.normal(size=(len(DAYS), stations))
    warming = np.linspace(0, 2, len(DAYS))[:, None]
    values = 8 * weather.clip(0) if element == "PRCP" else 20 + warming + 4 * weather
    daily = pd.DataFrame(values.round(1), DAYS, [f"S{n}" for n in range(stations)])
    daily.attrs = {"element": element}
    return daily


def listed(*rows, columns=("site", "date")):
    return pd.DataFrame(rows, columns=list(columns))


@pytest.mark.parametrize("element", ["TMAX", "PRCP"])
def test_a_homogeneous_network_has_none_though_it_warms_and_stations_open(element):
    daily = network(element)
    daily.loc[:"2005", ["S1", "S2"]] = np.nan
    found = find_breaks(daily)
    assert found.empty
    assert adjust_breaks(daily, found).equals(daily)


@pytest.mark.parametrize("stations", [4, 6])
def test_each_break_is_dated_sized_and_laid_at_its_own_station(stations):
    clean = network(stations=stations)
    daily = clean.copy()
    daily.loc["2019-07":, "S0"] += 2
    daily.loc["2001-03":, "S0"] -= 1
    daily.loc["2010-01":, "S3"] += 3
    daily = daily.round(1).mask(np.random.default_rng(1).random(daily.shape) < 0.03)
    found = find_breaks(daily)
    assert found["site"].tolist() == ["S0", "S0", "S3"]
    planted = pd.to_datetime(["2001-03-01", "2019-07-01", "2010-01-01"])
    assert (found["date"] - planted).abs().max() <= pd.Timedelta(days=31)
    np.testing.assert_allclose(found["shift"], [-1, 2, 3], atol=0.11)
    errors = (adjust_breaks(daily, found) - clean - [1, 0, 0, 3, 0, 0][:stations]).abs()
    assert errors.mean().max() < 0.1
    assert errors["2020":].max(axis=None) < 1e-9


def test_rain_breaks_by_a_factor_and_dry_days_stay_dry():
    daily = network("PRCP")
    daily.loc["2012":, "S0"] = (1.5 * daily.loc["2012":, "S0"]).round(1)
    (found,) = find_breaks(daily).itertuples()
    assert (found.site, found.factor) == ("S0", pytest.approx(1.5, abs=0.06))
    adjusted = adjust_breaks(daily, listed(("s0", "January 2012")))["S0"]
    assert adjusted[:"2011"].sum() / daily["S0"][:"2011"].sum() == pytest.approx(1.5, abs=0.06)
    assert ((adjusted == 0) == (daily["S0"] == 0)).all()


def test_the_least_size_is_in_the_datas_unit():
    daily = network()
    daily.loc["2010":, "S0"] += 0.7
    assert len(find_breaks(daily)) == 1
    daily.attrs["units"] = "F"
    assert find_breaks(daily).empty


def test_the_cuts_are_the_best_of_all():
    values = np.random.default_rng(0).normal(size=50) + np.repeat([0, 1.5, 0.3], [17, 15, 18])

    def cost(cuts):
        return sum(part.var() * len(part) for part in np.split(values, cuts)) + 3 * len(cuts)

    every = [[], *([a] for a in range(12, 39))]
    every += [[a, b] for a in range(12, 39) for b in range(a + 12, 39)]
    assert _best_cuts(values, 3) == min(every, key=cost) != []


def test_whole_degrees_stay_whole_and_move_by_the_shift_on_average():
    daily = network().round()
    moves = listed(("S0", "2010-01-01", 1.4), columns=["site", "date", "shift"])
    change = (adjust_breaks(daily, moves) - daily)["S0"]
    assert (set(change[:"2009"]), set(change["2010":])) == ({1, 2}, {0})
    assert change[:"2009"].mean() == pytest.approx(1.4, abs=0.002)


def test_a_file_of_breaks_as_a_spreadsheet_saves_it(write):
    daily = network()
    text = (
        "Moves\n\nStation;Date;Element;Shift (°C)\ns1;15.03.2005;tmax;1,5\nS2;01.01.2001;TMIN;9\n"
    )
    change = (adjust_breaks(daily, write(text, encoding="cp1252")) - daily).round(9)
    assert change["S1"]["2005-03-14":"2005-03-15"].tolist() == [1.5, 0]
    assert not change.drop(columns="S1").any(axis=None)


def test_a_station_with_too_few_neighbours_is_not_passed_as_sound():
    daily = network(stations=3)
    with pytest.warns(DataWarning, match="too few correlated neighbours to test site 'S0'"):
        assert find_breaks(daily, ["S0"]).empty
    with pytest.raises(InputError, match=r"cannot be measured.*column 'shift'"):
        adjust_breaks(daily, listed(("S0", "2010-01-01")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,date\nS9,2010-01-01", "S9"),
        ("site,date\nS0,2024-12-01", "cannot be measured"),
        ("site,date\nS0,2010-01-01\nS0,2010-01-01", "twice"),
        ("site,date\nS0,soon", "row 2, column 'date'"),
        ("site,date\nS0,01/02/2010", "reads only one way"),
        ("site,when\nS0,2010-01-01", "the columns 'site' and 'date'"),
        ("site,date,factor\nS0,2010-01-01,1.2", "has a shift, and no factor"),
        ("site,date,element\nS0,2010-01-01,heat", "column 'element'"),
    ],
)
def test_bad_tables(write, text, message):
    with pytest.raises(InputError, match=message):
        adjust_breaks(network(), write(text))
