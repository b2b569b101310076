"""The trend that a price assumes, read off the laws of any margin."""

import numpy as np

from maxstable._core.findings import collect_findings
from maxstable._core.typing import At, Floats
from maxstable.margins._fit.covariates import at_period
from maxstable.report.case.perils import BookPeril
from maxstable.report.wording import in_a_row

_RATES = -np.log((np.arange(100) + 0.5) / 100)


def change_in_a_decade(peril: BookPeril, at: At) -> Floats | None:
    """At each site, the mean of the index in the period priced less that ten years before.

    Other covariates are held as they are. None if the margin does not change with the year.
    """
    period = at_period(peril.margin.design, at)
    if "year" not in period:
        return None
    both = {name: np.repeat(value, 2) for name, value in period.items()}
    both["year"] = both["year"] - [10, 0]
    with collect_findings():  # Pricing has raised those of the period.
        law = peril.margin.predict(both, 2, peril.sites)
    before, now = law.level(_RATES[:, None, None]).mean(axis=0)
    return now - before


def trend_in_words(peril: BookPeril, at: At) -> str:
    """Such as ``+0.31 to +0.52 °C a decade``, over the book's sites."""
    period, change = at_period(peril.margin.design, at), change_in_a_decade(peril, at)
    if not period:
        return "None: every year is alike"
    words = "None by year"
    if change is not None:
        ends = dict.fromkeys(map(signed, (change.min(), change.max())))
        words = " ".join(filter(None, [" to ".join(ends), peril.index.unit, "a decade"]))
    others = [f"{name} at {value[0]:g}" for name, value in period.items() if name != "year"]
    return f"{words}, with {in_a_row(others)}" if others else words


def signed(change: float) -> str:
    """Two digits, with a sign."""
    return f"{float(f'{change:z.2g}'):+,g}".replace("-", "−") if abs(change) > 1e-9 else "0"
