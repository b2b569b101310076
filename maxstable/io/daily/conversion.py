"""Settle the unit of each record, and convert its values to the requested unit."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from maxstable._core.findings import warn
from maxstable._core.messages import option, some
from maxstable._core.typing import Floats
from maxstable.exceptions import InputError
from maxstable.io.daily.record import DailyRecord
from maxstable.io.daily.units import DECIMALS, Unit

_US_STATION = re.compile(r"(GHCND:)?(US|AQ|CQ|GQ|RQ|VQ)[0-9A-Z][\w-]{8}")
#: For conversions that undo NOAA's own: the resolution at which US observers report, and the share
#: of a record that must fit that resolution. Some networks do measure heat and rain in metric
#: units; gusts are in mph in some years and in knots in others.
_US_RESOLUTIONS = {
    ("C", "F"): (1.0, 0.75),
    ("mm", "in"): (0.01, 0.75),
    ("m/s", "mph"): (1.0, None),
    ("m/s", "kn"): (1.0, None),
}


def with_source_unit(records: Sequence[DailyRecord], given: Unit | None) -> list[DailyRecord]:
    """Apply the user's ``source_units`` to the records.

    It applies to records that state no unit. If all state one, it overrides them, with a warning.
    """
    if given is None:
        return list(records)
    overrules = all(record.unit is not None for record in records)
    differing = {r.source: r.unit for r in records if r.unit and not _units_agree(r.unit, given)}
    if differing:
        said = option("source_units", given.label)
        warn(
            "data.unit-overruled" if overrules else "data.unit-kept",
            some([f"{source} states {unit.label}" for source, unit in differing.items()], most=3)
            + (
                f", but was read as {said} says."
                if overrules
                else f", which was believed: {said} was applied only to the files that state none."
            ),
            differing,
        )
    return [
        attrs.evolve(record, unit=given)
        if record.unit is None or (overrules and not _units_agree(record.unit, given))
        else record
        for record in records
    ]


def common_unit(records: Sequence[DailyRecord]) -> Unit | None:
    """Return the unit that all the records share. Raise an error if they differ."""
    examples = {record.unit and record.unit.name: record for record in records}
    if len(examples) > 1:
        found = "; ".join(f"{name or 'none stated'} in {r.source}" for name, r in examples.items())
        remedy = (
            f"Say what is unstated with {option('source_units')}"
            if None in examples
            else f"Choose {option('units')}"
        )
        raise InputError(f"The readings are not in one unit: {found}. {remedy}.")
    return records[0].unit


def in_unit(record: DailyRecord, target: Unit | None) -> Floats:
    """Return the values in the `target` unit. US values are rounded back to those reported."""
    if target is None:
        return record.values
    if record.unit is None:
        raise InputError(
            f"{record.source} does not state its unit, so it cannot be had in {target.name}. "
            f"Say what it holds with {option('source_units')}."
        )
    values = record.unit.convert(record.values, target)
    steps = _US_RESOLUTIONS.get((record.unit.name, target.name))
    if steps is None or not _US_STATION.fullmatch(str(record.site)):
        return values
    step, share = steps
    reported = np.round(np.round(values / step) * step, DECIMALS) + 0.0
    on_a_step = np.abs(values - reported) <= 0.0501 * record.unit.size / target.size
    if share is None:
        return np.where(on_a_step, reported, values)
    nonzero = values != 0
    return reported if (on_a_step & nonzero).sum() >= share * nonzero.sum() else values


def _units_agree(stated: Unit, given: Unit) -> bool:
    """Return whether the user's unit is the file's, perhaps without its multiple (tenths)."""
    same_size = stated.multiple == given.multiple or stated.multiple < given.multiple == 1
    return stated.name == given.name and same_size
