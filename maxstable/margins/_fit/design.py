"""The arguments that every margin has, checked and copied."""

from typing import Any, ClassVar, Self

import attrs
import pandas as pd

from maxstable._core.blocks import site_table
from maxstable._core.messages import check_choice, check_number, listing
from maxstable.exceptions import InputError


def _resolution(step: Any) -> float | None:
    return None if step is None else check_number("resolution", step, 0)


def _copied_sites(sites: Any) -> pd.DataFrame | None:
    """A table of sites that later edits of the caller's own cannot reach."""
    return None if sites is None else site_table(sites).copy()


def _covariate_table(covariates: Any) -> pd.DataFrame | None:
    if covariates is None:
        return None
    if not isinstance(covariates, pd.DataFrame | pd.Series):
        raise TypeError(
            f"covariates must be a DataFrame indexed by year, got {type(covariates).__name__}."
        )
    if not covariates.index.is_unique:
        repeated = covariates.index[covariates.index.duplicated()].unique()
        raise InputError(f"covariates lists year {listing(repeated)} more than once.")
    return pd.DataFrame(covariates, copy=True)


@attrs.frozen(eq=False, slots=False, kw_only=True)
class MarginDesign:
    """What is known of a margin before it sees data. Its fields have the estimator's names."""

    #: The kinds of table that the margin is made for, as their metadata name them.
    indices: ClassVar[tuple[str, ...]] = ("max", "min")

    extreme: str = "max"
    resolution: float | None = attrs.field(default=None, converter=_resolution)
    sites: pd.DataFrame | None = attrs.field(default=None, converter=_copied_sites)
    covariates: pd.DataFrame | None = attrs.field(default=None, converter=_covariate_table)
    on_unusable: str = "raise"

    def __attrs_post_init__(self) -> None:
        check_choice("extreme", self.extreme, ("max", "min"))
        check_choice("on_unusable", self.on_unusable, ("raise", "drop"))

    @classmethod
    def of(cls, estimator: object) -> Self:
        """From an estimator's attributes: `get_params` lacks those that a subclass has fixed."""
        return cls(**{name: getattr(estimator, name) for name in attrs.fields_dict(cls)})

    @property
    def name(self) -> str:
        """The estimator's class, for messages."""
        return type(self).__name__.replace("Design", "Margin")

    @property
    def sign(self) -> int:
        """+1 for maxima, -1 for minima."""
        return 1 if self.extreme == "max" else -1

    @property
    def known_by_year(self) -> list[str]:
        """All that has a value in each year: ``"year"``, and the columns of `covariates`."""
        return ["year", *([] if self.covariates is None else self.covariates.columns)]

    @property
    def year_covariates(self) -> list[str]:
        """Those of `known_by_year` that the law changes with."""
        return []

    @property
    def named_sites(self) -> pd.Index | None:
        """The sites that the arguments name, in the order that unlabelled columns take."""
        return None if self.sites is None else self.sites.index

    @property
    def pools_sites(self) -> bool:
        """Whether one site's estimates draw on the records of others."""
        return False

    @property
    def pools_shape(self) -> bool:
        """Whether the sites share the shape of their distribution."""
        return self.pools_sites
