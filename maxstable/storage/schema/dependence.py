"""The records of fitted processes."""

import numpy as np
import pandas as pd

from maxstable.dependence._fit.design import ProcessDesign
from maxstable.dependence._fit.fitted import FittedProcess, ProcessEstimates
from maxstable.dependence.copula_family import CopulaFamily
from maxstable.dependence.correlation import CorrelationModel
from maxstable.dependence.families.base import Family
from maxstable.dependence.families.custom import Custom
from maxstable.dependence.families.elliptical import Gaussian, Student
from maxstable.dependence.families.extremal_t import ExtremalT
from maxstable.dependence.families.husler_reiss import BrownResnick
from maxstable.dependence.families.independent import Independence
from maxstable.dependence.families.inverted import InvertedBrownResnick
from maxstable.dependence.families.schlather import Schlather
from maxstable.dependence.families.smith import Smith
from maxstable.dependence.spatial.network import Network
from maxstable.dependence.variogram import VariogramModel
from maxstable.storage.schema.types import Findings, Number, Records

DEPENDENCE_RECORDS: Records = {
    "brown_resnick": (BrownResnick, {"variogram": VariogramModel}),
    "extremal_t": (ExtremalT, {"correlation": CorrelationModel, "dof": Number | None}),
    "schlather": (Schlather, {"correlation": CorrelationModel}),
    "smith": (Smith, {"covariance": np.ndarray | list | tuple | Number | pd.DataFrame | None}),
    "gaussian": (Gaussian, {"correlation": CorrelationModel}),
    "student": (Student, {"correlation": CorrelationModel, "dof": Number | None}),
    "inverted_brown_resnick": (InvertedBrownResnick, {"variogram": VariogramModel}),
    "custom_copula": (Custom, {"family": CopulaFamily, "correlation": CorrelationModel | None}),
    "independence": (Independence, {}),
    "network": (
        Network,
        {
            "places": pd.DataFrame | None,
            "sites": pd.Index,
            "named": bool,
            "centre": np.ndarray | None,
            "by_position": bool,
        },
    ),
    "process_design": (
        ProcessDesign,
        {
            "name": str,
            "template": Family,
            "max_distance": Number | None,
            "pair_weights": pd.DataFrame | None,
        },
    ),
    "process_estimates": (
        ProcessEstimates,
        {
            "values": dict[str, Number],
            "covariance": np.ndarray,
            "log_likelihood": Number,
            "clic": Number,
            "converged": bool,
        },
    ),
    "process_fit": (
        FittedProcess,
        {
            "design": ProcessDesign,
            "family": Family,
            "network": Network,
            "estimates": ProcessEstimates,
            "findings": Findings,
            "candidate": str | None,
            "ranking": pd.DataFrame | None,
        },
    ),
}
