"""The warnings of a report, each kept once."""

from collections.abc import Iterable
from warnings import WarningMessage

from maxstable._core.findings import Finding
from maxstable.exceptions import DataWarning, FitWarning, PricingWarning

_TOPICS = {DataWarning: "Data", FitWarning: "Fit", PricingWarning: "Price"}


def distinct_warnings(
    raised: Iterable[Finding | Warning | WarningMessage | str],
) -> list[tuple[str, str]]:
    """The topic and text of each warning, once."""
    topics: dict[str, str] = {}
    for item in raised:
        warning = item.message if isinstance(item, WarningMessage) else item
        if isinstance(warning, Finding):
            topic = warning.topic.capitalize()
        else:
            topic = next((t for kind, t in _TOPICS.items() if isinstance(warning, kind)), "Note")
        topics.setdefault(str(warning), topic)
    return [(topic, text) for text, topic in topics.items()]
