"""Plots of models and prices, the HTML report, the Excel workbook and Oasis tables."""

from maxstable.report.basis_risk_plot import plot_basis_risk
from maxstable.report.book_plots import plot_backtest, plot_exceedance, plot_payoff, plot_premiums
from maxstable.report.open_results import write_open_results
from maxstable.report.page import write_report
from maxstable.report.site_plots import plot_autocorrelation, plot_margin_check, plot_maxima
from maxstable.report.spatial_plots import (
    plot_conditional_exceedance,
    plot_extremal_coefficients,
    plot_field,
    plot_sites,
)
from maxstable.report.workbook import write_workbook

__all__ = [
    "plot_autocorrelation",
    "plot_backtest",
    "plot_basis_risk",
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
