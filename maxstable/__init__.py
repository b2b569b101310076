"""Price weather derivatives on extremes with GEV margins and max-stable processes."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from maxstable import datasets
    from maxstable._core import Finding
    from maxstable.contracts import (
        Basket,
        CappedContract,
        Contract,
        FlatContract,
        Layer,
        ProportionalContract,
        StepContract,
        check_contract,
    )
    from maxstable.dependence import (
        BrownResnickProcess,
        Cauchy,
        CopulaFamily,
        CorrelationModel,
        CustomCopula,
        ExtremalTProcess,
        GaussianCopula,
        IndependentProcess,
        InvertedBrownResnickCopula,
        MaxStableProcess,
        PoweredExponential,
        PowerVariogram,
        ProcessComparison,
        SchlatherProcess,
        SmithProcess,
        StudentCopula,
        VariogramModel,
        WhittleMatern,
        check_copula,
        check_correlation,
        compare_processes,
        conditional_exceedance,
        empirical_extremal_coefficients,
        isotropy_test,
        parameter,
        standard_processes,
    )
    from maxstable.desk import PricedSheet, price_sheet, value_in_season
    from maxstable.exceptions import (
        DataWarning,
        FitWarning,
        InputError,
        MaxStableWarning,
        PricingWarning,
    )
    from maxstable.indices import (
        block_counts,
        block_coverage,
        block_maxima,
        block_spells,
        block_totals,
    )
    from maxstable.io import read_daily, read_maxima, read_sites
    from maxstable.margins import (
        CountMargin,
        ForecastMargin,
        GEVMargin,
        Margin,
        Pooled,
        TotalMargin,
    )
    from maxstable.models import MaxStableModel, MultiPerilModel
    from maxstable.pricing import (
        Backtest,
        Burn,
        ParameterRisk,
        Portfolio,
        Pricing,
        RiskLoad,
        StdDevLoad,
        Tail,
        TailValueLoad,
        TargetLoad,
        VarianceLoad,
        backtest,
    )
    from maxstable.report import (
        plot_autocorrelation,
        plot_backtest,
        plot_conditional_exceedance,
        plot_exceedance,
        plot_extremal_coefficients,
        plot_field,
        plot_margin_check,
        plot_maxima,
        plot_payoff,
        plot_premiums,
        plot_sites,
        write_open_results,
        write_report,
        write_workbook,
    )
    from maxstable.storage import load, read_contracts, save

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
