"""Rain that was measured only after several days, from the file to the index."""

import numpy as np
import pytest

from maxstable import DataWarning, block_counts, block_maxima, block_totals, read_daily

pytestmark = pytest.mark.filterwarnings("ignore:Readings that (cover|failed)")
WEEK, SITE = ("07-01", "07-07"), "ZZ000099001"
# 2 mm, a dry day, 60 mm over the next three, 5 mm, a dry day.
SINGLE = {1: 2, 2: 0, 6: 5, 7: 0}


def days(header, row, marked):
    cells = {day: row.format(amount) for day, amount in SINGLE.items()} | marked
    return "".join([header, *(f"\n{SITE},2001-07-0{day},{cells[day]}" for day in sorted(cells))])


@pytest.fixture(params=["BoM", "Canada", "AEMET", "NCEI", "GHCN rows", "GHCN lines"])
def path(request, write, month_line):
    tenths = {day: 10 * amount for day, amount in SINGLE.items()}
    period = "site,date,Rainfall amount (mm),Period over which rainfall was measured (days)"
    elements = {"PRCP": tenths | {3: 0}, "MDPR": {5: 600}, "DAPR": {5: 3}}
    texts = {
        "BoM": days(period, "{},1", {3: ",", 4: ",", 5: "60,3"}),
        "Canada": days(
            "Climate ID,date,Total Precip (mm),Total Precip Flag",
            "{},",
            {3: "0,C", 4: "0,L", 5: "60,A"},
        ),
        "AEMET": days("Indicativo,fecha,Prec.", "{}", {3: "Acum", 4: "Acum", 5: "60"}),
        "NCEI": days("site,date,PRCP (mm),DAPR,MDPR", "{},,", {5: ",3,60"}),
        "GHCN rows": "".join(
            f"{SITE},2001070{day},{code},{value},,,E,\n"
            for code, values in elements.items()
            for day, value in values.items()
        ),
        "GHCN lines": "".join(month_line(SITE, 200107, *each) for each in elements.items()),
    }
    return write(texts[request.param])


def wettest(daily, window, season=WEEK):
    return block_maxima(daily, season, min_coverage=0, window=window, aggregate="sum")[2001]


def test_a_total_counts_only_where_all_its_days_do(path):
    with pytest.warns(DataWarning, match="up to 60 over 3 days to 2001-07-05"):
        daily = read_daily(path, "PRCP")[SITE]
    np.testing.assert_array_equal(daily, [2, 0, np.nan, np.nan, np.nan, 5, 0])
    with pytest.warns(DataWarning, match=f"may hold a wetter one: {SITE} in 2001"):
        assert wettest(daily, 1) == 5
    assert [wettest(daily, window) for window in (2, 3, 4, 7)] == [5, 60, 65, 67]
    assert np.isnan(wettest(daily, 3, ("07-04", "07-08")))
    assert block_totals(daily, WEEK)[2001] == 67
    assert block_counts(daily, WEEK, above=10, min_coverage=0)[2001] == 0
    assert block_totals(read_daily(path, "PRCP", "cm"), WEEK).iat[0, 0] == 6.7


def test_a_total_is_not_added_to_readings_in_another_unit(path):
    with pytest.warns(DataWarning, match="were not used"):
        assert block_totals(read_daily(path, "PRCP") / 10, WEEK, min_coverage=0).iat[0, 0] == 0.7


def test_a_maximum_over_several_days_is_no_days_own(write):
    header = "site,date,Maximum temperature (Degree C),Days of accumulation of maximum temperature"
    daily = read_daily(write(days(header, "{},1", {5: "45,3"})))
    assert (daily.max(axis=None), "multi_day_totals" in daily.attrs) == (5, False)
