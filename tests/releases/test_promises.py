"""Programs written against a release keep working, and keep their numbers.

Each JSON file here was written by `surface.py` at its release, and is never rewritten.
"""

import importlib
import json
from pathlib import Path

import pytest

from tests.releases import surface

pytestmark = pytest.mark.filterwarnings("ignore::maxstable.exceptions.MaxStableWarning")

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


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
            assert today[name] == pytest.approx(figures, rel=1e-6), (path.stem, name)
