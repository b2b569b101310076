"""Empirical extremal coefficients, by the F-madogram (Cooley, Naveau and Poncet 2006)."""

import numpy as np
import pandas as pd

from maxstable._core.typing import Floats
from maxstable.dependence._fit.pairs import Pairs


def uniform_scores(values: Floats) -> Floats:
    """Return each column's ranks as probabilities; ties share a rank and NaN stays NaN."""
    ranks = pd.DataFrame(values).rank().to_numpy()
    return (ranks - 0.5) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)


def madogram_terms(uniform: Floats, pairs: Pairs) -> Floats:
    """Return ``|F1 - F2| / 2`` for years by pairs; NaN where either site is missing."""
    return np.abs(uniform[:, pairs.first] - uniform[:, pairs.second]) / 2


def madogram_to_coefficient(madogram: Floats) -> Floats:
    """Return the extremal coefficient ``(1 + 2 nu) / (1 - 2 nu)`` of an F-madogram ``nu``."""
    return (1 + 2 * madogram) / (1 - 2 * madogram)
