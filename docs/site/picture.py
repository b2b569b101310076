"""Remake docs/images/report.png, the first page of the demo's report. It needs Chromium.

python docs/site/picture.py
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image, ImageOps

from maxstable.cli import main

PICTURE = Path(__file__).resolve().parents[1] / "images" / "report.png"
FIRST_PAGE_ONLY = "body > :not(#first-page) { display: none; } </style>"
WIDTH, BORDER = 1040, 24


def photograph(page: Path, picture: Path) -> None:
    """Have Chromium draw a page, offline."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        sys.exit("Chromium is not on the PATH.")
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--hide-scrollbars", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={page.parent / 'profile'}", f"--window-size={WIDTH},2000"]
    command = [browser, *flags, f"--screenshot={picture}", page.as_uri()]
    subprocess.run(command, check=True, capture_output=True)


def remake() -> None:
    """Run the demo, and cut the picture to its first page."""
    with TemporaryDirectory() as scratch:
        page, whole = Path(scratch, "report.html"), Path(scratch, "whole.png")
        if status := main(["demo", "--report", str(page)]):
            sys.exit(status)
        page.write_text(page.read_text("utf-8").replace("</style>", FIRST_PAGE_ONLY), "utf-8")
        photograph(page, whole)
        image = Image.open(whole).convert("RGB")
    cut = image.crop(ImageOps.invert(image).getbbox())
    ImageOps.expand(cut, BORDER, "white").save(PICTURE, optimize=True)


if __name__ == "__main__":
    remake()
