"""``maxstable demo``: ``maxstable price``, on synthetic files."""

import shlex
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from maxstable.cli import price
from maxstable.cli.console import Console
from maxstable.cli.parser import build_parser
from maxstable.datasets import make_book
from maxstable.exceptions import InputError
from maxstable.io.writing import write_csv
from maxstable.storage.contracts import contracts_table


def run(options: Namespace, console: Console) -> None:
    """Write the three inputs of a synthetic book, and price it from them."""
    with TemporaryDirectory() as scratch:
        contracts, maxima, sites = map(str, _write_inputs(Path(options.write_inputs or scratch)))
        command = ["price", contracts, "--maxima", maxima, "--sites", sites, "--multiplier", "1e-4"]
        pricing = build_parser().parse_args(command)
        pricing.report, pricing.units = options.report, "F"
        console.say("Synthetic summer maxima in degrees Fahrenheit, and four contracts on heat.")
        price.run(pricing, console, title="Demonstration on synthetic data")
    if options.write_inputs:
        console.say(f"Wrote the inputs. To price them again:\n  maxstable {shlex.join(command)}")
    else:
        console.say("For the input files, as templates: maxstable demo --write-inputs FOLDER")


def _write_inputs(folder: Path) -> list[Path]:
    book = make_book()
    tables = {
        "contracts.csv": contracts_table(book.contracts).set_index("name"),
        "maxima.csv": book.maxima,
        "sites.csv": book.sites,
    }
    with TemporaryDirectory() as scratch:
        for name, table in tables.items():
            write_csv(table, fresh := Path(scratch, name))
            # Templates get edited: one that differs is the user's work by now.
            if (folder / name).exists() and (folder / name).read_bytes() != fresh.read_bytes():
                raise InputError(f"{folder / name} exists; name a folder that does not hold it.")
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        write_csv(table, folder / name)
    return [folder / name for name in tables]
