"""The check that data are unit Fréchet."""

import numpy as np
from scipy.special import smirnov

from maxstable._core.blocks import Blocks
from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError

_FRECHET_ADVICE = (
    "Transform the maxima with GEVMargin first, or fit both steps with MaxStableModel; if that "
    "was done, the margin does not fit these data."
)
_FALSE_ALARM_RATE = 1e-7


def check_frechet(blocks: Blocks, *, fitting: bool) -> None:
    """Raise an error if the Kolmogorov-Smirnov distance shows that data are not unit Fréchet.

    The test is looser for scoring than for fitting, since a run of hot years is not a wrong scale.
    """
    outside = (blocks.values < 1e-100) | (blocks.values > 1e100)
    if outside.any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"X is {blocks.values[row, column]:g} at {blocks.describe(row, column)}, but unit "
            f"Fréchet values are positive, and within a factor of 1e100 of 1. {_FRECHET_ADVICE}"
        )
    uniform = np.exp(-1 / blocks.values)
    years = np.sum(~np.isnan(uniform), axis=0)
    distance = _distance_from_uniform(uniform)

    def further_than(limit: float) -> np.ndarray:
        far = distance > limit
        far[far] = smirnov(years[far], distance[far]) < _FALSE_ALARM_RATE / len(years)
        return far

    wrong, doubtful = further_than(0.9), further_than(0.2)
    if not fitting:
        wrong &= wrong.mean() > 0.5
    elif doubtful.any():
        pooled = _distance_from_uniform(uniform.reshape(-1, 1))[0]
        if pooled > 0.2 and smirnov(years.max(), pooled) < _FALSE_ALARM_RATE:
            wrong = doubtful
    if wrong.any():
        median = np.nanmedian(blocks.values[:, wrong.argmax()])
        raise InputError(
            f"X is not unit Fréchet at {listing(blocks.sites[wrong])}: the first has a median "
            f"of {median:.4g}, where unit Fréchet data have 1.44. {_FRECHET_ADVICE}"
        )
    if fitting and doubtful.any():
        warn(
            "data.not-frechet",
            f"X is far from unit Fréchet at {listing(blocks.sites[doubtful])}, which "
            "distorts the fitted dependence. Check the margins there.",
            blocks.sites[doubtful],
        )


def _distance_from_uniform(uniform: Floats) -> Floats:
    years = np.maximum(np.sum(~np.isnan(uniform), axis=0), 1)
    midpoints = (np.arange(len(uniform))[:, None] + 0.5) / years
    gaps = np.abs(np.sort(uniform, axis=0) - midpoints) + 0.5 / years
    return np.nan_to_num(gaps).max(axis=0)
