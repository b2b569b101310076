"""A deal after its first day: its mark in season, and its renewal."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable.cli import main
from maxstable.models.weather import weather_of
from maxstable.pricing.marks import fan_of

SHEET = """\
name,site,element,index,start,end,above,type,direction,strike,tick,max_payout
hot days,Alba,TMAX,count,07-01,07-31,30,capped,,2,1000,25000
few hot days,Alba,TMAX,count,07-01,07-31,30,capped,below,31,100,3000
mean,Duna,TMAX,mean,07-01,07-31,,swap,,30,1000,
"""
JULY = ("07-01", "07-31")


@pytest.fixture(scope="module")
def terms(tmp_path_factory):
    (path := tmp_path_factory.mktemp("terms") / "terms.csv").write_text(SHEET)
    return path


@pytest.fixture(scope="module")
def days(three_stations):
    return ms.read_daily(three_stations, "TMAX")


@pytest.fixture(scope="module")
def saved(terms, three_stations, tmp_path_factory):
    """The book as it was priced for 2025, before that year."""
    path = tmp_path_factory.mktemp("books") / "2025.json"
    flags = "--forecast 2025 --as-of 2024-12-31 --method daily --from-year 1995 --multiplier 0.2"
    flags += f" --load std-dev --brokerage 0.1 --simulated-years 4000 --save-model {path}"
    assert main(["price", str(terms), "--daily", str(three_stations), *flags.split()]) == 0
    return path


def test_what_is_due_follows_from_the_days_so_far(saved, days):
    table = ms.value_in_season(ms.load(saved), days, 2025, as_of="2025-07-20").table
    so_far = days.loc["2025-07-01":"2025-07-20"]
    hot = (so_far["Alba"] >= 30).sum()
    assert 2 < hot < 20
    assert table["so_far"].tolist() == pytest.approx([hot, hot, so_far["Duna"].mean()])
    # Eleven days are to come. The swap can still go either way.
    assert table["already_due"].tolist() == [1000 * (hot - 2), 100 * (31 - hot - 11), 0]
    assert (table["expected_payout"][:2] > table["already_due"][:2]).all()


def test_a_shift_moves_only_the_days_to_come(saved, days):
    book = ms.load(saved)
    plain = ms.value_in_season(book, days, 2025, as_of="2025-07-20").table
    with pytest.warns(ms.PricingWarning, match="shifted: TMAX by 2. "):
        warm = ms.value_in_season(book, days, 2025, as_of="2025-07-20", shift={"TMAX": 2}).table
    change = warm.at["mean", "expected_payout"] - plain.at["mean", "expected_payout"]
    assert change == pytest.approx(1000 * 2 * 11 / 31, abs=0.5)
    assert warm["so_far"].equals(plain["so_far"])


def test_rain_is_shifted_by_a_share():
    dates, rng = pd.date_range("2010-01-01", "2024-12-31"), np.random.default_rng(0)
    rain = {
        "PRCP": pd.DataFrame(
            {"A": (rng.random(len(dates)) < 0.4) * rng.gamma(1, 8, len(dates))}, dates
        )
    }
    total = ms.ProportionalContract((ms.TotalIndex("PRCP", JULY), "A"), strike=0, tick=1)
    book = ms.Portfolio(ms.DailyModel(), [total], n_years=4000).fit(rain)
    with pytest.warns(ms.PricingWarning, match="PRCP by -10%"):
        dry = ms.value_in_season(book, rain, 2025, shift={"PRCP": "-10%"})
    assert dry.total["expected_payout"] == pytest.approx(
        0.9 * book.price(2025).total["expected_payout"]
    )
    with pytest.raises(ms.InputError, match="by a percentage"):
        ms.value_in_season(book, rain, 2025, shift={"PRCP": -1})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shift TMAX=5%", "by a number of degrees"),
        ("--shift TMAX=warm", "must be a number"),
        ("--shift PRCP=-10%", "no element 'PRCP'"),
        ("--shift TMAX=1 --shift tmax=2", "twice"),
        ("--as-of 20/07/2025", "--as-of needs year, month and day"),
        ("--units F", "--units says F"),
        ("--method index", "was not fitted with --method index"),
    ],
)
def test_slips_in_a_mark_are_refused(saved, terms, three_stations, flags, message, capsys):
    command = f"price {terms} --model {saved} --daily {three_stations} {flags}"
    assert main(command.split()) == 1
    assert message in capsys.readouterr().err


def test_the_command_marks_a_saved_book(saved, terms, three_stations, days, tmp_path, no_pictures):
    out, page = tmp_path / "mark.csv", tmp_path / "mark.html"
    command = f"price {terms} --model {saved} --daily {three_stations} --as-of 2025-07-20"
    assert main([*command.split(), "--out", str(out), "--report", str(page)]) == 0
    expected = ms.value_in_season(ms.load(saved), days, 2025, as_of="2025-07-20").table
    columns = ["so_far", "already_due", "gross_premium"]
    assert np.allclose(pd.read_csv(out)[columns], expected[columns])
    (section,) = re.findall('<section id="mark">(.*?)</section>', page.read_text("utf-8"), re.S)
    assert "up to 2025-07-20" in section
    assert f"{expected['already_due'].sum():,.0f}" in section


def test_the_fan_starts_at_the_index_so_far_and_ends_in_its_distribution(saved, days):
    model = ms.load(saved).model_.condition({"TMAX": days[:"2025-07-20"]})
    index = ms.MeanIndex("TMAX", JULY)
    so_far, fan = fan_of(weather_of(model), (index, "Duna"), 2025, 0)
    assert so_far.to_numpy() == pytest.approx(
        days.loc["2025-07-01":"2025-07-20", "Duna"].expanding().mean()
    )
    assert fan.iloc[0].tolist() == [so_far.iloc[-1]] * 5
    ends = model.sample(4000, "2025-07-01", "2025-07-31", random_state=1)["TMAX", "Duna"]
    expected = ends.groupby("draw").mean().quantile(fan.columns)
    assert fan.iloc[-1].to_numpy() == pytest.approx(expected, abs=0.15)


def test_each_step_of_a_renewal_is_a_difference_of_two_prices():
    years = pd.Index(range(1960, 2025), name="year")
    maxima = pd.DataFrame(
        {"A": 0.05 * (years - 2000) + np.random.default_rng(0).gumbel(40, 2, 65)}, years
    )

    def book(data, at, load, **strikes):
        covers = [ms.FlatContract("A", strike=s, payout=1000, name=n) for n, s in strikes.items()]
        model = ms.GEVMargin(location="year")
        return ms.Portfolio(model, covers, ms.StdDevLoad(load), expenses=0.2, at=at).fit(data)

    last = book(maxima[:-1], 2024, 0.1, same=45, moved=45, ended=46)
    this = book(maxima, 2025, 0.2, moved=44, same=45, new=47)
    table = ms.explain_renewal(last, this).table

    def paid(book, strike, at):
        cover = ms.FlatContract("A", strike=strike, payout=1000)
        return ms.Portfolio(book.model_, [cover]).price(at).total["expected_payout"]

    assert table.loc["moved", ["terms", "trend", "new_data"]].tolist() == pytest.approx(
        np.diff(
            [paid(last, 45, 2024), paid(last, 44, 2024), paid(last, 44, 2025), paid(this, 44, 2025)]
        )
    )
    assert table.at["same", "terms"] == table.at["new", "last_premium"] == 0
    assert table.loc["ended", ["trend", "new_data", "premium"]].tolist() == [0, 0, 0]
    for own, column in [(last, "last_premium"), (this, "premium")]:
        gross = own.price().table["gross_premium"]
        assert table[column][gross.index].tolist() == pytest.approx(gross.tolist())
    assert table.iloc[:, :-1].sum(axis=1).tolist() == pytest.approx(table["premium"].tolist())
    bars = ms.explain_renewal(last, this).plot().patches
    assert bars[-2].get_y() + bars[-2].get_height() == pytest.approx(table["premium"].sum())


@pytest.mark.parametrize("method", ["daily", pytest.param("index", marks=pytest.mark.slow)])
def test_a_sheet_is_renewed_by_either_method(
    saved, three_stations, write, tmp_path, method, no_pictures
):
    sheet = write(
        SHEET.replace("mean,Duna,TMAX,mean", "mean,Duna,TMAX,max").replace(",2,1000", ",3,1000")
    )
    with warnings.catch_warnings(action="ignore"):
        priced = ms.price_sheet(
            sheet,
            three_stations,
            forecast=2026,
            method=method,
            from_year=1995,
            since=saved,
            out=tmp_path / "r.xlsx",
        )
    table = priced.renewal.table
    assert table["last_premium"].tolist() == pytest.approx(
        ms.load(saved).price().table["gross_premium"].tolist()
    )
    assert table["premium"].tolist() == pytest.approx(priced.pricing.table["premium"].tolist())
    assert table.iloc[:, :-1].sum(axis=1).tolist() == pytest.approx(table["premium"].tolist())
    assert -1000 <= table.at["hot days", "terms"] < 0 < table.at["hot days", "trend"]
    assert table.at["few hot days", "terms"] == 0
    written = pd.read_excel(tmp_path / "r.xlsx", "Renewal", index_col=0)
    assert np.allclose(written.iloc[:-1, : table.shape[1]], table)


@pytest.mark.slow
def test_an_index_that_last_year_had_no_fit_is_reported(terms, three_stations, write, tmp_path):
    changed = write(SHEET.replace("07-31,30,capped,,", "07-31,32,capped,,"))
    with warnings.catch_warnings(action="ignore"):
        last, this = (
            ms.price_sheet(sheet, three_stations, forecast=year, process="gaussian").portfolio
            for sheet, year in [(terms, 2026), (changed, 2027)]
        )
    with pytest.warns(ms.PricingWarning, match="no fit for the index or station of 'hot days'"):
        table = ms.explain_renewal(last, this).table
    assert table.at["hot days", "terms"] < 0 == table.at["hot days", "new_data"]
    assert table.loc["mean", ["terms", "new_data"]].tolist() == pytest.approx([0, 0], abs=1e-6)
    assert table.iloc[:, :-1].sum(axis=1).tolist() == pytest.approx(table["premium"].tolist())


def test_the_days_that_last_years_book_knew_are_no_trend(saved, days):
    last = ms.load(saved)
    hot_june = pd.DataFrame(45.0, pd.date_range("2025-06-21", "2025-06-30"), days.columns)
    warmed = ms.Portfolio(last.model_.condition({"TMAX": hot_june}), last.contracts, n_years=4000)
    plain, known = (ms.explain_renewal(book, last, 2026, last_at=2025) for book in (last, warmed))
    assert known.table["trend"].tolist() == pytest.approx(plain.table["trend"].tolist())
    assert known.table.at["mean", "new_data"] < plain.table.at["mean", "new_data"] - 500


def test_a_mark_on_files_that_end_before_the_season_says_so(
    saved, terms, tmp_path, capsys, no_pictures
):
    page = tmp_path / "mark.html"
    assert main(f"price {terms} --model {saved} --as-of 2025-07-20 --report {page}".split()) == 0
    assert "no reading at 'Alba' (2025-07-01 to 2025-07-20)" in capsys.readouterr().err


def test_a_deal_in_its_second_year_has_no_step_of_terms_or_trend(saved, days):
    def book(model, at, first, strike=10):
        covers = [
            ms.ProportionalContract(
                (ms.CountIndex("TMAX", JULY, above=30, years_ahead=first + k - at), "Alba"),
                strike=strike,
                tick=1000,
                name=str(k),
            )
            for k in range(3)
        ]
        return ms.Portfolio(model, [ms.Layer(covers, name="deal")], n_years=2000, at=at)

    model = ms.load(saved).model_
    last, newer = book(model, 2025, 2025), model.condition({"TMAX": days})
    same = ms.explain_renewal(last, book(newer, 2026, 2025)).table.loc["deal"]
    assert same["terms"] == same["trend"] == 0 != same["new_data"]
    altered = ms.explain_renewal(last, book(newer, 2026, 2025, 9)).table.loc["deal"]
    expected = book(model, 2025, 2025, 9).price().total["premium"] - same["last_premium"]
    assert altered["terms"] == pytest.approx(expected)
    rolled = ms.explain_renewal(last, book(newer, 2026, 2026)).table.loc["deal"]
    assert rolled["terms"] == 0 < rolled["trend"]


def test_last_years_model_does_not_price_strikes_in_another_unit(days):
    def book(maxima, unit, strike):
        maxima.attrs = {"element": "TMAX", "units": unit}
        cover = ms.FlatContract("Alba", strike=strike, payout=1000, name="heat")
        return ms.Portfolio(ms.GEVMargin(), [cover]).fit(maxima)

    maxima = ms.block_maxima(days[["Alba"]])
    strike = maxima["Alba"].median()
    last, this = book(maxima, "C", strike), book(1.8 * maxima + 32, "F", 1.8 * strike + 32)
    with pytest.warns(ms.PricingWarning, match="is in C, and this year's in F"):
        steps = ms.explain_renewal(last, this).table.loc["heat"]
    assert steps[["terms", "trend", "new_data"]].abs().max() < 0.1 < steps["premium"]


def test_a_step_that_is_only_rounding_error_is_zero():
    cover = ms.FlatContract("A", strike=105, payout=1000)
    last, this = (ms.Portfolio(ms.GEVMargin(100 + x, 2, -0.1), [cover]) for x in (0, 1e-12))
    assert ms.explain_renewal(last, this).table["new_data"].item() == 0


def test_humidity_is_shifted_by_points_and_never_by_a_percentage():
    dates = pd.date_range("2010-01-01", "2024-12-31")
    humid = {"RH": pd.DataFrame({"A": np.random.default_rng(0).normal(60, 5, len(dates))}, dates)}
    mean = ms.ProportionalContract((ms.MeanIndex("RH", JULY), "A"), strike=0, tick=1)
    book = ms.Portfolio(ms.DailyModel(), [mean], n_years=2000).fit(humid)
    with pytest.raises(ms.InputError, match="by percentage points"):
        ms.value_in_season(book, humid, 2025, shift={"RH": "5%"})


def test_newer_days_that_contradict_the_record_are_reported(saved, days):
    model, newer = ms.load(saved).model_, days["2024-10-01":"2025-03-01"].copy()
    newer.iloc[:3] += 5  # A few corrections are no fault.
    model.condition({"TMAX": newer})
    newer.attrs = {}
    with pytest.warns(ms.DataWarning, match="differ widely .* at 'Alba' they average"):
        model.condition({"TMAX": newer.assign(Alba=newer["Alba"] - 10)})


def test_a_book_saved_in_season_keeps_its_load_in_a_renewal_and_a_quote(
    saved, terms, three_stations, tmp_path
):
    book, out = tmp_path / "book.json", tmp_path / "out.csv"
    flags = f"--daily {three_stations} --as-of 2025-07-20 --loss-ratio 0.6 --save-model {book}"
    assert main(f"price {terms} --model {saved} {flags} --out {out}".split()) == 0
    marked = pd.read_csv(out)
    command = f"price {terms} --model {saved} --at 2026 --since {book} --out {tmp_path / 'r.xlsx'}"
    assert main(command.split()) == 0
    steps = pd.read_excel(tmp_path / "r.xlsx", "Renewal", index_col=0)
    assert steps.iloc[:-1, 0].tolist() == pytest.approx(marked["gross_premium"].tolist())
    # A copy of a contract cannot raise the load by more than the book's rate on its own spread.
    assert main(f"quote {terms} --model {book} --out {out}".split()) == 0
    spread = ms.load(book).set_params(risk_load=None).price().total["std_dev"]
    rate = marked["risk_load"].sum() / spread
    assert (pd.read_csv(out)["book_load_increase"] <= 1.001 * rate * marked["std_dev"]).all()


def test_a_mark_tells_a_strike_in_another_unit_from_a_payout_that_is_decided(saved, days):
    hottest = ms.MaxIndex("TMAX", JULY), "Alba"
    strikes = {"decided": days.loc["2025-07-01":"2025-07-20", "Alba"].max(), "in F": 104}
    covers = [ms.FlatContract(hottest, strike=s, payout=1, name=n) for n, s in strikes.items()]
    book = ms.Portfolio(ms.load(saved).model_, covers, n_years=2000)
    with pytest.warns(ms.PricingWarning, match="The payout of 'in F' is the same in every"):
        table = ms.value_in_season(book, days, 2025, as_of="2025-07-20").table
    assert table["expected_payout"].tolist() == [1, 0]


def test_a_season_that_began_before_the_record_is_marked_with_a_target_load(saved, days):
    winter = ms.ProportionalContract(
        (ms.MeanIndex("TMAX", ("12-01", "01-31")), "Alba"), strike=0, tick=1
    )
    load = ms.TargetLoad(ms.StdDevLoad(1), loss_ratio=0.9)
    book = ms.Portfolio(ms.load(saved).model_, [winter], load, n_years=2000)
    with pytest.warns(ms.DataWarning, match="1994-12-01 to 1994-12-31"):
        assert ms.value_in_season(book, days["1995":], 1995).total["risk_load"] > 0


def test_a_shifted_season_is_not_said_to_contradict_history(terms, three_stations):
    with warnings.catch_warnings(action="ignore"):
        priced = ms.price_sheet(
            terms, three_stations, forecast=2027, method="daily", from_year=2005, shift={"TMAX": -9}
        )
    assert priced.pricing.table.at["hot days", "trigger_probability"] < 0.5
    assert not [f for f in priced.findings if "record contradicts" in f.message]
