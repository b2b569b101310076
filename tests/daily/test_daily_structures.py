"""Indices of several elements and of several years, against the model's own sampled days."""

import numpy as np
import pandas as pd
import pytest

import maxstable as ms

JULY, N = ("07-01", "07-20"), 2000


def index_draws(model, sites, at=2026):
    swaps = [ms.SwapContract(site, strike=0, tick=1) for site in sites]
    return ms.Portfolio(model, swaps).simulate(N, at, random_state=3).to_numpy().T


def test_each_index_is_that_of_the_sampled_days(model):
    indices = [
        ms.TotalIndex("TMEAN", JULY, above=27),
        ms.CountIndex("TMAX", JULY, above={"07-01": 29, "07-10": 31}, when="TMIN >= 26"),
        ms.EventIndex("PRCP", JULY, below=0, min_days=3, when="TMEAN > 27"),
    ]
    days = model.sample(N, "2026-07-01", "2026-07-20", random_state=4)
    high, low, rain = (days[e, "A"].to_numpy().reshape(N, -1) for e in ("TMAX", "TMIN", "PRCP"))
    mean = (high + low) / 2
    dry = np.pad((rain == 0) & (mean > 27.001), ((0, 0), (1, 0)))
    by_hand = [
        (mean - 27).clip(0).sum(axis=1),
        ((high >= np.where(np.arange(20) < 9, 29, 31)) & (low >= 25.999)).sum(axis=1),
        (~dry[:, :-3] & dry[:, 1:-2] & dry[:, 2:-1] & dry[:, 3:]).sum(axis=1),
    ]
    for ours, theirs in zip(index_draws(model, [(i, "A") for i in indices]), by_hand, strict=True):
        assert ours.mean() == pytest.approx(theirs.mean(), abs=4 * theirs.std() * (2 / N) ** 0.5)
        assert ours.std() == pytest.approx(theirs.std(), rel=0.1)


def test_all_rows_share_their_days_and_none_moves_another(model):
    highs, lows, means = ((ms.TotalIndex(e, JULY), "B") for e in ("TMAX", "TMIN", "TMEAN"))
    later = ms.TotalIndex("TMEAN", JULY, years_ahead=2), "B"
    together = index_draws(model, [highs, lows, means, later])
    np.testing.assert_allclose(together[2], (together[0] + together[1]) / 2)
    np.testing.assert_array_equal(together[2], index_draws(model, [means])[0])
    np.testing.assert_array_equal(together[3], index_draws(model, [means], at=2028)[0])


def test_years_share_the_error_of_the_trend_and_no_more(model):
    sites = [(ms.MeanIndex("TMAX", ("01-01", "12-31"), years_ahead=k), "A") for k in (0, 4, 9, 13)]
    drawn = index_draws(model, sites, at=2034)
    assert 0.05 < np.corrcoef(drawn)[np.triu_indices(4, 1)].mean() < 0.7
    assert (drawn[-1] - drawn[0]).mean() == pytest.approx(13 * 0.05, abs=0.3)


@pytest.fixture(scope="module")
def deal(model):
    summers = [(ms.MaxIndex("TMAX", JULY, years_ahead=k), "A") for k in range(3)]
    covers = [ms.FlatContract(site, strike=35, payout=1) for site in summers]
    return ms.Portfolio(model, [ms.Layer(covers, limit=2, name="deal")], n_years=N)


def test_burn_and_the_tail_cover_the_whole_deal_and_say_so(deal, daily):
    burn = deal.burn(daily, 2026, detrend=False)
    hit = ms.block_maxima(daily["TMAX"]["A"], JULY) >= 35
    by_hand = hit.rolling(3).sum().shift(-2).clip(upper=2).dropna()
    assert burn.payouts["deal"].dropna().to_dict() == by_hand.to_dict()
    tail = deal.tail(100, 2026, n_years=N, random_state=0)
    for result in burn, tail, deal.price(2026):
        assert "the seasons of 2026 to 2028" in str(result)


def test_a_phase_before_new_year_completes_the_winter(model):
    parts = [ms.TotalIndex("TMEAN", ("12-15", "12-31"), below=18, years_ahead=-1)]
    parts += [
        ms.TotalIndex("TMEAN", own, below=18) for own in (("01-01", "01-15"), ("12-15", "01-15"))
    ]
    december, january, whole = index_draws(model, [(index, "A") for index in parts], at=2025)
    assert np.ptp(december) == 0  # It is on record.
    np.testing.assert_allclose(december + january, whole)


def test_a_fair_strike_and_a_value_in_season(model, daily):
    index = ms.TotalIndex("TMEAN", JULY, above=18, when="PRCP < 5")
    swap, book = (
        ms.SwapContract((index, "A"), strike=0, tick=1, cap=20),
        ms.Portfolio(model, [], n_years=N),
    )
    with pytest.warns(ms.PricingWarning, match="same in every simulated year"):
        fair = book.quote(swap, 2026)["fair_strike"]
    row = book.quotes([swap], 2026, strikes=[fair]).iloc[0]
    assert row["expected_payout"] == pytest.approx(0, abs=1e-6)
    days = pd.date_range("2025-07-01", "2025-07-10")
    seen = {
        e: pd.DataFrame({"A": x}, days)
        for e, x in {"TMAX": 30.0, "TMIN": 24.0, "PRCP": 0.0}.items()
    }
    book.set_params(contracts=[ms.Position(ms.SwapContract((index, "A"), strike=0, tick=1), -1)])
    now = ms.value_in_season(book, seen, 2025).table.iloc[0]
    assert now["so_far"] == 90 < -now["expected_payout"]


def test_margins_refuse_another_year(daily):
    index = ms.MaxIndex("TMAX", JULY, years_ahead=1)
    margin = ms.GEVMargin(resolution=0.5).fit(index(daily["TMAX"][["A"]]))
    with pytest.raises(ms.InputError, match="price it with a DailyModel"):
        ms.Portfolio(margin, [ms.FlatContract("A", strike=35, payout=1)]).price(2026)
