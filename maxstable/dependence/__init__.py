"""Dependence between sites: max-stable processes and other copulas, on unit Fréchet data."""

from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.comparison import ProcessComparison, compare_processes, standard_processes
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

__all__ = [
    "BrownResnickProcess",
    "Cauchy",
    "CopulaFamily",
    "CorrelationModel",
    "CustomCopula",
    "ExtremalTProcess",
    "GaussianCopula",
    "IndependentProcess",
    "InvertedBrownResnickCopula",
    "MaxStableProcess",
    "PowerVariogram",
    "PoweredExponential",
    "ProcessComparison",
    "SchlatherProcess",
    "SmithProcess",
    "StudentCopula",
    "VariogramModel",
    "WhittleMatern",
    "check_copula",
    "check_correlation",
    "compare_processes",
    "conditional_exceedance",
    "empirical_extremal_coefficients",
    "isotropy_test",
    "parameter",
    "standard_processes",
]
