"""Standard errors and the information criterion of a composite likelihood."""

import attrs
import numpy as np

from maxstable._core.typing import Floats, Mask
from maxstable.dependence._fit.newton import SearchResult

#: With less curvature than this, a change by a factor of e hardly moves the log-likelihood.
_FLAT_CURVATURE = 0.01


@attrs.frozen(eq=False)
class Sandwich:
    """The sandwich covariance ``H⁻¹ J H⁻¹``: ``J`` from yearly scores, ``H`` minus the Hessian.

    Attributes
    ----------
    covariance : ndarray
        The covariance of the search coordinates, with those on a bound held fixed.
    penalty : float
        ``tr(J H⁻¹)``, the effective number of parameters.
    undetermined : ndarray of bool
        Coordinates along which the likelihood is flat.
    """

    covariance: Floats
    penalty: float
    undetermined: Mask


def sandwich(maximum: SearchResult) -> Sandwich:
    """Return the sandwich covariance at a maximum."""
    # A coordinate on a bound with no gradient stays free: it may be the end of a flat ridge.
    free = ~(maximum.on_bound & (np.abs(maximum.expansion.scores.sum(axis=0)) > _FLAT_CURVATURE))
    information = maximum.expansion.information[np.ix_(free, free)]
    scores = maximum.expansion.scores[:, free]
    scores = scores - scores.mean(axis=0)
    curvature, axes = np.linalg.eigh(information)
    firm = curvature > max(_FLAT_CURVATURE, 1e-12 * curvature.max(initial=0))
    influence = scores @ (axes[:, firm] / curvature[firm]) @ axes[:, firm].T
    covariance = np.zeros((len(free), len(free)))
    covariance[np.ix_(free, free)] = influence.T @ influence
    undetermined = np.zeros(len(free), dtype=bool)
    undetermined[free] = (np.abs(axes[:, ~firm]) > 1e-3).any(axis=1)
    return Sandwich(covariance, float(np.sum(influence * scores)), undetermined)
