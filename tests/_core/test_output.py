"""Files are written whole or not at all."""

import errno

import pytest

from maxstable._core.output import atomic_text


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "book.json"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_text(path) as stream:
        stream.writelines(str(1 / n) for n in (1, 0))
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_full_disk_is_reported_under_the_users_name_for_the_file(tmp_path):
    with pytest.raises(OSError, match=r"book\.csv"), atomic_text(tmp_path / "book.csv"):
        raise OSError(errno.ENOSPC, "No space left on device")
