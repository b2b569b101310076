"""The trend that a price assumes, read off the laws of any margin."""

import numpy as np

from maxstable._core.findings import collect_findings
from maxstable._core.typing import At, Floats
from maxstable.margins.design import at_period
from maxstable.report.case.perils import BookPeril
from maxstable.report.wording import in_a_row

#: Over less, the wandering of a forecast's level would pass for a trend.
_SPAN = 30
_RATES = -np.log((np.arange(50) + 0.5) / 50)


def change_in_a_decade(peril: BookPeril, at: At) -> Floats | None:
    """At each site, the slope of the model's mean over the 30 years to the period priced.

    Other covariates are held as they are. None if the margin does not change with the year.
    """
    period = at_period(peril.margin.design, at)
    if "year" not in period:
        return None
    before = np.linspace(_SPAN, 0, 11)
    periods = {name: np.repeat(value, len(before)) for name, value in period.items()}
    periods["year"] = periods["year"] - before
    with collect_findings():  # Pricing has raised those of the period.
        law = peril.margin.plug_in().predict(periods, len(before), peril.sites)
    return -10 * np.polyfit(before, law.level(_RATES[:, None, None]).mean(axis=0), 1)[0]


def trend_in_words(peril: BookPeril, at: At) -> str:
    """Such as ``+0.31 to +0.52 °C a decade since 1997``, over the book's sites."""
    period, change = at_period(peril.margin.design, at), change_in_a_decade(peril, at)
    if not period:
        return "None: every year is alike"
    words = "None by year"
    if change is not None:
        ends = dict.fromkeys(map(signed, (change.min(), change.max())))
        words = " ".join(filter(None, [" to ".join(ends), peril.index.unit, "a decade"]))
        words += f" since {period['year'][0] - _SPAN:g}"
    others = [f"{name} at {value[0]:g}" for name, value in period.items() if name != "year"]
    return f"{words}, with {in_a_row(others)}" if others else words


def signed(change: float) -> str:
    """Two digits, with a sign."""
    if abs(change) < 1e-9:
        return "0"
    return format(change, "+#.2g" if abs(change) < 9.9 else "+,.0f").replace("-", "−")
