"""Saved files: exact round trips, files of earlier releases, and files that must be refused."""

import json
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

import maxstable as ms
from maxstable.datasets import make_book
from maxstable.storage.encoding import Decoder, encode
from maxstable.storage.schema import RECORDS, attribute_of


class Stable(ms.CorrelationModel):
    smooth: float | None = ms.parameter(lower=0, upper=2)

    def correlation(self, h):
        return np.exp(-(h**self.smooth))


class Steps(ms.Contract):
    levels: np.ndarray

    def payoff(self, index):
        return 100.0 * np.searchsorted(self.levels, index, side="right")


@pytest.fixture(scope="module")
def book():
    return make_book(60, 6, random_state=1)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture
def saved(book, path):
    ms.save(ms.Portfolio(book.model, book.contracts), path)
    return path


def models(book):
    globe = pd.DataFrame({"lon": book.sites["x"], "lat": book.sites["y"] + 40, "label": "é\n"})
    enso = pd.DataFrame({"enso": np.sin(np.arange(60.0))}, book.maxima.index)
    pooled = ms.GEVMargin(
        ms.Pooled("year", "enso", site_intercepts=True),
        ms.Pooled("lat"),
        sites=globe,
        covariates=enso,
        shape_prior=(0, 0.2),
    )
    return [
        ms.MaxStableModel(pooled, ms.SmithProcess(globe, max_distance=900)),
        ms.MaxStableModel(ms.GEVMargin(), ms.BrownResnickProcess(book.sites), method="joint"),
        ms.MaxStableModel(book.model.margin, ms.ExtremalTProcess(book.sites.to_numpy(), dof=1.5)),
        make_pipeline(ms.GEVMargin(["year"]), ms.IndependentProcess()),
    ]


@pytest.mark.parametrize("number", range(4))
def test_a_reloaded_book_gives_identical_prices_and_years(book, path, number):
    maxima = book.maxima.mask(book.maxima.index.to_numpy()[:, None] < 1966 + np.arange(6))
    load = ms.TailValueLoad(0.1, 10, n_years=20_000)
    portfolio = ms.Portfolio(models(book)[number], book.contracts[:3], load).fit(maxima)
    ms.save(portfolio, path)
    again, at = ms.load(path), {"year": 2026, "enso": 0.5} if number == 0 else 2026
    assert_frame_equal(again.price(at).table, portfolio.price(at).table, check_exact=True)
    years = [each.simulate(50, at, random_state=0) for each in (again, portfolio)]
    assert_frame_equal(*years, check_exact=True)
    first = path.read_text()
    ms.save(again, path)
    assert path.read_text() == first


def test_users_classes_are_passed_and_never_imported(book, path):
    model = make_pipeline(
        SimpleImputer(), ms.GEVMargin(), ms.SchlatherProcess(book.sites.to_numpy(), Stable())
    )[1:]
    portfolio = ms.Portfolio(model, [Steps("S01", np.array([110, 113.5]))]).fit(book.maxima)
    ms.save(portfolio, path)
    with pytest.raises(ValueError, match=r"classes=\[Stable\]"):
        ms.load(path, classes=[Steps])
    again = ms.load(path, classes=[Stable, Steps])
    assert_frame_equal(again.price().table, portfolio.price().table, check_exact=True)


def test_a_users_class_is_not_mistaken_for_ours_of_the_same_name(book, path):
    ms.save(ms.SchlatherProcess(book.sites, type("Cauchy", (Stable,), {})(1, 1)), path)
    with pytest.raises(ValueError, match="'Cauchy', which is not part of maxstable"):
        ms.load(path)


@pytest.mark.parametrize("name", ["this.s", "eval", "save"])
def test_a_file_cannot_name_other_code(saved, name):
    saved.write_text(saved.read_text().replace('"FlatContract"', json.dumps(name)))
    with pytest.raises(ValueError, match="not part of maxstable"):
        ms.load(saved)
    assert "this" not in sys.modules


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "year,S01\n2001,3\n", "not written by"),
        (lambda text: '{"format": "other"}', "not written by"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: text.replace('"format_version": 3', '"format_version": 4'), "newer"),
        (lambda text: text.replace('"values"', '"valves"'), "damaged"),
        (lambda text: text.replace('"fit": null', '"fit": 1', 1), "fit of its .* this int"),
        (lambda text: text.replace('"strike"', '"strife"'), "other fields"),
    ],
)
def test_a_spoilt_file_is_refused(saved, spoil, message):
    saved.write_text(spoil(saved.read_text()))
    with pytest.raises(ValueError, match=f"saved.json: .*{message}"):
        ms.load(saved)


def test_an_edited_file_warns_but_a_reformatted_one_does_not(saved):
    document = json.loads(saved.read_text())
    saved.write_text(json.dumps(document, indent=4, sort_keys=True), encoding="utf-16")
    assert ms.load(saved).contracts[0].payout == 1000
    document["content"]["parameters"]["contracts"][0]["parameters"]["payout"] = 5.0
    saved.write_text(json.dumps(document))
    with pytest.warns(ms.DataWarning, match="changed after it was saved"):
        ms.load(saved)


def test_a_failed_save_leaves_the_old_file(book, saved):
    before = saved.read_bytes()
    with pytest.raises(ValueError, match="In place of a function"):
        ms.save(ms.SmithProcess(book.sites, pair_weights=np.sqrt), saved)
    with pytest.raises(UnicodeEncodeError):
        ms.save(ms.GEVMargin("\ud800"), saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def round_trip(value):
    return Decoder([])(json.loads(json.dumps(encode(value), allow_nan=False)))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["013816", "1e3", "NaN"], name="site"),
        pd.Index([13816, "13816", None], dtype=object),
        pd.Index([2001.5, np.nan, -np.inf]),
        pd.RangeIndex(3),
        pd.DatetimeIndex(["2001-08-31", "2002-08-31", None]),
        pd.period_range("2001", periods=3, freq="Y"),
        pd.MultiIndex.from_product([["a"], [1, 2, 3]], names=["site", None]),
    ],
)
def test_labels_and_values_keep_their_types(index):
    assert_index_equal(round_trip(index), index, exact="equiv")
    table = pd.DataFrame(
        {"a": [0.1 + 0.2, np.nan, np.inf], 2: [1, 2, 3], "c": ["x", None, "1"]}, index
    )
    assert_frame_equal(round_trip(table), table, check_exact=True, check_freq=False)
    assert_series_equal(round_trip(table["a"]), table["a"], check_exact=True, check_freq=False)


def test_containers_keep_their_types():
    value = {"type": (1, [np.inf, None]), "keys": {3: "three"}}
    assert round_trip(value) == value
    assert round_trip(np.empty((4, 0, 0))).shape == (4, 0, 0)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda fields: fields.pop("origin"), "gev_fit lacks 'origin'"),
        (lambda fields: fields.update(colour=1), "unknown field 'colour'"),
        (lambda fields: fields.update(status=[1] * 6), "status of its gev_fit cannot be"),
        (lambda fields: fields["status"].pop(), "do not match"),
        (lambda fields: fields["design"].update(record="other"), "does not know"),
    ],
)
def test_a_fit_is_checked_against_the_schema(book, path, spoil, message):
    ms.save(ms.GEVMargin().fit(book.maxima), path)
    document = json.loads(path.read_text())
    spoil(document["content"]["fit"]["fields"])
    path.write_text(json.dumps(document))
    with pytest.raises(ms.InputError, match=message):
        ms.load(path)


def test_the_schema_lists_every_field_of_its_values():
    # A peril's name, estimator and earlier steps come from the model that holds it.
    not_saved = {"model_fit": {"name", "estimator", "preparation"}}
    for record, (kind, keys) in RECORDS.items():
        fields = set(attrs.fields_dict(kind)) - not_saved.get(record, {"n_jobs"})
        assert {attribute_of(record, key) for key in keys} == fields
