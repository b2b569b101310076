"""The historical data of a fit, and the step in which they are rounded."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.findings import warn_at
from maxstable._core.typing import Floats, Indices, Mask

#: In steps. Whole °F, kept in tenths of °C, are up to 0.09 of a step off their lattice.
_TOLERANCE = 0.12
_EXACT = 1e-6


@attrs.frozen(eq=False, slots=False)
class Record:
    """Readings of shape (n_sites, n_years), NaN where missing, and their table's metadata."""

    values: Floats
    years: pd.Index
    sites: pd.Index
    metadata: dict[str, Any] = attrs.field(factory=dict)

    @classmethod
    def from_blocks(cls, values: Floats, years: pd.Index, sites: pd.Index) -> Self:
        """From a row a year, leaving out years without a reading."""
        seen = ~np.isnan(values).all(axis=1)
        if not seen.all():
            values, years = values[seen], years[seen]
        return cls(np.ascontiguousarray(values.T), years, sites)

    def to_frame(self) -> pd.DataFrame:
        """A copy as a table, years by sites."""
        return pd.DataFrame(self.values.T, self.years, self.sites, copy=True)

    def select(self, keep: Mask) -> Self:
        """The record of some of the sites."""
        chosen = self.from_blocks(self.values[keep].T, self.years, self.sites[keep])
        return attrs.evolve(chosen, metadata=self.metadata)

    @cached_property
    def observed(self) -> Mask:
        """Which cells hold a reading."""
        return ~np.isnan(self.values)

    @cached_property
    def count(self) -> Indices:
        """Each site's number of readings."""
        return self.observed.sum(axis=1)

    @cached_property
    def ordered(self) -> Floats:
        """Each site's readings in rising order, the missing ones last."""
        return np.sort(self.values, axis=1)

    @cached_property
    def distinct(self) -> Indices:
        """Each site's number of distinct readings."""
        return (self.count > 0) + (self.ordered[:, 1:] > self.ordered[:, :-1]).sum(axis=1)

    @cached_property
    def quartiles(self) -> Floats:
        """The lower quartile, median and upper quartile, of shape (3, n_sites)."""
        last = self.count - 1
        return self.ranked(np.array([last // 4, last // 2, last - last // 4]))

    def ranked(self, rank: Indices | int) -> Floats:
        """Each site's reading of this rank, from 0."""
        return self.ordered[np.arange(len(self.sites)), rank]


def detect_resolution(values: ArrayLike) -> float | None:
    """The step to which nine readings in ten are rounded, or None if there is no such step."""
    lattice = find_lattice(values)
    return None if lattice is None else lattice[0]


def find_lattice(values: ArrayLike) -> tuple[float, float] | None:
    """The resolution and origin of the coarsest lattice that holds nine readings in ten."""
    readings = np.asarray(values, dtype=float).ravel()
    readings = readings[np.isfinite(readings)]
    levels, counts = np.unique(readings, return_counts=True)
    if len(levels) < 3:
        return None
    # The commonest levels show a coarse lattice through a sprinkling of finer readings.
    common = levels[counts >= counts.mean()]
    for step in sorted(_candidates(common) | _candidates(levels), reverse=True):
        origin = _origin(readings, step)
        distance = np.abs(_offsets(levels, step, origin))
        # Three levels exactly in step are no accident; it takes many roughly in step.
        for tolerance, least in ((_EXACT, 3), (_TOLERANCE, 10)):
            near = distance < tolerance
            points = np.unique(np.round((levels[near] - origin) / step))
            if len(points) >= least and counts[near].sum() >= 0.9 * len(readings):
                return step, origin
    return None


def learn_origin(record: Record, resolution: float | None) -> float:
    """The origin of the lattice with this step, with a warning if the data are not on one."""
    if resolution is None:
        return 0.0
    readings = record.values[record.observed]
    origin = _origin(readings, resolution)
    on_lattice: Mask = np.abs(_offsets(record.values, resolution, origin)) < _TOLERANCE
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
    """The greatest multiple of `resolution` in which each site's readings step."""

    def multiples(values: Floats, least: int) -> Floats:
        steps = np.round((values - np.nanmin(values, axis=1, keepdims=True)) / resolution)
        divisor = np.gcd.reduce(np.where(steps < 1e15, steps, 0).astype(np.int64), axis=1)
        # A few readings can all be even by chance.
        return np.where(np.isfinite(values).sum(axis=1) >= least, divisor, 1).clip(1)

    together = multiples(record.values.reshape(1, -1), 30)
    return resolution * np.maximum(together, multiples(record.values, 25))


def _converted_step(record: Record, resolution: float) -> float:
    """A coarser step that is no multiple of this one, as of whole °F in tenths of °C; or 0."""
    gaps = np.diff(record.ordered, axis=1) / resolution
    if record.count.sum() < 30 or ((gaps > 0.5) & (gaps < 1.5)).any():
        return 0.0
    step = detect_resolution(record.values) or 0.0
    return step if step > 1.5 * resolution else 0.0


def _candidates(levels: Floats) -> set[float]:
    """Steps that the gaps between neighbouring levels suggest."""
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-13 * np.abs(levels).max()]
    if len(gaps) < 2:
        return set()
    steps = set()
    for gap in np.quantile(gaps, [0, 0.25, 0.5], method="lower"):
        multiples = np.round(gaps / gap)
        fits = (np.abs(gaps / gap - multiples) < 0.25) & (multiples >= 1) & (multiples <= 3)
        mean = gaps[fits].sum() / multiples[fits].sum()
        # Averaging mends gaps that were rounded again, but would blur exact ones.
        is_exact = np.mean(np.abs(gaps / gap - multiples)[fits] < _EXACT) >= 0.75
        steps.add(_tidy(gap if is_exact else mean))
    return steps


def _tidy(step: float) -> float:
    """The step without the noise of floating point, even that of single precision."""
    short = float(f"{step:.2g}")
    return short if abs(short / step - 1) < 1e-4 else float(f"{step:.11g}")


def _origin(readings: Floats, step: float) -> float:
    """The offset from 0, of at most half a step, that most readings share."""
    offsets = _offsets(readings, step, 0.0)
    if np.mean(np.abs(offsets) < 1e-3) > 0.5:
        return 0.0
    mean = step * np.angle(np.exp(2j * np.pi * offsets).sum()) / (2 * np.pi)
    return float(mean + step * np.median(_offsets(readings, step, mean)))


def _offsets(readings: Floats, step: float, origin: float) -> Floats:
    steps = (readings - origin) / step
    return steps - np.round(steps)


def lattices_at(record: Record, sites: Sequence[Hashable]) -> list[tuple[float, float]]:
    """The resolution and origin of the readings at each of `sites`; none if they are unrounded."""
    # Sites may be rounded differently; then the one with the most ties speaks for them.
    most_tied = record.values[np.argmin(record.distinct / record.count)]
    common = find_lattice(record.values) or find_lattice(most_tied)
    if common is None:
        return []
    own = zip(record.sites, _steps_by_site(record, common[0]), record.ranked(0), strict=True)
    coarser = {site: (float(step), float(low)) for site, step, low in own if step > common[0]}
    return [coarser.get(site, common) for site in sites]
