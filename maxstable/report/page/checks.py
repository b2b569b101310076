"""The section on the margins at the contracts' sites."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from maxstable._core.findings import collect_findings, warn
from maxstable._core.sites import site_index
from maxstable.exceptions import InputError
from maxstable.pricing import Contract
from maxstable.report.margin_check import MarginCheck
from maxstable.report.page.case import Case
from maxstable.report.page.pictures import THIRD, Picture, picture
from maxstable.report.payoff import plot_payoff
from maxstable.report.premiums import largest
from maxstable.report.records import plot_autocorrelation, plot_maxima

_MOST_ROWS, _MOST_PAYOFFS, _MOST_SITES_DRAWN = 30, 4, 4
#: The paper's level, low because many sites are tested.
_LEVEL = 0.01
_RESAMPLES = 99  # The fewest with which a p-value can reach the level.
_LAGS = 5


def checks_section(case: Case) -> dict[str, Any]:
    """Each site's law and tests, the failed ones first, and pictures of what matters most."""
    sites = site_index(case.sites)
    table = case.steps.margin.parameters(case.at, sites).join(_p_values(case))
    tests = table.filter(["fit", "trend", "autocorrelation"])
    if case.model.margin.has_trend:
        tests = tests.drop(columns="trend", errors="ignore")
    failed = tests <= _LEVEL
    on_record = sites[table["years"].notna().to_numpy()]
    failed_first = (~failed.any(axis=1)).to_numpy(dtype=bool).argsort(kind="stable")
    with collect_findings():  # Pricing has raised them already, for all sites at once.
        largest_few = largest(case.pricing.table, _MOST_PAYOFFS).index
        payoffs = [_payoff_picture(case, case.contracts[name]) for name in largest_few]
        pictures = {site: _site_pictures(case, site) for site in on_record[:_MOST_SITES_DRAWN]}
    return {
        "table": table.iloc[failed_first[:_MOST_ROWS]],
        "n_sites": len(sites),
        "n_on_record": len(on_record),
        "level": _LEVEL,
        "failed": {test: sites[failed[test].to_numpy()].tolist() for test in failed},
        "payoffs": payoffs,
        "sites": pictures,
    }


def _p_values(case: Case) -> pd.DataFrame:
    """By fitted site: the years on record, and the p-value of each test that the data allow."""
    margin = case.steps.margin
    if case.fitted_maxima is None:
        return pd.DataFrame(columns=["years"], dtype=float)
    table = pd.DataFrame({"years": case.model.margin.record.count}, site_index(margin.sites_))
    tests: dict[str, Callable[[], pd.DataFrame]] = {
        "fit": partial(margin.goodness_of_fit, n_resamples=_RESAMPLES, random_state=case.seed),
        "trend": margin.trend_test,
        "autocorrelation": partial(margin.autocorrelation, _LAGS),
    }
    for name, test in tests.items():
        try:
            with collect_findings():  # A record too thin for a test shows as a dash in the table.
                table[name] = test()["p_value"].to_numpy()
        except InputError as error:
            warn("data.test-left-out", f"The margins' test of {name} was left out. {error}")
    return table


def _payoff_picture(case: Case, contract: Contract) -> Picture:
    return picture(
        lambda ax: plot_payoff(case.portfolio, contract, at=case.at, units=case.units, ax=ax)
    )


def _site_pictures(case: Case, site: Hashable) -> list[Picture]:
    margin = case.steps.margin
    panels = MarginCheck.at_site(margin, site, case.at, case.units).panels
    pictures = [picture(panel, THIRD) for panel in panels]
    for plot in (
        lambda ax: plot_maxima(case.fitted_maxima, site, model=margin, units=case.units, ax=ax),
        lambda ax: plot_autocorrelation(margin, site, lags=_LAGS, ax=ax),
    ):
        # These need calendar years; where there are none, the tests above have said so.
        with suppress(InputError):
            pictures.append(picture(plot, THIRD))
    return pictures
