"""The warnings of a report: recovered, gathered, and each kept once."""

from collections.abc import Iterable
from warnings import WarningMessage

from maxstable._core.flags import in_flags
from maxstable._core.messages import warn
from maxstable.exceptions import DataWarning, FitWarning, InputError, PricingWarning
from maxstable.pricing.weather import Weather
from maxstable.report.page.case import Case

_TOPICS = {DataWarning: "Data", FitWarning: "Fit", PricingWarning: "Price"}


def repeat_warnings_of_fit(case: Case) -> None:
    """Issue the fit's warnings again, by refitting from its own estimates."""
    fitted, again = case.weather, None
    if case.fitted_maxima is not None:
        try:
            again = fitted.refit(case.fitted_maxima)
        except InputError as error:
            warn(FitWarning(f"The fit could not be repeated, so warnings may be missing. {error}"))
    # A refit searches on from where the first fit gave up, and may not fail as that did.
    if not _converged(fitted) and (again is None or _converged(again)):
        warn(FitWarning("The fit did not converge, so its estimates may not be the best ones."))


def _converged(weather: Weather) -> bool:
    return all(getattr(part, "converged_", True) for part in (weather.margin, weather.process))


def distinct_warnings(raised: Iterable[Warning | WarningMessage | str]) -> list[tuple[str, str]]:
    """The topic and text of each warning, once."""
    found: dict[str, tuple[str, str]] = {}
    for item in raised:
        warning = item.message if isinstance(item, WarningMessage) else item
        topics = (topic for kind, topic in _TOPICS.items() if isinstance(warning, kind))
        # The command line writes --resolution 1 for resolution=1, which is the same warning.
        found.setdefault(in_flags(str(warning)), (next(topics, "Note"), str(warning)))
    return list(found.values())
