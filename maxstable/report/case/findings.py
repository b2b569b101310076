"""Sorting what was found into warnings, which bear on the price, and notes, which do not."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias
from warnings import WarningMessage

from maxstable._core.findings import Finding, Idle, about, is_note
from maxstable.exceptions import DataWarning, FitWarning, PricingWarning
from maxstable.models.perils import FittedPerils
from maxstable.report.case.perils import BookPeril

Raised: TypeAlias = Finding | Warning | WarningMessage | str

_TOPICS = {PricingWarning: "Price", FitWarning: "Fit", DataWarning: "Data"}
_ORDER = [*_TOPICS.values(), "Other"]


class Remark(NamedTuple):
    """A finding or a warning, as it is shown."""

    topic: str
    text: str
    is_note: bool


def remarks_on(
    weather: FittedPerils, perils: Mapping[Hashable, BookPeril], raised: Iterable[Raised]
) -> list[Remark]:
    """Those of the fit and those that were `raised`, each once; prices first and data last."""
    idle = weather.stations_apart_from([key for peril in perils.values() for key in peril.keys])
    remarks = {remark.text: remark for remark in _of_the_fit(weather, perils, idle)}
    for item in raised:
        warning = item.message if isinstance(item, WarningMessage) else item
        finding = getattr(warning, "finding", None) or warning
        if isinstance(finding, Finding):
            remark = Remark(finding.topic.capitalize(), str(finding), is_note(finding, idle))
        else:
            topic = next((t for kind, t in _TOPICS.items() if isinstance(warning, kind)), "Other")
            remark = Remark(topic, str(warning), is_note=False)
        remarks.setdefault(remark.text, remark)
    return sorted(remarks.values(), key=lambda remark: _ORDER.index(remark.topic))


def _of_the_fit(
    weather: FittedPerils, perils: Mapping[Hashable, BookPeril], idle: Idle
) -> Iterator[Remark]:
    for name, model in weather.models.items():
        sites = perils[name].sites if name in perils else []
        # How a peril's sites depend on each other is nothing to a book that has one of them.
        of_process = (model.process.findings or ()) if len(sites) == 1 else ()
        found = model.recovered_findings()
        for finding, shown in zip(found, about(name, found), strict=True):
            elsewhere = not sites or is_note(shown, idle)
            yield Remark(finding.topic.capitalize(), str(shown), elsewhere or finding in of_process)
    for finding in weather.findings:
        yield Remark(finding.topic.capitalize(), str(finding), is_note(finding, idle))
