"""What every stage relies on: frozen values, files, random streams and shared work."""

import errno
import pickle
import threading

import attrs
import numpy as np
import pandas as pd
import pytest

from maxstable._core.blocks import as_blocks
from maxstable._core.estimator import Frozen
from maxstable._core.findings import collect_findings, warn
from maxstable._core.messages import argument, command_line
from maxstable._core.output import atomic_text
from maxstable._core.parallel import parallel_map, seeded_batches
from maxstable.exceptions import DataWarning


class Base(Frozen):
    side: str = "above"


class Annotated(Base):
    side: str = "below"
    level: float = 1.0


def test_an_undecorated_subclass_is_a_value():
    value = Annotated(level=2.0)
    assert pickle.loads(pickle.dumps(value)) == value != Annotated()
    assert value.get_params() == {"side": "below", "level": 2.0}


def test_a_default_that_would_be_ignored_is_refused():
    with pytest.raises(TypeError, match="side: str = 'below'"):

        @attrs.frozen
        class Put(Base):
            side = "below"


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "book.json"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_text(path) as stream:
        stream.writelines(str(1 / n) for n in (1, 0))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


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


def test_masked_and_nullable_values_are_missing():
    for X in (np.ma.masked_equal([1, -99], -99), pd.Series([1, None], dtype="Int64")):
        np.testing.assert_array_equal(as_blocks(X).values, [[1], [np.nan]])


@pytest.mark.parametrize("column", [["1", "M"], [True, False], pd.to_datetime(["2000", "2001"])])
def test_what_is_not_a_number_is_named_by_site_and_year(column):
    with pytest.raises(ValueError, match=r"site 'A', year 199\d"):
        as_blocks(pd.DataFrame({"A": column}, index=[1990, 1991]))


def test_workers_word_their_messages_as_the_command_does():
    tasks = [("max_distance",)] * 3
    with command_line({"max_distance": "--max-distance"}):
        assert set(parallel_map(argument, tasks, n_jobs=2)) == {"--max-distance"}
    assert set(parallel_map(argument, tasks, n_jobs=2)) == {"max_distance"}


def test_a_full_disk_is_reported_under_the_users_name_for_the_file(tmp_path):
    with pytest.raises(OSError, match=r"book\.csv"), atomic_text(tmp_path / "book.csv"):
        raise OSError(errno.ENOSPC, "No space left on device")
