"""The terms that define an index, and the name under which a book knows them."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import pandas as pd

from maxstable._core.findings import collect_findings
from maxstable.exceptions import InputError
from maxstable.indices.named import block_index

_NUMBERS = ("above", "below")


@attrs.frozen
class IndexTerms:
    """An element, one of `INDICES`, a season, and the keywords of that index's function."""

    element: str = "TMAX"
    index: str = "max"
    season: tuple[str, str] = ("06-01", "08-31")
    above: float | None = None
    below: float | None = None
    window: int | str | None = None
    aggregate: str | None = None

    @property
    def name(self) -> str:
        """Such as ``TMAX count 06-01/08-31 above 37``. It holds all the terms."""
        words = [
            f"{key} {value:.12g}" if key in _NUMBERS else f"{key} {value}"
            for key, value in self._keywords.items()
        ]
        return " ".join([self.element, self.index, "/".join(self.season), *words])

    @classmethod
    def from_name(cls, name: str) -> Self:
        """The inverse of `name`."""
        try:
            element, index, season, *words = name.split()
            start, end = season.split("/")
            keywords: dict[str, Any] = {
                key: float(text) if key in _NUMBERS else int(text) if text.isdigit() else text
                for key, text in zip(words[::2], words[1::2], strict=True)
            }
            return cls(element, index, (start, end), **keywords)
        except (TypeError, ValueError):
            raise InputError(f"The peril {name!r} does not come from a sheet of terms.") from None

    @classmethod
    def from_metadata(cls, metadata: Mapping[str, Any]) -> Self:
        """The terms of a table that says what it is in its ``attrs``."""
        known = {name: metadata[name] for name in attrs.fields_dict(cls) if name in metadata}
        return attrs.evolve(cls(**known), season=tuple(metadata["season"]))

    def form(self, daily: pd.DataFrame, min_coverage: float | None = None) -> pd.DataFrame:
        """The index, years by sites."""
        keywords = self._keywords | {"min_coverage": min_coverage}
        return block_index(daily, self.index, self.season, **keywords)

    def check(self) -> None:
        """Refuse terms that no readings could give an index for."""
        with collect_findings():
            self.form(pd.DataFrame({"": 0.0}, pd.date_range("2003-01-01", "2004-12-31")))

    @property
    def _keywords(self) -> dict[str, Any]:
        names = (*_NUMBERS, "window", "aggregate")
        return {name: value for name in names if (value := getattr(self, name)) is not None}
