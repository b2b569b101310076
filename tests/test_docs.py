"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import runpy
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
SITE = types.SimpleNamespace(**runpy.run_path(str(ROOT / "docs/site/build.py")))
#: The least that each command accepts.
COMMANDS = {
    "demo": "",
    "maxima": "daily --out x",
    "price": "terms",
    "quote": "terms --model x",
    "settle": "terms --daily x --year 2025",
}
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
def folder(page, tmp_path, monkeypatch):
    """The demo's files, and those that the page tells its reader to save."""
    monkeypatch.chdir(tmp_path)
    write_inputs(tmp_path)
    text = page.read_text(encoding="utf-8")
    for name, content in re.findall(r"as `([\w.]+)`:\n\n```text\n(.*?)^```", text, re.M | re.S):
        (tmp_path / name).write_text(content, encoding="utf-8")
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
def test_commands_run_and_print_what_the_page_shows(page, folder, capsys):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        program, *arguments = shlex.split(line, comments=True)
        if program == "maxstable":
            assert main(arguments) == 0, line
    printed = [set(line.split()) for line in capsys.readouterr().out.splitlines()]
    for line in "".join(blocks(page, "console")).splitlines():
        # A page may leave columns out.
        assert any(set(line.split()) <= words for words in printed), line


def flags_by_command():
    """Each command's flags in the generated reference, with what is said of them."""
    _, *sections = SITE.manual()["docs/command-line.md"].split("\n## maxstable ")
    entry = r"^  (--[\w-]+)(?: \S+)*((?:  .*)?(?:\n {4,}.*)*)"
    return {text.split()[0]: dict(re.findall(entry, text, re.M)) for text in sections}


def test_the_reference_explains_every_flag_of_every_command():
    reference = flags_by_command()
    assert list(reference) == list(COMMANDS)
    for command, flags in reference.items():
        options = vars(build_parser().parse_args([command, *COMMANDS[command].split()]))
        positional = {"command", "contracts", "candidates", "daily"}
        assert {f"--{name.replace('_', '-')}" for name in set(options) - positional} <= set(flags)
        assert not [flag for flag, meaning in flags.items() if len(meaning.split()) < 3]
        assert f"`maxstable {command}`" in (ROOT / "docs/command-line.md").read_text("utf-8")


def test_the_manual_names_only_flags_that_exist():
    known = {"--help"}.union(*flags_by_command().values())
    for page in PAGES:
        text = re.sub(r"(pytest|benchmarks) .*", "", page.read_text(encoding="utf-8"))
        assert set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text)) <= known, page.name


def test_the_readme_lists_every_page():
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= set(SITE.manual())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
