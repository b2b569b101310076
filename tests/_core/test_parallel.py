"""Shared work: its random streams, its order and its warnings."""

import threading

import numpy as np
import pytest

from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import argument, command_line
from maxstable._core.parallel import parallel_map, seeded_batches
from maxstable.exceptions import DataWarning


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_batches_have_their_own_streams_and_advance_a_generator(make):
    def draws(state):
        return [(size, rng.random()) for size, rng in seeded_batches(5, 2, state)]

    state = make(0)
    first = draws(state)
    assert [size for size, _ in first] == [2, 2, 1]
    assert len(set(first)) == 3
    assert draws(make(0)) == first != draws(state)


def test_results_keep_their_order_over_several_waves():
    tasks = [(n, 2) for n in range(40)]
    assert list(parallel_map(pow, tasks, n_jobs=2)) == [n**2 for n in range(40)]


def test_collecting_warnings_does_not_swallow_those_of_another_thread():
    other = threading.Thread(target=warn, args=["data.test", "theirs"])
    with pytest.warns(DataWarning, match="theirs"), collect_findings() as held:  # noqa: PT031
        warn("data.test", "ours")
        other.start()
        other.join()
    assert [str(warning) for warning in held] == ["ours"]


def test_workers_word_their_messages_as_the_command_does():
    tasks = [("max_distance",)] * 3
    with command_line({"max_distance": "--max-distance"}):
        assert set(parallel_map(argument, tasks, n_jobs=2)) == {"--max-distance"}
    assert set(parallel_map(argument, tasks, n_jobs=2)) == {"max_distance"}
