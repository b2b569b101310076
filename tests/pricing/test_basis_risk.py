"""The figures of basis risk, against arithmetic by hand and synthetic truth."""

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from maxstable.pricing.basis_risk import checked_losses, measure_basis_risk, variance_removed

YEARS = range(2010, 2020)
LOSSES = pd.Series([0, 10, 0, 80, 0, 20, 100, 0, 0, 40.0], YEARS)
PAID = pd.Series([0, 0, 10, 0, 0, 20, 60, 0, 0, 30.0], YEARS)


def figures(paid=PAID, bad_loss=None, losses=LOSSES):
    return measure_basis_risk(losses, paid.to_frame("cover"), bad_loss, 0.9).table.iloc[0]


def test_the_figures_by_hand():
    row = figures()
    assert row["variance_removed"] == pytest.approx(1 - (830 - 13**2) / (1850 - 25**2))
    assert row["best_multiple"] == pytest.approx((760 - 25 * 12) / (500 - 12**2))
    assert row[["bad_years", "missed", "missed_years", "years_paid"]].tolist() == [2, 1, "2013", 4]
    assert row["recovered"] == pytest.approx(60 / 180)
    exact = [1 - 0.95**0.5, 0.95**0.5]  # Clopper and Pearson's, for 1 in 2.
    assert row[["missed_lower", "missed_upper"]].tolist() == pytest.approx(exact)
    assert figures(bad_loss=10)["missed_years"] == "2011, 2013"


def test_a_perfect_hedge_and_one_that_is_too_large():
    assert figures(LOSSES)[:3].tolist() == [1, 1, 1]
    assert figures(3 * LOSSES)[:3].tolist() == pytest.approx([-3, -3, -3])
    nearly = figures(LOSSES.replace(80, 0))
    assert -np.inf < nearly["removed_lower"] < 0 < nearly["variance_removed"] < 1


@pytest.mark.parametrize("is_option", [False, True])
def test_the_share_and_its_interval_against_synthetic_truth(is_option):
    index, noise = np.random.default_rng(0).normal(size=(2, 600, 20))
    paid = index.clip(0) if is_option else index
    variance = 0.5 - 0.5 / np.pi if is_option else 1
    truth = variance / (variance + 0.4**2)
    records = zip(paid + 0.4 * noise, paid, strict=True)
    share, lower, upper = np.transpose([variance_removed(*own, 0.9) for own in records])
    assert np.median(share) == pytest.approx(truth, abs=0.025)
    assert 0.87 < np.mean((lower < truth) & (truth < upper)) < 0.96


def test_too_few_payouts_give_no_interval():
    with pytest.warns(ms.DataWarning, match="'cover' has no interval"):
        row = figures(0 * PAID)
    assert (row["variance_removed"], row["missed"]) == (0, 2)
    assert row[["removed_lower", "removed_upper", "best_multiple"]].isna().all()


def test_a_bad_year_with_no_weather_is_named_and_not_counted_as_missed():
    with pytest.warns(ms.DataWarning, match="includes the bad years 2013"):
        row = figures(PAID.drop(2013))
    assert row[["years", "bad_years", "missed"]].tolist() == [9, 1, 0]


def test_a_year_with_no_loss_is_never_bad_by_default():
    with pytest.warns(ms.DataWarning, match="no interval"):
        assert figures(losses=LOSSES.where(LOSSES == 100, 0))["bad_years"] == 1


@pytest.mark.parametrize(
    ("losses", "message"),
    [
        (LOSSES[:4], "at least 5 years"),
        (0 * LOSSES, "that vary"),
        (-LOSSES, "as a positive amount"),
        (LOSSES.rename({2011: 2010}), "2010 twice"),
        (LOSSES.reset_index(drop=True), "years such as 2019"),
    ],
)
def test_losses_that_cannot_be_used(losses, message):
    with pytest.raises(ms.InputError, match=message):
        checked_losses(losses)


def test_a_list_of_only_the_years_with_a_loss_warns():
    with pytest.warns(ms.DataWarning, match="lack 2012, 2014, 2017, 2018.* Write 0"):
        checked_losses(LOSSES[LOSSES > 0])
