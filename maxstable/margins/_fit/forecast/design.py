"""The arguments of a margin that forecasts."""

from typing import ClassVar

import attrs

from maxstable._core.messages import check_count
from maxstable.exceptions import InputError
from maxstable.margins._fit.design import MarginDesign


@attrs.frozen(eq=False, slots=False, kw_only=True)
class ForecastDesign(MarginDesign):
    """The fields are the arguments of `ForecastMargin`."""

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.covariates is None:
            return
        if "year" in self.covariates.columns:
            raise InputError(
                "covariates has a column 'year'. The years belong in its index, as from "
                "covariates.set_index('year'); the margin has a trend of its own."
            )
        names = self.covariates.columns
        if not names.is_unique or not all(isinstance(name, str) for name in names):
            raise InputError(
                f"Each covariate needs a name of its own, for `at` to use; got {names.tolist()}."
            )

    @property
    def year_covariates(self) -> list[str]:
        """The year, and every column of `covariates`."""
        return self.known_by_year

    @property
    def pools_sites(self) -> bool:
        """Always."""
        return True


@attrs.frozen(eq=False, slots=False, kw_only=True)
class TotalDesign(ForecastDesign):
    """The fields are the arguments of `TotalMargin`."""

    indices: ClassVar[tuple[str, ...]] = ("total",)


def _days(days: int | None) -> int | None:
    return None if days is None else check_count("days", days, 2)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class CountDesign(ForecastDesign):
    """The fields are the arguments of `CountMargin`, and a resolution of 1."""

    indices: ClassVar[tuple[str, ...]] = ("count", "spell")

    days: int | None = attrs.field(default=None, converter=_days)
