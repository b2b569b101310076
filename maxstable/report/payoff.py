"""A contract's payoff over the density of its index."""

from typing import Any

import numpy as np

from maxstable._core.display import money
from maxstable._core.estimator import result_of
from maxstable._core.typing import At
from maxstable.contracts.labels import label
from maxstable.contracts.settlement import declared_breakpoints, settle
from maxstable.models.pipelines import Model
from maxstable.pricing import Contract
from maxstable.pricing.portfolio import Portfolio
from maxstable.pricing.quadrature.payout import integrate_payout
from maxstable.report import canvas, subjects
from maxstable.report.canvas import Axes
from maxstable.report.lettering import wrapped
from maxstable.report.margin_check import density_curve
from maxstable.report.subjects import only_steps


def plot_payoff(
    model: Model | Portfolio,
    contract: Contract,
    *,
    at: At = None,
    units: str | None = None,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """What a contract pays at each level of its index, over how likely that level is.

    With a `resolution` the payoff is drawn as it settles, on the rounded reading.

    Parameters
    ----------
    model : GEVMargin, MaxStableModel, Pipeline or Portfolio
        Fitted or fully given.
    contract : Contract
    at : number or dict, optional
        The period; needed with a trend.
    units, currency : str, optional
        Of the index, and of the payout.
    ax : Axes, optional
        Where to draw the payoff; by default in a new figure. The density is on a twin of it.

    Examples
    --------
    >>> book = ms.datasets.make_book()
    >>> ms.plot_payoff(book.model, book.contracts[0]).get_title()
    'heat-1'
    """
    if not isinstance(contract, Contract):
        raise TypeError(f"contract must be one Contract, got {type(contract).__name__}.")
    margin = result_of(only_steps(model).margin)
    law = margin.law_at(at, [contract.site])[0]
    payout = integrate_payout(contract, law)
    coarse, density = density_curve(law, declared_breakpoints(contract))
    levels = np.linspace(coarse[0], coarse[-1], 1500)  # Fine enough for a jump to look upright.
    paid = settle(contract, law, levels)

    ax = canvas.axes_or_new(ax)
    behind: Any = ax.twinx()
    behind.fill_between(coarse, density, **canvas.BAND)
    paying = behind.fill_between(
        levels, np.interp(levels, coarse, density), where=paid != 0, **canvas.BAND | {"alpha": 0.4}
    )
    behind.set_ylim(0, 1.35 * density.max())
    behind.set_ylabel("Probability density", color=canvas.MODEL)
    behind.tick_params(color=canvas.MUTED, labelcolor=canvas.MODEL)
    behind.spines[:].set_visible(False)

    (line,) = ax.plot(levels, paid, color=canvas.ACCENT, linewidth=2, clip_on=False, zorder=3)
    low, high = min(paid.min(), 0), max(paid.max(), 0)
    ax.set(xlim=(levels[0], levels[-1]), ylim=(low, high + (0.35 * (high - low) or 1)))
    ax.set_zorder(behind.get_zorder() + 1)
    ax.patch.set_visible(False)
    ax.locator_params(axis="x", nbins=6)
    canvas.plain_ticks(ax.yaxis)
    entries = {
        f"Payout: {money(payout.mean)} expected": line,
        f"Chance of paying: {100 * payout.trigger_probability:.3g}%": paying,
    }
    canvas.add_legend(ax, entries, "upper left")
    index = subjects.extreme_name(margin) + f" at {contract.site}" * (contract.site is not None)
    return canvas.finish(
        ax,
        wrapped(label([contract])[0], 34),
        canvas.with_units(index, subjects.units_of(margin.history, units)),
        canvas.with_units("Payout", currency),
    )
