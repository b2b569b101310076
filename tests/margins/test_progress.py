"""Work that can take long shows a bar in a terminal, and gives the same numbers in batches."""

import sys

import pandas as pd
import pytest

import maxstable as ms


def profile(X):
    return ms.GEVMargin().fit(X).return_level([10, 50], confidence=0.9, interval="profile")


def counts(X):
    return (X - 100).clip(lower=0).round()


@pytest.mark.parametrize(
    ("work", "label"),
    [
        (lambda X: ms.GEVMargin().fit(X).goodness_of_fit(n_resamples=3), "Refitting"),
        (profile, "Profile likelihood"),
        (lambda X: ms.CountMargin().fit(counts(X)), "Fitting the margin"),
        (lambda X: ms.CountMargin().fit_transform(counts(X)), "Breaking ties"),
    ],
)
def test_progress_shows_only_in_a_terminal(draw, work, label, monkeypatch, capsys):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    work(draw())
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    work(draw())
    assert label in capsys.readouterr().err


def test_profile_intervals_do_not_depend_on_the_batches(draw, monkeypatch):
    whole = profile(draw())
    monkeypatch.setattr("maxstable.margins.gev.inference._LEVELS_AT_ONCE", 4)
    pd.testing.assert_frame_equal(profile(draw()), whole, rtol=1e-12)
