import multiprocessing
import os
import signal
import subprocess
import sys

import pytest

import maxstable as ms
from maxstable._core.findings import collect_findings, warn
from maxstable._core.forks import fork_jobs, forked_map

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks"),
    pytest.mark.filterwarnings("ignore:.*is multi-threaded:DeprecationWarning"),
]


@pytest.fixture
def meet():
    """Allow one fork. The function returns once both processes have called it; true in the fork."""
    token, parent = fork_jobs.set(2), os.getpid()
    here, there = (multiprocessing.get_context("fork").Event() for _ in range(2))

    def meet():
        own, other = (here, there) if os.getpid() == parent else (there, here)
        own.set()
        assert other.wait(60)
        return os.getpid() != parent

    yield meet
    fork_jobs.reset(token)
    assert not [child for child in multiprocessing.active_children() if "Fork" in child.name]


def test_a_program_never_forks():
    assert forked_map(lambda _: os.getpid(), range(3), "") == [os.getpid()] * 3


def test_results_and_findings_come_in_order_from_both_processes(meet):
    def work(item):
        warn("data.test", str(item))
        return item, meet()

    with collect_findings() as findings:
        items, in_fork = zip(*forked_map(work, range(6), ""), strict=True)
    assert items == tuple(int(finding.message) for finding in findings) == tuple(range(6))
    assert set(in_fork) == {False, True}


def test_the_first_error_is_raised_after_the_findings_before_it(meet):
    def work(item):
        meet()
        warn("data.test", str(item))
        if item >= 2:
            raise ms.InputError(f"item {item}")

    with collect_findings() as findings, pytest.raises(ms.InputError, match="item 2"):
        forked_map(work, range(6), "")
    assert [finding.message for finding in findings] == ["0", "1", "2"]


@pytest.mark.parametrize("fault", [lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: lambda: 0])
def test_the_work_of_a_fork_that_dies_or_cannot_pickle_is_repeated(meet, fault):
    assert forked_map(lambda item: fault() if meet() else item, range(4), "") == [0, 1, 2, 3]


@pytest.mark.slow
def test_a_command_writes_the_same_with_and_without_forks(tmp_path):
    ms.datasets.write_example(tmp_path)
    words = "price terms.csv --daily daily --forecast 2027 --out out.csv --report out.html --jobs"

    def run(jobs):
        command = [sys.executable, "-m", "maxstable", *words.split(), jobs]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
        return done.stdout, done.stderr, *(f.read_bytes() for f in sorted(tmp_path.glob("out.*")))

    assert run("1") == run("3")
