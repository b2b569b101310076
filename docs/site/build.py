"""Build the site from the README, the manual, the docstrings and the command line's help.

python docs/site/build.py [FOLDER]

Any warning is an error.
"""

import inspect
import io
import re
import shutil
import sys
from contextlib import redirect_stdout, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import maxstable
from maxstable.cli.parser import build_parser

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
#: What the pages may link to, beside each other.
LINKED = ("LICENSE", "docs/images", "notebooks", "benchmarks")
#: The pages of the reference, each with the stages whose public names it holds.
REFERENCE = {
    "Sheets of terms": ("desk",),
    "Files": ("io", "sheets", "storage"),
    "Indices": ("indices",),
    "Margins": ("margins",),
    "Dependence": ("dependence",),
    "Models": ("models", "daily"),
    "Contracts": ("contracts",),
    "Pricing": ("pricing",),
    "Plots and reports": ("report",),
    "Data sets": ("datasets",),
    "Errors and warnings": ("exceptions", "_core"),
}


def build(folder: str = "build/site") -> int:
    """Write the site, and give Sphinx's exit status."""
    from sphinx.cmd.build import main as sphinx  # The tests read the pages without Sphinx.

    with TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        pages = manual() | reference()
        home = (ROOT / "README.md").read_text(encoding="utf-8")
        for caption, names in (parts() | {"Classes and functions": list(reference())}).items():
            home += contents(caption, names)
        for name, text in (pages | listings() | {"index.md": home}).items():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).write_text(text.replace("../README.md", "../index.md"), "utf-8")
        for name in LINKED:
            copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
            copy(ROOT / name, source / name)
        flags = ["--fail-on-warning", "--quiet", "--conf-dir", HERE, "--doctree-dir", scratch]
        return sphinx([*map(str, [*flags, source, folder])])


def parts() -> dict[str, list[str]]:
    """The pages of each part of the manual, as the README's table lists them."""
    table = (ROOT / "README.md").read_text(encoding="utf-8").partition("\n## Manual\n")[2]
    rows = re.findall(r"^\| ([\w -]+) \| (\[.*)", table, re.M)
    return {part: re.findall(r"\]\(([\w/-]+\.md)\)", links) for part, links in rows}


def manual() -> dict[str, str]:
    """Every page. That of the command line ends with the help of each command."""
    names = [name for part in parts().values() for name in part]
    pages = {name: (ROOT / name).read_text(encoding="utf-8") for name in names}
    for command in re.findall(r"^    (\w+) ", help_of(), re.M):
        section = f"\n## maxstable {command}\n\n```text\n{help_of(command)}```\n"
        pages["docs/command-line.md"] += section
    return pages


def help_of(*command: str) -> str:
    """What ``--help`` prints, 80 columns wide and without colour."""
    with (
        patch.dict("os.environ", COLUMNS="80", PYTHON_COLORS="0"),
        redirect_stdout(io.StringIO()) as printed,
        suppress(SystemExit),
    ):
        build_parser().parse_args([*command, "--help"])
    return printed.getvalue()


def reference() -> dict[str, str]:
    """A page for each group of public names."""
    entries: dict[str, list[str]] = {title: [] for title in REFERENCE}
    title_of = {stage: title for title, stages in REFERENCE.items() for stage in stages}
    for module in (maxstable, maxstable.datasets):
        for name in sorted(set(module.__all__) - {"datasets"}, key=str.casefold):
            thing = getattr(module, name)
            kind = "class" if inspect.isclass(thing) else "function"
            title = title_of[thing.__module__.split(".")[1]]
            entries[title].append(f".. auto{kind}:: {module.__name__}.{name}\n")
    return {
        f"reference/{title.lower().replace(' ', '-')}.rst": "\n".join(
            [title, "=" * len(title), "", *directives]
        )
        for title, directives in entries.items()
    }


def listings() -> dict[str, str]:
    """For a link to the notebooks' folder, a page from which to download them."""
    links = [f"- [{path.name}](notebooks/{path.name})" for path in ROOT.glob("notebooks/*.ipynb")]
    return {"notebooks.md": "\n".join(["---\norphan: true\n---\n# Notebooks\n", *sorted(links)])}


def contents(caption: str, pages: list[str]) -> str:
    """A part of the side bar."""
    return "\n".join(["\n```{toctree}", ":hidden:", f":caption: {caption}\n", *pages, "```\n"])


if __name__ == "__main__":
    sys.exit(build(*sys.argv[1:]))
