"""``maxstable demo``: ``maxstable price``, on synthetic files."""

import shlex
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

from maxstable.cli import price
from maxstable.cli.console import Console
from maxstable.cli.parser import build_parser
from maxstable.datasets.synthetic import example_files, make_book, write_templates
from maxstable.sheets.reader import contracts_table


def run(options: Namespace, console: Console) -> None:
    """Write a synthetic sheet of terms and daily records, and price the one from the other."""
    with TemporaryDirectory() as scratch:
        folder = Path(options.write_inputs or scratch)
        write_inputs(folder)
        command = ["price", str(folder / "terms.csv"), "--daily", str(folder / "daily")]
        command += ["--forecast", "2027", "--load", "std-dev", "--multiplier", "0.15"]
        pricing = build_parser().parse_args(command)
        pricing.report, pricing.title = options.report, "Demonstration on synthetic data"
        console.say("Synthetic daily temperatures, and four covers on frost and heat.")
        price.run(pricing, console)
    if options.write_inputs:
        console.say(f"Wrote the inputs. To price them again:\n  maxstable {shlex.join(command)}")
    else:
        console.say("For the input files, as templates: maxstable demo --write-inputs FOLDER")


def write_inputs(folder: Path) -> None:
    """The example's files, and the three tables of a book on seasonal maxima."""
    book = make_book()
    tables = {
        "contracts.csv": contracts_table(book.contracts).infer_objects().set_index("name"),
        "maxima.csv": book.maxima,
        "sites.csv": book.sites,
    }
    texts = {name: table.to_csv(lineterminator="\n") for name, table in tables.items()}
    write_templates(folder, texts | example_files())
