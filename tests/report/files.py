"""All that can be got out of a page or a workbook, and a workbook as LibreOffice computes it."""

import base64
import re
import shutil
import subprocess
import zipfile

import numpy as np
import openpyxl
import pytest


def contents(path):
    """The text of each part of a workbook, or of a page or CSV with its pictures decoded."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as file:
            return "\n".join(f"{name}\n{file.read(name).decode()}" for name in file.namelist())
    source = path.read_text("utf-8")
    return re.sub(r"base64,([^\"]*)", lambda found: base64.b64decode(found[1]).decode(), source)


def shown(amounts, text):
    """Those amounts that are in the text, to the nearest whole number."""
    words = re.findall(r"\d{1,3}(?:,\d{3})+(?:\.\d+)?|\d+(?:\.\d+)?", text)
    numbers = np.array([float(word.replace(",", "")) for word in words])
    return [amount for amount in amounts if (abs(numbers - abs(amount)) <= 0.5).any()]


def recalculated(workbook, folder):
    """Save it without the formulas' results, as openpyxl does, and have LibreOffice open it."""
    if (office := shutil.which("soffice")) is None:
        pytest.skip("LibreOffice is not on the PATH")
    workbook.save(folder / "changed.xlsx")
    command = [office, f"-env:UserInstallation={(folder / 'profile').as_uri()}", "--headless"]
    command += ["--convert-to", "xlsx", "--outdir", folder / "office", folder / "changed.xlsx"]
    subprocess.run(command, check=True, capture_output=True, timeout=180)
    return openpyxl.load_workbook(folder / "office/changed.xlsx", data_only=True)
