"""A report, read back as a browser would read it."""

import base64
import html
import re
from xml.etree import ElementTree

import maxstable as ms

HOSTILE = "<b>heat</b> & $x$ 東京"


class Page:
    def __init__(self, portfolio, folder, **options):
        ms.write_report(portfolio, folder / "report.html", **options)
        self.source = (folder / "report.html").read_text(encoding="utf-8")
        self.sections = dict(re.findall(r'<section id="(\w+)">(.*?)</section>', self.source, re.S))

    def text(self, section):
        return plain(self.sections[section])

    def rows(self, section, table=0):
        """The cells of a table, by the heading of the row and of the column."""
        body = re.findall(r"<tbody>(.*?)</tbody>", self.sections[section], re.S)[table]
        rows = re.findall(r'<th scope="row"><span>(.*?)</span>(.*?)</tr>', body, re.S)
        cell = r'data-label="(.*?)">(.*?)</td>'
        return {plain(name): dict(re.findall(cell, html.unescape(rest))) for name, rest in rows}

    def headline(self):
        figures = re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", self.sections["quote"])
        return dict(figures)

    def recent(self):
        years = re.findall(r"<b>(.*?)</b> <span>(.*?)</span>", self.sections["recent"])
        return {year: number(paid.removeprefix("≥ ")) for paid, year in years}

    def lettering(self, section):
        """The texts of each picture."""
        images = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', self.sections[section])
        trees = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
        return [[text.text for text in tree.findall(".//{*}text")] for tree in trees]


def plain(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def number(cell):
    return float(cell.replace(",", "").replace("−", "-"))
