"""The line that says what a long call is doing."""

import sys
import threading
import time
import warnings

import pytest
from joblib import parallel_config

from maxstable._core.findings import warn
from maxstable._core.parallel import parallel_map
from maxstable._core.progress import counted, working


@pytest.fixture
def shown(monkeypatch, capsys):
    """Gives all that a terminal has been sent so far, with no delay before the line."""
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.setattr("maxstable._core.progress._someone_is_watching", lambda: True)
    sent = []
    return lambda: sent.append(capsys.readouterr().err) or "".join(sent)


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_a_step_that_cannot_be_counted_has_a_clock_that_is_cleared(shown):
    with working("Fitting"):
        wait_until(lambda: shown().count("Fitting [00:") >= 2)
    *_, last, end = shown().split("\r")
    assert last.isspace()
    assert not end


def test_a_short_call_shows_nothing(shown, monkeypatch):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 1000)
    with working("Fitting"):
        list(parallel_map(abs, [(1,), (2,)], 1, progress="Steps"))
    assert not shown()


def test_the_bar_moves_while_other_tasks_are_still_at_work(shown):
    def task(number):
        with working("Inner"):
            if number == 2:
                wait_until(lambda: "2/3" in shown())

    with working("Outer"):
        list(parallel_map(task, [(0,), (1,), (2,)], 2, progress="Steps"))
    assert "Outer > Steps" in shown()
    assert "Inner" not in shown()


def test_a_loop_is_counted_and_its_bar_goes_with_it(shown):
    with working("Outer"):
        for number in counted(range(3), "Steps"):
            wait_until(lambda done=number: f"{done}/3" in shown())
        wait_until(lambda: shown().split("\r")[-2].startswith("Outer ["))


def test_an_error_stops_the_clock(shown):
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), working("Fitting"):
        list(parallel_map(divmod, [(1, 1), (1, 0)], 1, progress="Steps"))
    wait_until(lambda: set(threading.enumerate()) <= before)
    assert shown().split("\r")[-2].isspace()


def test_a_warning_starts_on_a_clear_line(shown):
    with warnings.catch_warnings(action="always"), working("Fitting"):
        warnings.showwarning = lambda message, *_: print(message, file=sys.stderr)
        warn("fit.odd", "Odd.")
    assert " \rOdd.\n" in shown()


def test_a_backend_that_cannot_stream_gives_the_same_results():
    with parallel_config(backend="multiprocessing"):
        assert list(parallel_map(pow, [(2, 3), (3, 2)], 2)) == [8, 9]
