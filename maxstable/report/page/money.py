"""The sections on money: premiums, the tail, and history against the model."""

from typing import Any

import numpy as np
import pandas as pd

from maxstable.pricing import Contract
from maxstable.pricing.bootstrap import ParameterRisk, check_resamples
from maxstable.pricing.burn import Burn
from maxstable.report import canvas
from maxstable.report.canvas import Axes
from maxstable.report.exceedance import Exceedance
from maxstable.report.page.case import Case
from maxstable.report.page.pictures import HALF, picture
from maxstable.report.premiums import largest, plot_premiums, with_intervals

_MOST_ROWS, _MOST_BARS = 30, 12
#: History this many standard errors from the model is pointed out among the warnings.
_NOTABLE_GAP = 3.0


def premiums_section(case: Case, risk: ParameterRisk | None) -> dict[str, Any]:
    """The table of premiums and its picture."""
    whole, contracts = with_intervals(case.pricing, risk), case.contracts
    if risk is not None:  # The bootstrap's own warning of too few resamples is long gone.
        check_resamples(len(risk.premiums) + risk.n_failed, risk.confidence)
    table = largest(whole, _MOST_ROWS)
    others = whole.drop(index=table.index)
    height = min(1.7 + 0.3 * len(table), 4.4)

    def draw(ax: Axes) -> None:
        plot_premiums(case.pricing, parameter_risk=risk, max_contracts=_MOST_BARS, ax=ax)

    return {
        "table": table.assign(terms=[_terms(contracts[name]) for name in table.index]),
        "n_others": len(others),
        "others": others[["expected_payout", "risk_load", "premium"]].sum(),
        "total": {**({} if risk is None else risk.total), **case.pricing.total},
        "additive": case.pricing.additive,
        "risk": risk,
        "picture": picture(draw, (HALF[0], height)),
    }


def tail_section(curves: Exceedance) -> dict[str, Any]:
    """The value at risk by return period, and the exceedance curve."""
    table = curves.model.table
    if curves.independent is not None:
        table = table.assign(independent=curves.independent.table["value_at_risk"])
    return {
        "table": table.rename(index="1 year in {:,.0f}".format),
        "one_in_100": table.loc[100, "value_at_risk"],
        "n_years": curves.model.n_years,
        "picture": picture(curves.draw),
    }


def history_section(case: Case, burn: Burn) -> dict[str, Any]:
    """What the book would have paid, beside what the model expects."""
    whole = burn.table.assign(gap=_gap(burn.table))
    total = burn.total.to_frame().T
    return {
        "table": whole.loc[largest(case.pricing.table, _MOST_ROWS).index],
        "total": total.assign(gap=_gap(total)).iloc[0],
        "far": whole.index[whole["gap"].abs() > _NOTABLE_GAP].tolist(),
        "notable_gap": _NOTABLE_GAP,
        "detrended": burn.detrended,
        "n_years": len(burn.yearly_total),
        "n_complete": burn.yearly_total.count(),
        "picture": picture(lambda ax: _draw_years(ax, burn)),
    }


def _gap(table: pd.DataFrame) -> pd.Series:
    """History's mean less the model's, in the model's standard errors of a mean of those years."""
    error = table["std_dev"] / np.sqrt(table["years"])
    return (table["burn_mean"] - table["expected_payout"]) / error


def _draw_years(ax: Axes, burn: Burn) -> None:
    paid, complete = burn.payouts.sum(axis=1, min_count=1), burn.yearly_total.notna().to_numpy()
    is_calendar = paid.index.dtype.kind in "iuf"
    years = paid.index if is_calendar else np.arange(len(paid))
    entries: dict[str, Any] = {}
    for name, chosen, colour in [
        (f"History{', detrended' * burn.detrended}", complete, canvas.OBSERVED),
        ("Only the contracts with a reading", ~complete, canvas.LOAD),
    ]:
        if chosen.any():
            entries[name] = ax.vlines(years[chosen], 0, paid[chosen], colour, linewidth=1.6)
            ax.plot(years[chosen], paid[chosen], ".", color=colour, markersize=3)  # Shows a zero.
    expected = ax.axhline(burn.total["expected_payout"], color=canvas.MODEL)
    ax.set_ylim(top=1.25 * ax.get_ylim()[1])
    ax.locator_params(axis="x", integer=True)
    canvas.plain_ticks(ax.yaxis)
    canvas.add_legend(ax, entries | {"Model's expected payout": expected}, "upper right")
    title = "What the book would have paid"
    canvas.finish(ax, title, "Year" if is_calendar else "Block", "Total payout")


def _terms(contract: Contract) -> str:
    """``Capped, above: strike 105, limit 110, tick 300``."""
    terms = [
        f"{name} {value:,.10g}" if type(value) in (int, float, np.float64) else f"{name} {value}"
        for name, value in contract.get_params().items()
        if name not in ("site", "name", "direction")
    ]
    kind = type(contract).__name__.removesuffix("Contract")
    # A user's own payoff need not heed the direction.
    side = f", {contract.direction}" if hasattr(contract, "strike") else ""
    return f"{kind}{side}: {', '.join(terms)}".removesuffix(": ")
