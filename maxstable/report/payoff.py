"""A contract's payoff over the density of its index."""

from typing import Any, Self

import attrs
import numpy as np

from maxstable._core.output import money
from maxstable._core.progress import working
from maxstable._core.typing import At, Floats
from maxstable.contracts.base import Contract, is_simple, label, sites_of
from maxstable.contracts.composite import members_of
from maxstable.contracts.settlement import declared_breakpoints, index_of, law_for, pay, settle
from maxstable.models.joint_distribution import JointDistribution
from maxstable.pricing.book import Cache, simulate, weather_for
from maxstable.pricing.mixed import Sampling, book_for
from maxstable.pricing.portfolio import steps_of
from maxstable.report import canvas
from maxstable.report.canvas import Axes
from maxstable.report.lettering import wrapped
from maxstable.report.margin_check import bin_edges, density_curve
from maxstable.report.subjects import AnyModel
from maxstable.report.wording import IndexWords

_POINTS = 1500  # Enough for a jump to look upright.
_YEARS, _BINS = 16_000, 40


@working("Plotting")
def plot_payoff(
    model: AnyModel,
    contract: Contract,
    *,
    at: At = None,
    units: str | None = None,
    currency: str | None = None,
    ax: "Axes | None" = None,
) -> Axes:
    """What a contract pays at each level of its index, over how likely that level is.

    With a `resolution` the payoff is drawn as it settles, on the rounded reading. The index of a
    basket is simulated. So is that of a layer: what its members pay, in the years when they do.

    Parameters
    ----------
    model : Margin, MaxStableModel, MultiPerilModel, Pipeline or Portfolio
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
    steps, sites = steps_of(model), sites_of([contract])
    for own_steps, own_sites in steps.split(sites):
        own_steps.check_covers(own_sites)
    joint = weather_for([contract], steps.fitted, at)
    book = book_for([contract], label([contract]), joint, Sampling(None, 0, None), Cache())
    index = IndexWords.of(steps.fitted.margin_at(sites[0])[0], units)
    payoff = Payoff.of(contract, joint, index, steps.at(sites[0])[1], currency)
    figures = book.mean[0], book.trigger_probability[0]
    return payoff.draw(canvas.axes_or_new(ax), book.labels[0], *figures)


@attrs.frozen(eq=False)
class Payoff:
    """What a contract pays at some levels of its index, and the density there."""

    levels: Floats
    paid: Floats
    density: Floats
    axis: str
    currency: str | None

    @classmethod
    def of(
        cls,
        contract: Contract,
        joint: JointDistribution,
        index: IndexWords,
        station: object,
        currency: str | None,
    ) -> Self:
        """Under the weather at its sites. `index` and `station` are those of the first."""
        breakpoints = declared_breakpoints(contract)
        if is_simple(contract):
            law = law_for(contract, joint)
            coarse, density = density_curve(law, breakpoints)
            levels = np.linspace(coarse[0], coarse[-1], _POINTS)
            paid, density = settle(contract, law, levels), np.interp(levels, coarse, density)
            name = index.name + f" at {station}" * (station is not None)
            return cls(levels, paid, density, canvas.with_units(name, index.unit), currency)
        batches = simulate([joint], lambda years: index_of(contract, years), _YEARS, 0, None)
        drawn = np.concatenate(list(batches))
        axis = canvas.with_units(f"{index.name}, over the basket", index.unit)
        if members_of(contract):
            # The years in which no member pays would dwarf all others.
            drawn, axis = drawn[drawn != 0], canvas.with_units("What the members pay", currency)
        levels, density = _histogram(drawn, breakpoints)
        return cls(levels, pay(contract, levels), density, axis, currency)

    def draw(self, ax: Axes, name: object, mean: float, chance: float) -> Axes:
        """Draw it, with its expected payout and its chance of paying in the legend."""
        levels, paid, density = self.levels, self.paid, self.density
        behind: Any = ax.twinx()
        behind.fill_between(levels, density, **canvas.BAND)
        paying = behind.fill_between(
            levels, density, where=paid != 0, **canvas.BAND | {"alpha": 0.4}
        )
        behind.set(ylim=(0, 1.35 * density.max() or 1), yticks=[])
        behind.set_ylabel("Probability density", color=canvas.MODEL)
        behind.spines[:].set_visible(False)

        (line,) = ax.plot(levels, paid, color=canvas.ACCENT, linewidth=2, clip_on=False, zorder=3)
        low, high = min(paid.min(), 0), max(paid.max(), 0)
        ax.set(xlim=(levels[0], levels[-1]), ylim=(low, high + (0.35 * (high - low) or 1)))
        ax.set_zorder(behind.get_zorder() + 1)
        ax.patch.set_visible(False)
        ax.locator_params(axis="x", nbins=4)
        canvas.plain_ticks(ax.xaxis)
        canvas.plain_ticks(ax.yaxis)
        entries = {
            f"Payout: {money(mean)} expected": line,
            f"Chance of paying: {100 * chance:.3g}%": paying,
        }
        canvas.add_legend(ax, entries, "upper left")
        payout = canvas.with_units("Payout", self.currency)
        return canvas.finish(ax, wrapped(name, 34), self.axis, payout)


def _histogram(drawn: Floats, breakpoints: Floats) -> tuple[Floats, Floats]:
    """Levels over the bulk of some draws and past the breakpoints, and the density there."""
    bulk = np.quantile(drawn, [0.001, 0.995]) if len(drawn) else np.zeros(2)
    low, high = np.min([*bulk, *breakpoints]), np.max([*bulk, *breakpoints])
    room = 0.05 * (high - low) or 1.0
    levels = np.linspace(low - room, high + room, _POINTS)
    shown = drawn[(drawn >= levels[0]) & (drawn <= levels[-1])]
    counts, edges = np.histogram(shown, bin_edges(shown, _BINS) if len(shown) else 1)
    density = np.pad(counts / np.diff(edges) / _YEARS, 1)
    return levels, density[np.searchsorted(edges, levels)]
