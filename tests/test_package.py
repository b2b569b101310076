"""The public surface, and the direction of imports."""

import ast
import graphlib
import inspect
import runpy
import subprocess
import sys
from pathlib import Path
from typing import Any

import pytest

import maxstable

ROOT = Path(__file__).parents[1]
ORDER = [
    ("exceptions",),
    ("_core",),
    ("io",),
    ("indices",),
    ("margins", "dependence"),
    ("models",),
    ("daily",),
    ("model", "contracts"),
    ("pricing",),
    ("sheets",),
    ("storage", "datasets"),
    ("report",),
    ("desk",),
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


def test_type_checkers_see_the_names_of_every_stage():
    seen = set(imports(Path(maxstable.__file__)))
    assert {f"maxstable.{stage}.*" for stage in maxstable._STAGES} <= seen
    assert not hasattr(maxstable, "Field")


def test_every_public_name_is_documented():
    pages = runpy.run_path(str(ROOT / "docs/site/build.py"))["reference"]()
    entries = "".join(pages.values())
    for module in (maxstable, maxstable.datasets):
        for name in module.__all__:
            assert name == "datasets" or entries.count(f":: {module.__name__}.{name}\n") == 1
            assert getattr(module, name).__doc__


@pytest.mark.slow
def test_optional_and_heavy_libraries_wait_until_they_are_needed():
    heavy = {"matplotlib", "jinja2", "pooch", "xarray", "openpyxl", "dask"}
    script = f"from maxstable import *; import sys; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.slow
def test_only_a_terminal_needs_rich():
    # It is hidden and not looked for, since scikit-learn imports it if it can.
    script = "import sys; sys.modules['rich'] = None; import maxstable.cli.commands"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_every_folder_is_a_stage_and_has_its_tests():
    folders = {path.parent.name for path in ROOT.glob("maxstable/*/__init__.py")}
    assert folders <= set(RANK)
    assert folders <= {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}


def test_there_is_no_circle_of_imports():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in ROOT.glob("maxstable/**/*.py")
    }
    del modules["maxstable"]  # It loads its stages on first use.
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(path)}
        for module, path in modules.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert set(modules) <= set(order)


def public_callables():
    for module in (maxstable, maxstable.datasets):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                yield name, thing


def test_no_public_signature_says_any():
    vague = []
    for name, thing in public_callables():
        members = inspect.getmembers(thing, inspect.isfunction) if inspect.isclass(thing) else []
        for label, function in [("", thing), *members]:
            is_public = label == "__init__" or not label.startswith("_")
            if is_public and function.__module__.startswith("maxstable"):
                hints = inspect.get_annotations(function).items()
                vague += [f"{name}.{label}: {key}" for key, hint in hints if hint is Any]
    assert not vague


def public_docstrings():
    """The dotted name of every public function and class, and of each method of ours in a class."""
    for module in (maxstable, maxstable.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing):
                yield f"{module.__name__}.{name}"
            elif inspect.isclass(thing) and not issubclass(thing, Exception):
                yield f"{module.__name__}.{name}"
                for member, method in inspect.getmembers(thing, inspect.isroutine):
                    is_ours = str(getattr(method, "__module__", "")).startswith("maxstable")
                    is_public = member == "__call__" or not member.startswith("_")
                    # An override with no docstring shows the one that it inherits.
                    inherits = method.__doc__ is None and inspect.getdoc(method)
                    if (
                        is_ours
                        and is_public
                        and not (inherits or inspect.ismethoddescriptor(method))
                    ):
                        yield f"{module.__name__}.{name}.{member}"


@pytest.mark.slow
def test_every_public_function_and_method_documents_its_parameters_and_result():
    from numpydoc.validate import validate

    codes = {"GL08", "PR01", "PR02", "PR04", "PR07", "RT01", "RT03"}
    faults = [
        f"{name}: {message}"
        for name in public_docstrings()
        for code, message in validate(name)["errors"]
        if code in codes
    ]
    assert not faults, "\n".join(faults)
