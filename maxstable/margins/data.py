"""The historical data of a fit (`Record`), and detection of how they are rounded.

Rounded values lie on a lattice, ``origin + k * resolution`` for whole numbers ``k``.
"""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.findings import warn_at
from maxstable._core.typing import Floats, Indices, Mask

#: Tolerances, in steps. Whole °F stored in tenths of °C are up to 0.09 of a step off their lattice.
_LATTICE_TOLERANCE = 0.12
_EXACT_TOLERANCE = 1e-6


@attrs.frozen(eq=False, slots=False)
class Record:
    """Observations of shape (n_sites, n_years), NaN where missing, and their table's metadata."""

    values: Floats
    years: pd.Index
    sites: pd.Index
    metadata: dict[str, Any] = attrs.field(factory=dict)

    @classmethod
    def from_blocks(cls, values: Floats, years: pd.Index, sites: pd.Index) -> Self:
        """Build from values of years by sites, leaving out years with no observation."""
        seen = ~np.isnan(values).all(axis=1)
        if not seen.all():
            values, years = values[seen], years[seen]
        return cls(np.ascontiguousarray(values.T), years, sites)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy as a DataFrame of years by sites."""
        return pd.DataFrame(self.values.T, self.years, self.sites, copy=True)

    def select(self, keep: Mask) -> Self:
        """Return the data of the sites marked in `keep`."""
        chosen = self.from_blocks(self.values[keep].T, self.years, self.sites[keep])
        return attrs.evolve(chosen, metadata=self.metadata)

    @cached_property
    def observed(self) -> Mask:
        """Which station-years have an observation."""
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> Indices:
        """Each site's number of observations."""
        return self.observed.sum(axis=1)

    @cached_property
    def ordered(self) -> Floats:
        """Each site's observations in ascending order, with missing values last."""
        return np.sort(self.values, axis=1)

    @cached_property
    def distinct(self) -> Indices:
        """Each site's number of distinct values."""
        return (self.count > 0) + (self.ordered[:, 1:] > self.ordered[:, :-1]).sum(axis=1)

    @cached_property
    def quartiles(self) -> Floats:
        """The lower quartile, median and upper quartile, of shape (3, n_sites)."""
        last = self.count - 1
        return self.ranked(np.array([last // 4, last // 2, last - last // 4]))

    def ranked(self, rank: Indices | int) -> Floats:
        """Return each site's observation of this rank, where 0 is the lowest."""
        return self.ordered[np.arange(len(self.sites)), rank]


def detect_resolution(values: ArrayLike) -> float | None:
    """Return the step to which at least 90% of the values are rounded, or None."""
    lattice = find_lattice(values)
    return None if lattice is None else lattice[0]


def find_lattice(values: ArrayLike) -> tuple[float, float] | None:
    """Return the resolution and origin of the coarsest lattice with 90% of the values, or None."""
    readings = np.asarray(values, dtype=float).ravel()
    readings = readings[np.isfinite(readings)]
    levels, counts = np.unique(readings, return_counts=True)
    if len(levels) < 3:
        return None
    # The most frequent values reveal a coarse lattice even if a few are rounded more finely.
    common = levels[counts >= counts.mean()]
    for step in sorted(_candidate_steps(common) | _candidate_steps(levels), reverse=True):
        origin = _origin(readings, step)
        distance = np.abs(_offsets(levels, step, origin))
        # Three values exactly on the lattice are enough evidence; approximate matches need ten.
        for tolerance, least in ((_EXACT_TOLERANCE, 3), (_LATTICE_TOLERANCE, 10)):
            near = distance < tolerance
            points = np.unique(np.round((levels[near] - origin) / step))
            if len(points) >= least and counts[near].sum() >= 0.9 * len(readings):
                return step, origin
    return None


def learn_origin(record: Record, resolution: float | None) -> float:
    """Return the origin of the lattice with this resolution; warn if the data do not match it."""
    if resolution is None:
        return 0.0
    readings = record.values[record.observed]
    origin = _origin(readings, resolution)
    on_lattice: Mask = np.abs(_offsets(record.values, resolution, origin)) < _LATTICE_TOLERANCE
    astray = on_lattice.sum(axis=1) < 0.75 * record.count
    if astray.any():
        warn_at(
            record.sites,
            astray,
            "data.off-lattice",
            f"The resolution is {resolution:g}, but the readings at {{sites}} are not in steps of "
            f"{resolution:g}.",
            "Check the unit, or leave resolution unset.",
            "Check the unit, or leave --resolution out.",
        )
        return origin if on_lattice.sum() >= 0.75 * len(readings) else 0.0
    steps = np.maximum(_steps_by_site(record, resolution), _converted_step(record, resolution))
    if (coarse := steps > resolution).any():
        step = steps[coarse].min()
        warn_at(
            record.sites,
            steps == step,
            "data.coarser-lattice",
            f"The resolution is {resolution:g}, but at {{sites}} all readings are in steps of "
            f"{step:g}.",
            "Set it to the step in which they are published; sites that are rounded differently "
            "need separate margins.",
        )
    return origin


def _steps_by_site(record: Record, resolution: float) -> Floats:
    """Return, by site, the largest multiple of `resolution` that divides all differences."""

    def multiples(values: Floats, least: int) -> Floats:
        steps = np.round((values - np.nanmin(values, axis=1, keepdims=True)) / resolution)
        divisor = np.gcd.reduce(np.where(steps < 1e15, steps, 0).astype(np.int64), axis=1)
        # A few readings can all be even by chance.
        return np.where(np.isfinite(values).sum(axis=1) >= least, divisor, 1).clip(1)

    together = multiples(record.values.reshape(1, -1), 30)
    return resolution * np.maximum(together, multiples(record.values, 25))


def _converted_step(record: Record, resolution: float) -> float:
    """Return a coarser step left by a unit conversion, as of whole °F in tenths of °C; or 0."""
    gaps = np.diff(record.ordered, axis=1) / resolution
    if record.count.sum() < 30 or ((gaps > 0.5) & (gaps < 1.5)).any():
        return 0.0
    step = detect_resolution(record.values) or 0.0
    return step if step > 1.5 * resolution else 0.0


def _candidate_steps(levels: Floats) -> set[float]:
    """Return the steps that the gaps between neighbouring values suggest."""
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-13 * np.abs(levels).max()]
    if len(gaps) < 2:
        return set()
    steps = set()
    for gap in np.quantile(gaps, [0, 0.25, 0.5], method="lower"):
        multiples = np.round(gaps / gap)
        fits = (np.abs(gaps / gap - multiples) < 0.25) & (multiples >= 1) & (multiples <= 3)
        mean = gaps[fits].sum() / multiples[fits].sum()
        # Averaging corrects gaps that were rounded twice, but would blur exact ones.
        is_exact = np.mean(np.abs(gaps / gap - multiples)[fits] < _EXACT_TOLERANCE) >= 0.75
        steps.add(_tidy(gap if is_exact else mean))
    return steps


def _tidy(step: float) -> float:
    """Remove floating-point noise from a step, even that of single precision."""
    short = float(f"{step:.2g}")
    return short if abs(short / step - 1) < 1e-4 else float(f"{step:.11g}")


def _origin(readings: Floats, step: float) -> float:
    """Return the offset from 0, of at most half a step, that most values share."""
    offsets = _offsets(readings, step, 0.0)
    if np.mean(np.abs(offsets) < 1e-3) > 0.5:
        return 0.0
    mean = step * np.angle(np.exp(2j * np.pi * offsets).sum()) / (2 * np.pi)
    return float(mean + step * np.median(_offsets(readings, step, mean)))


def _offsets(readings: Floats, step: float, origin: float) -> Floats:
    steps = (readings - origin) / step
    return steps - np.round(steps)


def lattices_at(record: Record, sites: Sequence[Hashable]) -> list[tuple[float, float]]:
    """Return the resolution and origin at each of `sites`; an empty list if unrounded."""
    # Sites may be rounded differently; if so, use the lattice of the one with the most ties.
    most_tied = record.values[np.argmin(record.distinct / record.count)]
    common = find_lattice(record.values) or find_lattice(most_tied)
    if common is None:
        return []
    own = zip(record.sites, _steps_by_site(record, common[0]), record.ranked(0), strict=True)
    coarser = {site: (float(step), float(low)) for site, step, low in own if step > common[0]}
    return [coarser.get(site, common) for site in sites]
