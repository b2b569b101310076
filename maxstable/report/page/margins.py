"""The page's table and pictures of the book's sites."""

from collections.abc import Hashable
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from maxstable._core.blocks import site_index
from maxstable.contracts.base import sites_of
from maxstable.exceptions import InputError
from maxstable.report.case.case import Case
from maxstable.report.case.checks import failed_tests
from maxstable.report.case.perils import BookPeril
from maxstable.report.case.trend import change_in_a_decade
from maxstable.report.margin_check import MarginCheck
from maxstable.report.page.pictures import SMALL, Picture, picture
from maxstable.report.payoff import Payoff
from maxstable.report.premiums import largest
from maxstable.report.records import plot_maxima
from maxstable.report.wording import sentence

_RETURN_PERIODS = np.array([2, 10, 100])
#: In a book of more contracts than this, no one of them says much, and fewer are drawn.
_LARGE_BOOK = 30


def sites_table(case: Case) -> pd.DataFrame:
    """Each site's levels in the period priced, its trend and its tests; failed ones first."""
    table = pd.concat([_levels(case, peril) for peril in case.perils.values()])
    table[case.sites.columns] = case.sites.to_numpy()
    table["marked"] = case.sites.index.isin(failed_tests(case.sites).index)
    return table.sort_values("marked", ascending=False, kind="stable")


def payoff_pictures(case: Case) -> list[Picture]:
    """Of the contracts with the largest premiums."""
    return [_payoff(case, name) for name in largest(case.table, _most_drawn(case)).index]


def site_pictures(case: Case) -> dict[str, list[Picture]]:
    """By heading: the sites that failed a test, and then each peril's site of most premium."""
    failed = set(failed_tests(case.sites).index)
    ranked = sorted(
        ((key not in failed, rank, order), peril, site)
        for order, peril in enumerate(case.perils.values())
        for rank, (key, site) in enumerate(zip(peril.keys, peril.sites, strict=True))
        if site in peril.on_record
    )
    return {
        f"{peril.station(site)}: {peril.words}": _site(case, peril, site)
        for _, peril, site in ranked[: _most_drawn(case)]
    }


def _most_drawn(case: Case) -> int:
    return 2 if len(case.table) > _LARGE_BOOK else 4


def _levels(case: Case, peril: BookPeril) -> pd.DataFrame:
    law = peril.margin.law_at(case.at, peril.sites)
    levels = law.quantile(-np.log1p(-1 / _RETURN_PERIODS[:, None]))
    columns = [f"level_{period}" for period in _RETURN_PERIODS]
    table = pd.DataFrame(levels.T, site_index(map(peril.station, peril.sites)), columns)
    if (change := change_in_a_decade(peril, case.at)) is not None:
        table["change"] = change
    if len(case.perils) > 1:
        table["detail"] = sentence(peril.words) + f" ({peril.index.unit})" * bool(peril.index.unit)
    return table


def _payoff(case: Case, name: Hashable) -> Picture:
    contract = case.contracts[name]
    first = sites_of([contract])[0]
    peril = next(peril for peril in case.perils.values() if first in peril.keys)
    station = peril.sites[peril.keys.index(first)]
    payoff = Payoff.of(contract, case.book.joint, peril.index, station, case.currency)
    mean, chance = case.table.loc[name, ["expected_payout", "trigger_probability"]]
    return picture(partial(payoff.draw, name=name, mean=mean, chance=chance), SMALL)


def _site(case: Case, peril: BookPeril, site: Hashable) -> list[Picture]:
    margin, units, pictures = peril.steps.margin, peril.index.readings_unit, []
    with suppress(InputError):  # It needs calendar years, as the table's dashes show.
        record = partial(plot_maxima, peril.margin.history, site, model=margin, units=units)
        pictures.append(picture(lambda ax: record(ax=ax), SMALL))
    check = MarginCheck.at_site(margin, site, case.at, units)
    return [*pictures, picture(check.return_level, SMALL)]
