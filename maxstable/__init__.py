"""Price weather derivatives on extremes with GEV margins and max-stable processes."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from maxstable import datasets
    from maxstable._core.findings import Finding
    from maxstable.contracts.base import Contract
    from maxstable.contracts.composite import Basket, Layer
    from maxstable.contracts.settlement import check_contract
    from maxstable.contracts.standard import (
        CappedContract,
        FlatContract,
        ProportionalContract,
        StepContract,
    )
    from maxstable.dependence.base import MaxStableProcess
    from maxstable.dependence.comparison import (
        ProcessComparison,
        compare_processes,
        standard_processes,
    )
    from maxstable.dependence.correlation import (
        Cauchy,
        CorrelationModel,
        PoweredExponential,
        PowerVariogram,
        VariogramModel,
        WhittleMatern,
        check_correlation,
    )
    from maxstable.dependence.custom import CopulaFamily, CustomCopula, check_copula
    from maxstable.dependence.diagnostics import (
        conditional_exceedance,
        empirical_extremal_coefficients,
        isotropy_test,
    )
    from maxstable.dependence.parameters import parameter
    from maxstable.dependence.processes import (
        BrownResnickProcess,
        ExtremalTProcess,
        GaussianCopula,
        IndependentProcess,
        InvertedBrownResnickCopula,
        SchlatherProcess,
        SmithProcess,
        StudentCopula,
    )
    from maxstable.desk.in_season import value_in_season
    from maxstable.desk.jobs import PricedSheet, price_sheet
    from maxstable.exceptions import (
        DataWarning,
        FitWarning,
        InputError,
        MaxStableWarning,
        PricingWarning,
    )
    from maxstable.indices.standard import (
        block_counts,
        block_coverage,
        block_maxima,
        block_spells,
        block_totals,
    )
    from maxstable.io.daily import read_daily
    from maxstable.io.maxima import read_maxima
    from maxstable.io.sites import read_sites
    from maxstable.margins.base import Margin
    from maxstable.margins.design import Pooled
    from maxstable.margins.forecast.estimators import CountMargin, ForecastMargin, TotalMargin
    from maxstable.margins.gev.estimator import GEVMargin
    from maxstable.models.max_stable import MaxStableModel
    from maxstable.models.multi_peril import MultiPerilModel
    from maxstable.pricing.backtesting import Backtest, backtest
    from maxstable.pricing.bootstrap import ParameterRisk
    from maxstable.pricing.burn import Burn
    from maxstable.pricing.loads import (
        RiskLoad,
        StdDevLoad,
        TailValueLoad,
        TargetLoad,
        VarianceLoad,
    )
    from maxstable.pricing.portfolio import Portfolio
    from maxstable.pricing.premiums import Pricing
    from maxstable.pricing.tail import Tail
    from maxstable.report.book_plots import (
        plot_backtest,
        plot_exceedance,
        plot_payoff,
        plot_premiums,
    )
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
    from maxstable.sheets.reader import read_contracts
    from maxstable.storage.saving import load, save

__version__ = "0.2.0"

__all__ = [
    "Backtest",
    "Basket",
    "BrownResnickProcess",
    "Burn",
    "CappedContract",
    "Cauchy",
    "Contract",
    "CopulaFamily",
    "CorrelationModel",
    "CountMargin",
    "CustomCopula",
    "DataWarning",
    "ExtremalTProcess",
    "Finding",
    "FitWarning",
    "FlatContract",
    "ForecastMargin",
    "GEVMargin",
    "GaussianCopula",
    "IndependentProcess",
    "InputError",
    "InvertedBrownResnickCopula",
    "Layer",
    "Margin",
    "MaxStableModel",
    "MaxStableProcess",
    "MaxStableWarning",
    "MultiPerilModel",
    "ParameterRisk",
    "Pooled",
    "Portfolio",
    "PowerVariogram",
    "PoweredExponential",
    "PricedSheet",
    "Pricing",
    "PricingWarning",
    "ProcessComparison",
    "ProportionalContract",
    "RiskLoad",
    "SchlatherProcess",
    "SmithProcess",
    "StdDevLoad",
    "StepContract",
    "StudentCopula",
    "Tail",
    "TailValueLoad",
    "TargetLoad",
    "TotalMargin",
    "VarianceLoad",
    "VariogramModel",
    "WhittleMatern",
    "backtest",
    "block_counts",
    "block_coverage",
    "block_maxima",
    "block_spells",
    "block_totals",
    "check_contract",
    "check_copula",
    "check_correlation",
    "compare_processes",
    "conditional_exceedance",
    "datasets",
    "empirical_extremal_coefficients",
    "isotropy_test",
    "load",
    "parameter",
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
    "price_sheet",
    "read_contracts",
    "read_daily",
    "read_maxima",
    "read_sites",
    "save",
    "standard_processes",
    "value_in_season",
    "write_open_results",
    "write_report",
    "write_workbook",
]

#: In the order of the data. Each imports only those before it, and lists its public names.
_STAGES = (
    "exceptions",
    "_core",
    "io",
    "indices",
    "margins",
    "dependence",
    "models",
    "contracts",
    "pricing",
    "storage",
    "report",
    "desk",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        # On first use, so that the command line's --help does not wait for scikit-learn.
        if name == "datasets":
            return import_module("maxstable.datasets")
        if name in __all__:
            for stage in _STAGES:
                module = import_module(f"maxstable.{stage}")
                if name in module.__all__:
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module 'maxstable' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
