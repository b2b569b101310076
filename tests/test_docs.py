"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import shlex
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from maxstable.cli import main
from maxstable.cli.commands import write_inputs
from maxstable.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
plt.switch_backend("agg")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def pages_with(language):
    pages = [
        pytest.param(page, marks=[] if page.name == "README.md" else pytest.mark.slow)
        for page in PAGES
        if blocks(page, language)
    ]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    return tmp_path


@pytest.mark.filterwarnings("ignore:.*(seasons overlap or adjoin|has no record, and is priced)")
@pytest.mark.filterwarnings("ignore::maxstable.exceptions.DataWarning")
@pages_with("python")
def test_python_examples_run(page, folder, monkeypatch):
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), vars(module))
    plt.close("all")


@pytest.mark.slow
@pages_with("sh")
def test_commands_run(page, folder):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "maxstable":
            assert main(arguments) == 0, line


@pytest.mark.slow
def test_the_readme_shows_the_real_output_of_the_demo(folder, capsys):
    main(["demo", "--no-report"])
    (shown,) = blocks(ROOT / "README.md", "console")
    assert shown.split("...\n")[-1] in capsys.readouterr().out


def test_every_flag_is_documented(capsys):
    page = (ROOT / "docs/command-line.md").read_text(encoding="utf-8")
    for command in ("demo", "maxima", "price", "quote"):
        with pytest.raises(SystemExit):
            build_parser().parse_args([command, "--help"])
        for flag in re.findall(r"^  (--[\w-]+)", capsys.readouterr().out, re.M):
            assert re.search(rf"{flag}(?![\w-])", page), flag


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
