"""Filling in the template, and how it writes numbers."""

import math
from functools import partial

import pandas as pd

from maxstable._core.findings import collect_findings
from maxstable._core.messages import count_of
from maxstable._core.output import money
from maxstable._core.progress import counted
from maxstable.report.case.case import Case
from maxstable.report.case.checks import LEVEL
from maxstable.report.case.trend import signed
from maxstable.report.page.dependence import dependence_sections, links_table, stations_map
from maxstable.report.page.margins import payoff_pictures, site_pictures, sites_table
from maxstable.report.page.money import (
    backtest_picture,
    history_section,
    leading_contracts,
    premiums_picture,
    tail_section,
)
from maxstable.report.wording import period_name, sentence, spelled_out

#: By the template's name for a part of the page, what makes it from a case.
_PARTS = {
    "leading": leading_contracts,
    "premiums": premiums_picture,
    "payoffs": payoff_pictures,
    "tail": tail_section,
    "history": history_section,
    "backtest": backtest_picture,
    "dependence": dependence_sections,
    "links": links_table,
    "map": stations_map,
    "sites": sites_table,
    "site_pictures": site_pictures,
}


def render(case: Case) -> str:
    """The page. Every value is escaped."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=partial(_number, case),
        count_of=count_of,
        period=period_name,
        sentence=sentence,
        spelled_out=spelled_out,
    )
    environment.tests["present"] = lambda cell: pd.notna(cell) and cell != ""
    with collect_findings():  # Drawing repeats what the case has found already.
        parts = {name: make(case) for name, make in counted(_PARTS.items(), "Drawing the report")}
        return environment.get_template("report.html").render(case=case, level=LEVEL, **parts)


def _number(case: Case, value: float, style: str = "money") -> str:
    """A number in a named style or a format of Python's. A small one never passes for zero."""
    if math.isnan(value):
        return "not stated" if style == "cover" else "–"
    match style:
        case "cover" if math.isinf(value):
            return "no limit"
        case "money" | "cover":
            text = f"{value:z,.0f}" if case.is_shown_whole(value) else money(value)
        case "percent":
            text = format(100 * value, ".2g" if 0 < abs(value) < 0.01 else "z,.1f") + "%"
        case "p-value":
            text = f"{value:.0e}" if 0 < value < 0.001 else f"{value:.3f}"
        case "level":
            text = format(value, "z,.1f" if abs(value) >= 1 else "z.2f")
        case "change":
            text = signed(value)
        case _:
            text = format(value, style)
    return text.replace("-", "−")
