"""Dependence between sites: max-stable processes on unit Fréchet data."""

from maxstable.dependence.brown_resnick import BrownResnickProcess
from maxstable.dependence.correlation import (
    Cauchy,
    CorrelationModel,
    PoweredExponential,
    WhittleMatern,
)
from maxstable.dependence.extremal_t import ExtremalTProcess
from maxstable.dependence.independent import IndependentProcess
from maxstable.dependence.parameters import parameter
from maxstable.dependence.process import MaxStableProcess
from maxstable.dependence.schlather import SchlatherProcess
from maxstable.dependence.smith import SmithProcess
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
    "SchlatherProcess",
    "SmithProcess",
    "VariogramModel",
    "WhittleMatern",
    "parameter",
]
