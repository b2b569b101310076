"""The notebooks run, and still show the figures with which they were committed.

To renew their outputs: ``python tests/test_notebooks.py``, with ``MAXSTABLE_DATA`` set.
"""

import os
import re
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")
jupyter_client = pytest.importorskip("jupyter_client")
# Not imported: the library would take every test for a notebook, and draw progress bars.
if not find_spec("ipykernel"):
    pytest.skip("ipykernel is not installed", allow_module_level=True)

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))

# A station file that is missing must fail the test, not be downloaded.
OFFLINE = "--IPKernelApp.exec_lines=import pooch; del pooch.create"


def execute(path, folder):
    """Run a notebook on a kernel of this Python that listens on loopback only."""
    manager = jupyter_client.AsyncKernelManager(ip="127.0.0.1")
    manager.kernel_spec.argv[0] = sys.executable
    client = nbclient.NotebookClient(
        nbformat.read(path, as_version=4),
        km=manager,
        extra_arguments=[OFFLINE],
        timeout=300,
        record_timing=False,
    )
    environment = {**os.environ, "IPYTHONDIR": str(folder)}
    environment.pop("MPLBACKEND", None)
    return client.execute(cwd=folder, env=environment, cleanup_kc=True)


def renew(path):
    """Store new outputs, without the progress bars and notices that are this machine's own."""
    with tempfile.TemporaryDirectory() as folder:
        notebook = execute(path, folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(notebook):
    """What the cells print and return; not the progress bars of a slow machine."""
    return "\n".join(
        output.get("text") or output.data["text/plain"]
        for output in outputs(notebook)
        if output.output_type == "execute_result" or output.get("name") == "stdout"
    )


def numbers(text):
    return [float(found.replace(",", "")) for found in re.findall(r"-?\d[\d,]*\.\d+", text)]


def count_pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_gives_its_committed_figures(path, request, tmp_path, monkeypatch):
    if "MAXSTABLE_DATA" in path.read_text(encoding="utf-8"):
        monkeypatch.setenv("MAXSTABLE_DATA", str(request.getfixturevalue("data_dir").resolve()))
    committed = nbformat.read(path, as_version=4)

    fresh = execute(path, tmp_path)

    np.testing.assert_allclose(numbers(printed(fresh)), numbers(printed(committed)), rtol=1e-3)
    assert count_pictures(fresh) == count_pictures(committed) > 0
    errors = "".join(output.text for output in outputs(fresh) if output.get("name") == "stderr")
    assert not re.search(r"(Data|Fit|Pricing|Runtime)Warning", errors)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_committed_notebook_was_run_in_order_and_shows_no_path(path):
    notebook = nbformat.read(path, as_version=4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not [output for output in outputs(notebook) if output.get("name") == "stderr"]
    assert not re.search(r"(^|[\s'\"])(/\w+/|[A-Z]:\\)", printed(notebook))


def test_phoenix_shows_the_first_table_of_the_paper():
    shown = printed(nbformat.read(NOTEBOOKS[0], as_version=4))
    row = next(line for line in shown.splitlines() if line.startswith("Table 1"))
    np.testing.assert_allclose(
        numbers(row), [759.11, 391.84, 144.11, 41.61, 9.72, 1.79], atol=0.006
    )


if __name__ == "__main__":
    for each in NOTEBOOKS:
        renew(each)
