"""A margin's design (its validated arguments), and the covariate values that it needs."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import site_table
from maxstable._core.estimator import Frozen
from maxstable._core.messages import (
    check_choice,
    check_number,
    listing,
    nearest_names,
    option,
    quoted,
    worded,
)
from maxstable._core.typing import At, Floats, Mask
from maxstable.exceptions import InputError

Covariates: TypeAlias = dict[str, Floats]


@attrs.frozen(init=False, slots=False, repr=False)
class Pooled(Frozen):
    """A parameter shared between sites: ``intercept + slopes · covariates``, with common slopes.

    Parameters
    ----------
    *names : str
        Covariates: ``"year"``, columns of the margin's `covariates`, or columns of its `sites`.
    site_intercepts : bool
        Whether each site keeps an intercept of its own.
    covariates : sequence of str
        The names as one argument, so that ``Pooled(**pooled.get_params())`` is a copy.

    Examples
    --------
    ``Pooled()`` is one value for all sites, ``Pooled("lat", "elevation")`` a surface, and
    ``Pooled("year", site_intercepts=True)`` a common trend.

    >>> margin = ms.GEVMargin(shape=ms.Pooled()).fit(ms.datasets.make_book().maxima)
    >>> margin.parameters()["shape"].nunique()
    1
    """

    covariates: tuple[str, ...]
    site_intercepts: bool

    def __init__(
        self, *names: str, site_intercepts: bool = False, covariates: Sequence[str] = ()
    ) -> None:
        names += (covariates,) if isinstance(covariates, str) else tuple(covariates)
        for name in names:
            if not isinstance(name, str):
                raise TypeError(
                    f'Pooled takes covariate names, as in Pooled("lat", "lon"); got {name!r}.'
                )
        if not isinstance(site_intercepts, bool):
            raise TypeError(f"site_intercepts must be True or False, got {site_intercepts!r}.")
        object.__setattr__(self, "covariates", names)
        object.__setattr__(self, "site_intercepts", site_intercepts)

    def __repr__(self) -> str:
        flag = ["site_intercepts=True"] if self.site_intercepts else []
        return f"Pooled({', '.join([*map(repr, self.covariates), *flag])})"


def _resolution(step: Any) -> float | None:
    return None if step is None else check_number("resolution", step, 0)


def _copied_sites(sites: Any) -> pd.DataFrame | None:
    """Copy the table of sites, so that the caller's later edits cannot change the design."""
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
    """A margin's validated arguments. The fields have the same names as the estimator's."""

    #: The `WeatherIndex.margin_type` of the indices that the margin is made for.
    margin_type: ClassVar[str] = "continuous"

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
        """Read the estimator's attributes, since `get_params` omits any that a subclass fixes."""
        return cls(**{name: getattr(estimator, name) for name in attrs.fields_dict(cls)})

    @property
    def name(self) -> str:
        """The name of the estimator's class, for messages."""
        return type(self).__name__.replace("Design", "Margin")

    @property
    def sign(self) -> int:
        """+1 for maxima, -1 for minima."""
        return 1 if self.extreme == "max" else -1

    @property
    def known_by_year(self) -> list[str]:
        """The available yearly covariates: ``"year"``, and the columns of `covariates`."""
        return ["year", *([] if self.covariates is None else self.covariates.columns)]

    @property
    def year_covariates(self) -> list[str]:
        """The covariates of `known_by_year` on which the distribution depends."""
        return []

    @property
    def named_sites(self) -> pd.Index | None:
        """The sites that the arguments name, in the order that unlabelled columns take."""
        return None if self.sites is None else self.sites.index

    @property
    def pools_sites(self) -> bool:
        """Whether one site's estimates use the data of other sites."""
        return False

    @property
    def pools_shape(self) -> bool:
        """Whether the sites share the shape of their distribution."""
        return self.pools_sites


def in_years(design: MarginDesign, years: pd.Index) -> Covariates:
    """Return the values of the design's yearly covariates in each of `years`."""
    return {name: _in_years(design, name, years) for name in design.year_covariates}


def at_period(design: MarginDesign, at: At) -> Covariates:
    """Return the yearly covariates in one period: from `at`, or else the table's row for it."""
    named = {} if at is None else dict(at) if isinstance(at, Mapping | pd.Series) else {"year": at}
    named = {name: check_number(f"at: {name}", value) for name, value in named.items()}
    needed = design.year_covariates
    if not needed:
        return {}
    known = design.known_by_year
    for name in named:
        if name not in known:
            raise InputError(
                f"at names {quoted(name)}, which is no covariate. {nearest_names(name, known)}"
            )
    listed = design.covariates is not None and named.get("year") in design.covariates.index
    if missing := [name for name in needed if name not in named and not listed]:
        fields = ", ".join(f"{name!r}: ..." for name in needed)
        example = option("at", 2027) if needed == ["year"] else f"at={{{fields}}}"
        raise InputError(
            f"This margin changes with {listing(missing)}, so {worded('`at`', '--at')} must say "
            f"which period is meant, as in {example}{worded(f'; got at={at!r}', '')}."
        )
    return {
        name: np.array([named[name]])
        if name in named
        else _in_years(design, name, pd.Index([named["year"]]))
        for name in needed
    }


def calendar(years: pd.Index) -> Floats:
    """Return the row labels as numeric years."""
    if years.dtype.kind in "mMb" or isinstance(years, pd.PeriodIndex):
        raise InputError(
            f"The index of X holds {years.dtype} values; it needs years as numbers, "
            "such as X.index.year."
        )
    return finite_values(years, "The year of row", range(len(years)))


def _in_years(design: MarginDesign, name: str, years: pd.Index) -> Floats:
    if name == "year" or design.covariates is None:
        return calendar(years)
    rows = design.covariates.index.get_indexer(years)
    if (rows < 0).any():
        raise InputError(
            f"covariates has no row for year {listing(years[rows < 0].unique())}; "
            f"{quoted(name)} is needed in every year that has data."
        )
    return finite_values(design.covariates[name].iloc[rows], f"{name} in year", years)


def finite_values(column: pd.Series | pd.Index, what: str, labels: Any) -> Floats:
    """Return a column as floats, or raise an error that names a value that is not finite."""
    numeric = column if column.dtype.kind in "fiub" else pd.to_numeric(column, errors="coerce")
    values = numeric.to_numpy(dtype=float)
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values))[0]
        raise InputError(
            f"{what} {quoted(labels[row])} is {quoted(column.array[row])}; "
            "it must be a finite number."
        )
    return values


def is_far(values: Floats, low: Floats, high: Floats) -> Mask:
    """Return whether values lie outside a range by more than half its length."""
    return np.abs(values - (low + high) / 2) > high - low


def far_period_message(name: str, value: float, low: float, high: float, where: str = "") -> str:
    """Return the message of the finding ``fit.far-period``."""
    return (
        f"{name} {value:g} is far outside the fitted range{where} ({low:g} to {high:g}); "
        "the trend may not hold there."
    )
