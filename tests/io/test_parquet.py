"""Typed columns of Parquet give what the same table gives as text."""

import warnings

import numpy as np
import pandas as pd
import pytest

from maxstable import InputError, read_daily
from maxstable.io import files, parquet

pytest.importorskip("pyarrow")

DAYS = pd.date_range("2000-12-01", periods=150, name="date")
WIDE = pd.DataFrame(np.random.default_rng(0).normal(20, 5, (150, 3)).round(1), DAYS, list("ABC"))
WIDE.iloc[5:9, 1], WIDE.iloc[120, 2] = np.nan, -9999
LONG = WIDE.rename_axis(columns="site").stack().rename("tmax").reset_index()
HOURS = pd.date_range("2001-03-23", periods=120, freq="h", tz="Europe/Madrid", name="time")
TABLES = {
    "wide": WIDE,
    "unnamed index": WIDE.rename_axis(None),
    "single precision": WIDE.astype("float32"),
    "more digits": (WIDE / 7).clip(0).astype("float32"),
    "integers": WIDE.round().astype("Int64"),
    "long": LONG,
    "by site": LONG.sort_values("site").set_index(["site", "date"]),
    "dates": LONG.assign(date=LONG["date"].dt.date, site=LONG["site"].astype("category")),
    "text": LONG.assign(date=LONG["date"].dt.strftime("%d.%m.%Y"), tmax=LONG["tmax"].map(str)),
    "parts": WIDE.assign(year=DAYS.year, month=DAYS.month, day=DAYS.day).reset_index(drop=True),
    "an empty row": LONG.reindex(range(len(LONG) + 1)),
    "flags": LONG.rename(columns={"site": "NUM_POSTE"}).assign(QTMAX=[1] * 449 + [2]),
    "elements": LONG.rename(columns={"tmax": "value"}).assign(element=["TMAX", "TMIN"] * 225),
    "hours": pd.DataFrame({"temperature": WIDE["A"].to_numpy()[:120]}, HOURS),
    "days in UTC": WIDE.tz_localize("Asia/Tokyo").tz_convert("UTC"),
}


def outcome(path, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read_daily(path, **options), [warning.message.finding.code for warning in caught]


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("options", [{}, {"sites": ["B", "x"], "years": (2001, 2001)}])
def test_the_same_as_text(tmp_path, monkeypatch, name, options):
    table = TABLES[name]
    table.to_parquet(tmp_path / "x.parquet")
    table.to_csv(tmp_path / "x.csv", index=not isinstance(table.index, pd.RangeIndex))
    monkeypatch.setattr(files, "_parquet_as_csv", lambda source: pytest.fail("read as text"))
    monkeypatch.setattr(parquet, "_CELLS_AT_A_TIME", 420 if options else 10**6)
    (typed, warned), (text, expected) = (
        outcome(tmp_path / f"x.{end}", **options) for end in ("parquet", "csv")
    )
    pd.testing.assert_frame_equal(typed, text, check_exact=True)
    assert (warned, typed.attrs) == (expected, text.attrs)


@pytest.mark.parametrize(("column", "cell"), [("date", None), ("site", None), ("tmax", "hot")])
def test_a_bad_cell_is_named(tmp_path, column, cell):
    table = LONG.astype({"tmax": str})
    table.loc[200, column] = cell
    table.to_parquet(tmp_path / "x.parquet")
    with pytest.raises(InputError, match=f"row 202, column '{column}'"):
        read_daily(tmp_path / "x.parquet")
