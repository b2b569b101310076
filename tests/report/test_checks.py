"""What the report warns of, and what it does not."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import maxstable as ms
from maxstable.report.data import collect_report_data

YEARS = np.arange(1946, 2026)
pytestmark = pytest.mark.filterwarnings("ignore::maxstable.MaxStableWarning")


def steady(n_sites, seed=0):
    values = np.random.default_rng(seed).gumbel(100, 2, (len(YEARS), n_sites))
    return pd.DataFrame(values, YEARS, [f"s{k}" for k in range(n_sites)])


def case_of(record, margin=None, sites=None, **options):
    covers = [ms.FlatContract(s, strike=104, payout=1, name=f"on {s}") for s in sites or record]
    model = ms.MaxStableModel(margin or ms.GEVMargin(), ms.IndependentProcess())
    return collect_report_data(ms.Portfolio(model, covers).fit(record), [], **options)


def texts(remarks):
    return " ".join(remark.text for remark in remarks)


def test_many_sound_sites_raise_no_alarm():
    case = case_of(steady(120).round(), ms.GEVMargin(resolution=1))
    p_values = case.sites.drop(columns="years")
    assert (p_values < 0.01).any(axis=None)
    assert p_values.mean().between(0.4, 0.62).all()
    assert not case.warnings


def test_a_trend_in_the_model_waives_no_check():
    record = steady(8)
    record["s0"] += 0.1 * (YEARS - 2025)
    record["s1"] = 100 + lfilter([1], [1, -0.85], record["s1"] - record["s1"].mean()) / 2
    record["s2"] += 16 * (np.random.default_rng(1).random(len(YEARS)) < 0.4)
    margin = ms.GEVMargin(ms.Pooled("year", site_intercepts=True), shape=0)

    found = texts(case_of(record, margin, at=2026).warnings)

    assert found.count("'on s0'") == 1
    assert "expected payout of 'on s0'" in found
    assert "behind 'on s1' runs in spells of like years" in found
    assert "behind 'on s2' does not have the distribution" in found


def test_a_trend_that_pricing_passes_over_is_found():
    record = steady(8)
    record["s0"] += 0.1 * (YEARS - 2025)
    margin = ms.GEVMargin(ms.Pooled("year", site_intercepts=True), shape=0)
    sure = ms.FlatContract("s0", strike=80, payout=1, name="sure")
    book = ms.Portfolio(ms.MaxStableModel(margin, ms.IndependentProcess()), [sure]).fit(record)
    assert "behind 'sure' has a trend" in texts(collect_report_data(book, [], at=2026).warnings)


def test_a_test_that_the_record_does_not_allow_is_not_passed_in_silence():
    record = steady(8).rename(index=lambda year: f"{year}/{year + 1}")
    assert "not tested for trend or autocorrelation" in texts(case_of(record).warnings)


def test_history_in_another_unit_contradicts_the_price():
    record = steady(8)
    found = texts(case_of(record, sites=["s0"], maxima=record + 20).warnings)
    assert "'on s0' would have paid in 80 of 80 years" in found


def test_findings_of_the_fit_are_recovered_and_those_of_idle_stations_are_notes():
    record = steady(8)
    record.loc[2000, "s1"] = 999
    routine = ms.Finding("data.short-seasons", "Some seasons are short.", ("s1",))

    on_it = case_of(record, sites=["s1"], warnings=[routine])
    elsewhere = case_of(record, sites=["s0"])

    assert "999" in texts(on_it.warnings)
    assert texts(on_it.notes) == routine.message
    assert "999" in texts(elsewhere.notes)
    assert not elsewhere.warnings


@pytest.mark.parametrize(("sites", "is_note"), [(["s0"], True), (["s0", "s2"], False)])
def test_doubts_about_dependence_are_nothing_to_a_book_on_one_site(sites, is_note):
    record = steady(4)
    places = pd.DataFrame({"x": [0, 0, 2, 3], "y": 0}, record.columns)
    process = ms.SchlatherProcess(places, ms.PoweredExponential(range=1, smooth=1))
    covers = [ms.FlatContract(site, strike=104, payout=1) for site in sites]
    book = ms.Portfolio(ms.MaxStableModel(ms.GEVMargin(), process), covers).fit(record)
    (remark,) = [r for r in collect_report_data(book, []).remarks if "at one place" in r.text]
    assert remark.is_note == is_note
