"""Programs written against a release keep working, and keep their numbers.

Each JSON file here was written with its release, by `surface.py` or `desk.py`, and is never
rewritten.
"""

import importlib
import json
import math
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from tests.releases import desk, surface

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")

DESK_PRICES = sorted(Path(__file__).parent.glob("*-desk.json"))
RELEASES = sorted(set(Path(__file__).parent.glob("*.json")) - set(DESK_PRICES))
#: Released figures that were wrong, and the right ones.
CORRECTIONS = {
    # The links between perils were weakened to suit the whole book, which moved the loads by up to
    # 2% of a premium. These follow from the covariances that 0.2.0 gives each pair on its own.
    ("0.2.0", "perils"): [19.0928635, 17.1129672, 60.1286571, 47.8707051, 47.1641542, 41.0601236],
}


def read(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return read(request.param)


def test_names_are_importable_from_where_they_were(release):
    for module, names in release["exports"].items():
        namespace = {}
        exec(f"from {module} import *", namespace)
        assert set(names) <= set(namespace), module
        for name in names:
            assert namespace[name] is getattr(importlib.import_module(module), name)


def test_arguments_keep_their_names_places_and_defaults(release):
    today = surface.signatures()
    for name, old in release["signatures"].items():
        positional = [argument for argument in old if argument.startswith("positional")]
        assert today[name][: len(positional)] == positional, name
        assert set(old) <= set(today[name]), name
        assert all("=" in added for added in set(today[name]) - set(old)), name


def test_flags_are_kept(release):
    today = surface.flags()
    for command, flags in release["flags"].items():
        assert set(flags) <= set(today[command])


@pytest.mark.parametrize("part", ["books", "forecasts", "commands"])
def test_prices_are_kept(part):
    today = getattr(surface, part)()
    for path in RELEASES:
        for name, figures in read(path).get(part, {}).items():
            right = CORRECTIONS.get((path.stem, name), figures)
            assert today[name] == pytest.approx(right, rel=1e-6), (path.stem, name)


@pytest.mark.slow
def test_the_corrected_premiums_of_perils_follow_from_books_of_two_rows():
    book = surface.perils_book()
    contracts, mean, covariance = book.contracts, np.zeros(6), np.zeros((6, 6))
    for pair in map(list, combinations(range(6), 2)):
        pricing = book.set_params(contracts=[contracts[k] for k in pair]).price(2022)
        mean[pair] = pricing.table["expected_payout"]
        covariance[np.ix_(pair, pair)] = pricing.covariance
    loads = mean.sum() * (1 / 0.6 - 1) * covariance.sum(axis=1) / covariance.sum()
    assert (mean + loads).tolist() == pytest.approx(CORRECTIONS["0.2.0", "perils"], rel=1e-6)


@pytest.fixture(scope="module")
def daily(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("desk") / "daily").mkdir()
    desk.write_daily(folder)
    return folder


@pytest.mark.parametrize(
    "part",
    [
        pytest.param(part, marks=[] if part is desk.command else pytest.mark.slow)
        for part in desk.PARTS
    ],
    ids=lambda part: part.__name__,
)
def test_prices_from_daily_records_are_kept(part, daily):
    today = part(daily)
    assert DESK_PRICES
    for path in DESK_PRICES:
        for name, (value, error) in read(path).get(part.__name__, {}).items():
            # Seeded draws may change between releases, so both figures have an error.
            noise = 4 * math.hypot(error, today[name][1]) if error else 0
            assert today[name][0] == pytest.approx(value, rel=1e-6, abs=noise), (path.stem, name)
