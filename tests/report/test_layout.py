"""Nothing is clipped: on a phone, on a desk or on A4, as Chromium lays the page out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import maxstable as ms
from tests.report.pages import Page, number

pytestmark = pytest.mark.usefixtures("few_refits")

#: In pixels. At 1,010, tables still have their columns, and less room than on any wider screen.
WIDTHS, A4 = (400, 1010), 688
MEASURE = """<script>
onload = () => document.body.textContent = JSON.stringify(Array.from(frames, frame => {
  const all = [...frame.document.querySelectorAll("html, div, dd, li, td, tbody th, p, h1")];
  const spills = box => box.clientWidth && box.scrollWidth > box.clientWidth + 1;
  const sites = [...frame.document.querySelectorAll("#margins th span")];
  const isBroken = name => !name.textContent.includes(" ") && name.getClientRects().length > 1;
  return [...all.filter(spills), ...sites.filter(isBroken)].map(box => box.outerHTML.slice(0, 80));
}));
</script>"""


@pytest.fixture
def large(tmp_path, no_pictures):
    """424 contracts with billions of cover and costs, at sites whose names have a leading zero."""
    sites = [f"{36928 + k:06}" for k in range(8)]
    record = pd.DataFrame(
        np.random.default_rng(0).gumbel(100, 2, (40, 8)), range(1986, 2026), sites
    )
    covers = [ms.FlatContract(sites[k % 8], strike=102, payout=5e6 + k * 1e5) for k in range(424)]
    model = ms.MaxStableModel(ms.GEVMargin(shape=0), ms.IndependentProcess())
    book = ms.Portfolio(model, covers, ms.StdDevLoad(0.15), expenses=0.1, brokerage=0.1)
    return Page(book.fit(record), tmp_path, currency="USD", title="Programme_" * 8)


def on_paper(source):
    return source.replace("@media screen", "@media not all").replace("@media print", "@media all")


def clipped(pages, folder):
    """For each pair of a page and a width, what does not fit."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("Chromium is not on the PATH")
    frames = [
        f'<iframe width="{width}" srcdoc="{html.escape(page)}"></iframe>' for page, width in pages
    ]
    (folder / "frames.html").write_text(
        f'<meta charset="utf-8">{MEASURE}{"".join(frames)}', "utf-8"
    )
    flags = ["--headless", "--disable-gpu", "--no-first-run", "--hide-scrollbars", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={folder / 'profile'}", "--dump-dom"]
    command = [browser, *flags, (folder / "frames.html").as_uri()]
    dom = subprocess.run(command, check=True, capture_output=True, encoding="utf-8", timeout=120)
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom.stdout, re.S)[1]))


@pytest.mark.slow
def test_a_large_book_shows_every_contract_and_nothing_is_clipped(large, desk, tmp_path):
    *premiums, total = (number(row["Premium"]) for row in large.rows("schedule").values())
    assert (len(premiums), len(large.rows("insured"))) == (424, 4 + 1)
    assert sum(premiums) == pytest.approx(total, abs=424 / 2)
    assert total == number(large.headline()["Premium to quote (USD)"])

    small = Page(desk.book, tmp_path, at=2027).source
    sources = small, large.source, Page(desk.book, tmp_path, at=2027, for_client="007").source
    pages = [(page, width) for page in sources for width in WIDTHS]
    pages += [(on_paper(page), A4) for page in sources]
    *found, without_cards = clipped([*pages, (on_paper(small), 250)], tmp_path)

    assert found == [[]] * len(pages)
    assert without_cards
