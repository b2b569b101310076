"""The public surface, and the direction of imports."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import maxstable

ROOT = Path(__file__).parents[1]
ORDER = [
    ("exceptions",),
    ("_core",),
    ("io",),
    ("margins", "dependence"),
    ("_joint",),
    ("model",),
    ("pricing",),
    ("storage",),
    ("datasets",),
    ("report",),
    ("_commands",),
    ("cli",),
    ("__main__",),
]
RANK = {stage: rank for rank, stages in enumerate(ORDER) for stage in stages}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("stage", RANK)
def test_imports_point_left(stage):
    package = ROOT / "maxstable"
    for path in [*package.glob(f"{stage}.py"), *package.glob(f"{stage}/**/*.py")]:
        for name in imports(path):
            top, _, rest = name.partition(".")
            other = rest.partition(".")[0]
            if top == "maxstable" and other not in (stage, "__version__", ""):
                assert RANK[other] < RANK[stage], f"{path} imports {name}"
            assert top != "matplotlib" or stage == "report", f"{path} imports {name}"


def test_the_package_offers_just_the_names_of_its_stages():
    stages = [importlib.import_module(f"maxstable.{stage}") for stage in maxstable._STAGES]
    offered = {"datasets", *(name for stage in stages for name in stage.__all__)}
    for_type_checkers = {name.split(".")[-1] for name in imports(Path(maxstable.__file__))}
    assert set(maxstable.__all__) == offered <= for_type_checkers
    assert not hasattr(maxstable, "Field")


def test_every_public_name_is_documented():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    for module in (maxstable, maxstable.datasets):
        for name in module.__all__:
            assert f"`{name}`" in page
            assert getattr(module, name).__doc__


def test_optional_and_heavy_libraries_wait_until_they_are_needed():
    heavy = {"matplotlib", "jinja2", "pooch", "xarray", "openpyxl", "dask"}
    script = f"from maxstable import *; import sys; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
