"""Filling in the template, and how it writes numbers."""

import math
from typing import Any

from maxstable._core.display import money
from maxstable._core.messages import count_of, listing
from maxstable.report.subjects import period_name


def render(**sections: Any) -> str:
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
        number=_number, count_of=count_of, listing=listing, period=period_name
    )
    return environment.get_template("report.html").render(sections)


def _number(value: float, style: str = "money") -> str:
    """A number in a named style or a format of Python's. A small one never passes for zero."""
    if math.isnan(value):
        return "–"
    match style:
        case "money":
            return money(value)
        case "rough":
            return format(value, "z.2g" if abs(value) < 10 else ",.0f")
        case "chance":
            return format(100 * value, ".2g" if 0 < value < 0.01 else ".1f") + "%"
        case "p-value":
            return "<0.001" if value < 0.001 else f"{value:.3f}"
    return format(value, style)
