"""Dependence between sites: max-stable processes and other copulas, on unit Fréchet data."""

from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.brown_resnick import BrownResnickProcess
from maxstable.dependence.comparison import ProcessComparison, compare_processes, standard_processes
from maxstable.dependence.copula_checks import check_copula
from maxstable.dependence.copula_family import CopulaFamily
from maxstable.dependence.correlation import (
    Cauchy,
    CorrelationModel,
    PoweredExponential,
    WhittleMatern,
)
from maxstable.dependence.custom import CustomCopula
from maxstable.dependence.diagnostics import (
    conditional_exceedance,
    empirical_extremal_coefficients,
    isotropy_test,
)
from maxstable.dependence.extremal_t import ExtremalTProcess
from maxstable.dependence.gaussian import GaussianCopula
from maxstable.dependence.independent import IndependentProcess
from maxstable.dependence.inverted import InvertedBrownResnickCopula
from maxstable.dependence.schlather import SchlatherProcess
from maxstable.dependence.smith import SmithProcess
from maxstable.dependence.spatial.checks import check_correlation
from maxstable.dependence.spatial.parameters import parameter
from maxstable.dependence.student import StudentCopula
from maxstable.dependence.variogram import PowerVariogram, VariogramModel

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
