"""New data under a margin, cell by cell, and the rule for readings that it calls impossible.

A bounded tail ends just past the record, so a test fold will hold readings beyond it. They must
count against the margin without making a score infinite or a pipeline fail.
"""

from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from maxstable._core.blocks import Blocks, are_positions, as_blocks
from maxstable._core.findings import warn
from maxstable._core.messages import some
from maxstable._core.typing import At, Floats, Mask
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import calendar, far_period_message
from maxstable.margins._fit.fitted import FittedMargin, require_years
from maxstable.margins.laws.base import Law

#: The least and greatest unit Fréchet values that `transform` gives.
FRECHET_RANGE = (0.02, 1e6)
_FLOOR_WEIGHT = 1e-4
_EARLIEST_CALENDAR_YEAR = 1000
#: In lengths of the record. Wider than for `at`, since a test fold may be as long as the rest.
_FARTHEST_ROW = 3


def readings_with_law(
    margin: FittedMargin, X: Any, at: At, *, drop: bool = True
) -> tuple[Blocks, Law]:
    """The cells of `X` at sites that were not dropped, and a law that broadcasts against them."""
    blocks = matched_to(margin, as_blocks(X), drop)
    if at is not None or not margin.has_trend:
        return blocks, margin.law_at(at, blocks.sites)
    return blocks, law_of_rows(margin, blocks, "; for years of one period, name it with at=")


def law_of_rows(margin: FittedMargin, blocks: Blocks, advice: str = "") -> Law:
    """The law of each cell in its own year, for a margin that changes with the year."""
    require_years(margin.design, blocks, advice)
    # A year without readings needs no covariates: any other year stands in for it.
    seen = ~np.isnan(blocks.values).all(axis=1)
    years = blocks.years[np.where(seen, np.arange(len(blocks.years)), seen.argmax())]
    if "year" in margin.design.year_covariates:
        _check_near(calendar(years), calendar(margin.record.years), blocks, advice)
    return margin.law_by_year(years, blocks.sites)


def _check_near(years: Floats, fitted: Floats, blocks: Blocks, advice: str) -> None:
    """Refuse row numbers in place of calendar years, and warn of any other remote years."""
    first, last = fitted.min(), fitted.max()
    if are_positions(blocks.years) and first >= _EARLIEST_CALENDAR_YEAR:
        raise InputError(
            f"This margin changes with the year and was fitted to {first:g} to {last:g}, but the "
            f"rows are numbered from 0. Index the data by year{advice}."
        )
    beyond = np.maximum(first - years, years - last)
    if beyond.max() > _FARTHEST_ROW * (last - first):
        warn("fit.far-period", far_period_message("year", years[beyond.argmax()], first, last))


def to_frechet(margin: FittedMargin, X: Any, at: At = None) -> Blocks:
    """The cells of `X` as unit Fréchet values, kept within `FRECHET_RANGE`."""
    blocks, law = readings_with_law(margin, X, at)
    frechet, (low, high) = margin.frechet(blocks, law), FRECHET_RANGE
    _warn_of_cells(
        blocks,
        (frechet < low) | (frechet > high),
        f"Their unit Fréchet values are kept within {low:g} and {high:g}.",
    )
    return attrs.evolve(blocks, values=frechet.clip(low, high))


def normal_scores(frechet: Floats) -> Floats:
    """Unit Fréchet values as standard normal ones, within `FRECHET_RANGE`."""
    return ndtri(np.exp(-1 / frechet.clip(*FRECHET_RANGE)))


def log_densities(margin: FittedMargin, X: Any) -> tuple[Blocks, Floats]:
    """The cells of `X` and what each adds to `score_samples`: 0 if it is missing.

    The density is never taken below 1e-4 of a Cauchy density with the same location and scale.
    """
    blocks, law = readings_with_law(margin, X, None)
    exact = law.log_density(blocks.values)
    distance = np.hypot(1, (blocks.values - law.location) / law.scale)
    width = np.minimum(law.resolution / law.scale, 1) if law.resolution else 1 / law.scale
    floor = np.log(_FLOOR_WEIGHT * width / np.pi) - 2 * np.log(distance)
    _warn_of_cells(blocks, exact < floor, "They are scored with a finite penalty.")
    return blocks, np.where(np.isnan(blocks.values), 0, np.maximum(exact, floor))


def matched_to(margin: FittedMargin, blocks: Blocks, drop: bool = True) -> Blocks:
    """The cells at sites that were not dropped; unnamed columns take the margin's names."""
    known = margin.sites
    columns = known if margin.data is None else margin.data.columns
    if known is None or columns is None:
        return blocks
    if not blocks.has_names:
        # What `transform` gave has no columns for dropped sites.
        blocks = blocks.matched(columns if drop else known, "the margin")
    if len(known) == len(columns):
        return blocks
    keep = ~blocks.sites.isin(columns.difference(known, sort=False))
    if not keep.any():
        return blocks
    return attrs.evolve(blocks, values=blocks.values[:, keep], sites=blocks.sites[keep])


def _warn_of_cells(blocks: Blocks, where: Mask, consequence: str) -> None:
    if where.any():
        cells = [
            f"{blocks.values[i, k]:g} at {blocks.describe(i, k)}" for i, k in np.argwhere(where)
        ]
        warn(
            "data.impossible-under-margin",
            f"The margin calls some readings impossible, or all but so: {some(cells)}. "
            + consequence,
            blocks.sites[where.any(axis=0)],
        )
