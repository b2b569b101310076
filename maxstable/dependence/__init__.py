"""Dependence between sites: max-stable processes on unit Fréchet data."""

from maxstable.dependence.base import MaxStableProcess
from maxstable.dependence.brown_resnick import BrownResnickProcess
from maxstable.dependence.comparison import ProcessComparison, compare_processes, standard_processes
from maxstable.dependence.correlation import (
    Cauchy,
    CorrelationModel,
    PoweredExponential,
    WhittleMatern,
)
from maxstable.dependence.diagnostics import empirical_extremal_coefficients, isotropy_test
from maxstable.dependence.extremal_t import ExtremalTProcess
from maxstable.dependence.independent import IndependentProcess
from maxstable.dependence.schlather import SchlatherProcess
from maxstable.dependence.smith import SmithProcess
from maxstable.dependence.spatial.checks import check_correlation
from maxstable.dependence.spatial.parameters import parameter
from maxstable.dependence.variogram import PowerVariogram, VariogramModel

__all__ = [
    "BrownResnickProcess",
    "Cauchy",
    "CorrelationModel",
    "ExtremalTProcess",
    "IndependentProcess",
    "MaxStableProcess",
    "PowerVariogram",
    "PoweredExponential",
    "ProcessComparison",
    "SchlatherProcess",
    "SmithProcess",
    "VariogramModel",
    "WhittleMatern",
    "check_correlation",
    "compare_processes",
    "empirical_extremal_coefficients",
    "isotropy_test",
    "parameter",
    "standard_processes",
]
