import gc
import json
import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and idle BLAS threads would spin. NumPy is not yet imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# By default the collector keeps scanning the many objects that the imports leave.
gc.set_threshold(100_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real records and reference values."""
    folder = os.environ.get("MAXSTABLE_DATA")
    if not folder:
        pytest.skip("MAXSTABLE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="session")
def reference(data_dir):
    return json.loads((data_dir / "reference.json").read_text())


@pytest.fixture(scope="session", autouse=True)
def example_files_once():
    """The example's files never vary, and take a second to make."""
    from maxstable.cli import commands
    from maxstable.datasets import synthetic

    once = cache(synthetic.example_files)
    with pytest.MonkeyPatch.context() as patch:
        for module in (commands, synthetic):
            patch.setattr(module, "example_files", once)
        yield


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, and give its path."""

    def save(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Save sheets, each a list of rows, as an xlsx file, and give its path."""
    openpyxl = pytest.importorskip("openpyxl")

    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


@pytest.fixture(scope="session")
def month_line():
    """A line of a NOAA fixed-width file. `days` maps a day to its value, or to value and flags."""

    def line(site, month, element, days):
        fields = [days.get(day, -9999) for day in range(1, 32)]
        fields = [field if isinstance(field, tuple) else (field, "   ") for field in fields]
        return f"{site}{month}{element}{''.join(f'{v:5}{flags}' for v, flags in fields)}\n"

    return line


@pytest.fixture(scope="session")
def station_line():
    """A line of ghcnd-stations.txt."""

    def line(site, lat, lon, elevation=100.0, state="NE", name="SYNTHETIC"):
        return f"{site} {lat:8.4f} {lon:9.4f} {elevation:6.1f} {state:2} {name:30} GSN HCN 12345\n"

    return line


@pytest.fixture
def no_pictures(monkeypatch):
    """Skips the figures, which take most of a report's time."""
    from maxstable.report import page

    monkeypatch.setattr(page, "picture", lambda *_: page.Picture("data:,", ""))


@pytest.fixture(scope="module")
def few_years():
    """For tests that are not about the precision of a report's tail."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("maxstable.report.history._MOST_YEARS", 20_000)
        yield


@pytest.fixture(scope="module")
def few_refits():
    """For tests that are not about the check of fit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("maxstable.report.checks._REFITTED_RECORDS", 5)
        yield
