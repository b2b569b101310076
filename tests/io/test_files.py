import gzip
import sys
import zipfile

import pytest

from maxstable import InputError, read_contracts, read_daily, read_maxima, read_sites
from maxstable.io.files import LIMITS


def test_size_is_limited_after_decompression(write, tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 10_000)
    content = b"year,A\n" + b"1998,1\n" * 2000
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    for path in write(content), write(gzip.compress(content), "a.gz"), tmp_path / "a.zip":
        with pytest.raises(InputError, match="more than 10,000 bytes"):
            read_maxima(path)


@pytest.mark.parametrize(
    ("read", "text", "what", "count"),
    [
        (read_maxima, "year,A,B,C\n1998,1,2,3\n", "sites", 3),
        (read_maxima, "year,A,B,C\n1998,1,2,3\n", "cells", 8),
        (read_maxima, "year,A,B,C\n1998,1,2,3\n", "characters", 10),
        (read_sites, "site,x,y\nA,0,0\nB,1,1\n", "sites", 2),
        (read_contracts, "site,strike,tick\nA,1,1\nB,1,1\n", "contracts", 2),
        (read_daily, "date,A,B\n2001-01-01,1,2\n", "sites", 2),
        (read_daily, "date,A,B\n2001-01-01,1,2\n2001-12-31,1,2\n", "cells", 730),
    ],
)
def test_a_file_at_the_limit_is_read_and_one_beyond_is_not(
    write, monkeypatch, read, text, what, count
):
    monkeypatch.setitem(LIMITS, what, count)
    assert len(read(write(text)))
    monkeypatch.setitem(LIMITS, what, count - 1)
    with pytest.raises(InputError, match=f"more than {count - 1} {what}"):
        read(write(text))


@pytest.mark.slow
def test_a_folder_may_hold_more_archives_than_can_be_open_at_once(tmp_path):
    resource = pytest.importorskip("resource")
    for number in range(300):
        with zipfile.ZipFile(tmp_path / f"{number}.zip", "w") as archive:
            archive.writestr(f"S{number}.csv", "date,tmax\n2001-07-01,5\n")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (256, limits[1]))
    try:
        assert read_daily(tmp_path).shape == (1, 300)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize(("read", "label"), [(read_daily, "Daily records"), (read_sites, "Files")])
def test_many_files_show_progress_in_a_terminal(write, tmp_path, monkeypatch, capsys, read, label):
    monkeypatch.setattr("maxstable._core.progress._SECONDS_BEFORE_BAR", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for site in "AB":
        write("date,lon,lat,tmax\n2001-07-01,1,2,5\n", f"{site}.csv")
    read(tmp_path)
    assert not capsys.readouterr().err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    read(tmp_path)
    assert label in capsys.readouterr().err
