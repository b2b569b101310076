"""Long work on a real Dask cluster on loopback, and under Ctrl-C."""

import os
import signal
import sys
from functools import partial

import joblib
import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from maxstable import (
    BrownResnickProcess,
    GEVMargin,
    Layer,
    Portfolio,
    PoweredExponential,
    SchlatherProcess,
    VarianceLoad,
    backtest,
    compare_processes,
)
from tests.pricing.examples import (
    BOOK,
    SITES,
    Formula,
    known_model,
    schlather,
    synthetic_maxima,
    unfitted_model,
)

X = synthetic_maxima()


def simulate(n_jobs):
    return Portfolio(known_model(), BOOK).simulate(60_000, random_state=0, n_jobs=n_jobs)


def bootstrap(n_jobs):
    book = Portfolio(unfitted_model(), BOOK[:2], VarianceLoad(1e-4)).fit(X)
    return book.bootstrap(X, n_resamples=8, confidence=0.5, random_state=0, n_jobs=n_jobs).table


def layer(n_jobs):
    book = Portfolio(known_model(), [Layer(BOOK, limit=1500)], n_years=150_000)
    return book.price(n_jobs=n_jobs).table


def walk_forward(n_jobs):
    return backtest(Portfolio(unfitted_model(), BOOK[:2]), X, years=6, n_jobs=n_jobs).by_year


def sample(n_jobs):
    return schlather().set_params(n_jobs=n_jobs).sample(60_000, random_state=0)


def compare(n_jobs):
    candidates = {
        str(smooth): SchlatherProcess(SITES, PoweredExponential(smooth=smooth))
        for smooth in np.linspace(0.5, 1.5, 7)
    }
    candidates["Brown-Resnick"] = BrownResnickProcess(SITES)
    return compare_processes(GEVMargin().fit(X).transform(X), candidates, n_jobs=n_jobs).table


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        # Or a worker that is killed again just as this time runs out is never brought back.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def killer(token):
    """A plugin by which one worker dies, as it starts a task after finishing another."""
    from distributed import WorkerPlugin

    class Killer(WorkerPlugin):
        name, started = "killer", 0

        def transition(self, key, start, finish, **details):
            self.started += finish == "executing"
            if self.started > 1:
                try:
                    token.unlink()
                except FileNotFoundError:
                    return
                os._exit(1)

    return Killer()


@pytest.mark.slow
@pytest.mark.parametrize("work", [simulate, bootstrap, sample, compare])
def test_a_cluster_gives_the_same_numbers_even_if_a_worker_dies(client, work, tmp_path):
    expected, token = work(None), tmp_path / "token"
    client.wait_for_workers(2, timeout=120)
    with joblib.parallel_config(backend="dask"):
        assert_frame_equal(work(2), expected, check_exact=True)
        token.touch()
        client.register_plugin(killer(token))
        found = work(2)
    assert not token.exists(), "no worker died"
    assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("work", [layer, walk_forward])
@pytest.mark.slow
def test_a_cluster_gives_the_same_layers_and_backtests(client, work):
    client.wait_for_workers(2, timeout=120)
    with joblib.parallel_config(backend="dask"):
        found = work(2)
    assert_frame_equal(found, work(None), check_exact=True)


@pytest.fixture
def ctrl_c():
    """A shell starts a job in the background with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_stops_the_work_and_leaves_no_file(tmp_path):
    batches = []

    def payoff(index):
        if len(index) == 25_000:
            batches.append(None)
            if len(batches) == 3:
                signal.raise_signal(signal.SIGINT)
        return np.maximum(index - 103, 0)

    book = Portfolio(known_model(), [Formula("A", payoff)])
    write = partial(book.write_year_loss_table, tmp_path / "years.csv", 10**7, random_state=0)
    for n_jobs in (None, 2):
        batches.clear()
        with pytest.raises(KeyboardInterrupt):
            write(n_jobs=n_jobs)
        assert len(batches) < 100
        assert not list(tmp_path.iterdir())


def price_a_layer(n_jobs):
    return Portfolio(known_model(), [Layer(BOOK[:2], limit=1200)]).price(n_jobs=n_jobs)


def quote_two(n_jobs):
    return Portfolio(known_model(), BOOK[:1]).quotes(BOOK[1:3], n_jobs=n_jobs)


@pytest.mark.parametrize(
    ("work", "label"),
    [
        (simulate, "Simulating"),
        (bootstrap, "Bootstrap"),
        (walk_forward, "Backtest"),
        *((price_a_layer, label) for label in ("Payouts", "Covariances", "Simulating")),
        (quote_two, "Quotes"),
    ],
)
def test_progress_shows_only_in_a_terminal(work, label, monkeypatch, capsys):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    work(None)
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    work(None)
    assert label in capsys.readouterr().err
