"""Sorting what was found into warnings, which bear on the price, and notes, which do not."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeAlias
from warnings import WarningMessage

from maxstable._core.findings import Finding, Idle, about, is_note
from maxstable.exceptions import DataWarning, FitWarning, PricingWarning
from maxstable.models.multi_peril import FittedPerils
from maxstable.report.case.perils import BookPeril

Raised: TypeAlias = Finding | Warning | WarningMessage | str

_TOPICS = {PricingWarning: "Price", FitWarning: "Fit", DataWarning: "Data"}
_ORDER = [*_TOPICS.values(), "Other"]


class Remark(NamedTuple):
    """A finding or a warning, as it is shown."""

    topic: str
    text: str
    is_note: bool
    finding: Finding | None = None


def remarks_on(
    weather: FittedPerils,
    perils: Mapping[Hashable, BookPeril],
    raised: Iterable[Raised],
    stations: Iterable[Hashable] = (),
) -> list[Remark]:
    """Those of the fit and those that were `raised`, each once; prices first and data last.

    `stations` are those that were read, which may be more than were fitted.
    """
    keys = [key for peril in perils.values() for key in peril.keys]
    idle = weather.stations_apart_from(keys, stations)
    remarks = {remark.text: remark for remark in _of_the_fit(weather, perils, idle)}
    for item in [*weather.findings, *raised]:
        warning = item.message if isinstance(item, WarningMessage) else item
        finding = getattr(warning, "finding", None) or warning
        if isinstance(finding, Finding):
            remark = _remark(finding, idle)
        else:
            topic = next((t for kind, t in _TOPICS.items() if isinstance(warning, kind)), "Other")
            remark = Remark(topic, str(warning), is_note=False)
        remarks.setdefault(remark.text, remark)
    return sorted(remarks.values(), key=lambda remark: _ORDER.index(remark.topic))


def _of_the_fit(
    weather: FittedPerils, perils: Mapping[Hashable, BookPeril], idle: Idle
) -> Iterator[Remark]:
    """Each peril's findings.

    All are notes if the book has none of its sites, and those of dependence if it has just one.
    """
    for name, model in weather.models.items():
        sites = perils[name].sites if name in perils else []
        found = model.recovered_findings()
        for finding, shown in zip(found, about(name, found), strict=True):
            of_dependence = finding in (model.process.findings or ())
            yield _remark(shown, idle, is_aside=not sites or (len(sites) == 1 and of_dependence))


def _remark(finding: Finding, idle: Idle, *, is_aside: bool = False) -> Remark:
    is_aside = is_aside or is_note(finding, idle)
    return Remark(finding.topic.capitalize(), str(finding), is_aside, finding)
