"""Pictures of models and prices, and the page and the workbook that an underwriter signs."""

from maxstable.report.backtests import plot_backtest
from maxstable.report.dependence import plot_conditional_exceedance, plot_extremal_coefficients
from maxstable.report.exceedance import plot_exceedance
from maxstable.report.maps import plot_field, plot_sites
from maxstable.report.margin_check import plot_margin_check
from maxstable.report.open_results import write_open_results
from maxstable.report.page.writing import write_report
from maxstable.report.payoff import plot_payoff
from maxstable.report.premiums import plot_premiums
from maxstable.report.records import plot_autocorrelation, plot_maxima
from maxstable.report.workbook.writing import write_workbook

__all__ = [
    "plot_autocorrelation",
    "plot_backtest",
    "plot_conditional_exceedance",
    "plot_exceedance",
    "plot_extremal_coefficients",
    "plot_field",
    "plot_margin_check",
    "plot_maxima",
    "plot_payoff",
    "plot_premiums",
    "plot_sites",
    "write_open_results",
    "write_report",
    "write_workbook",
]
