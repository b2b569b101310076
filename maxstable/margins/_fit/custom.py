"""The fit of a margin that a user wrote: a table of estimates, and a distribution of SciPy's."""

from typing import ClassVar, Protocol, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import locate
from maxstable._core.messages import naming
from maxstable._core.typing import Sites
from maxstable.exceptions import InputError
from maxstable.margins._fit.covariates import Covariates
from maxstable.margins._fit.design import MarginDesign
from maxstable.margins._fit.fitted import FittedMargin, names_of
from maxstable.margins._fit.record import Record
from maxstable.margins._fit.rounding import learn_origin
from maxstable.margins.laws.base import Law
from maxstable.margins.laws.from_scipy import ScipyLaw


class Formulas(Protocol):
    """What a user's subclass of `Margin` defines."""

    depends_on_year: ClassVar[bool]

    def estimate(self, X: pd.DataFrame) -> pd.DataFrame:
        """A row of estimates for each site."""

    def distribution(self, estimates: pd.DataFrame, year: float | None) -> object:
        """A frozen distribution for the rows of `estimates`."""


@attrs.frozen(eq=False, slots=False, kw_only=True)
class CustomDesign(MarginDesign):
    """The design of a user's margin, with an unfitted clone of it for its `formulas`."""

    formulas: Formulas

    @property
    def name(self) -> str:
        """The user's class."""
        return type(self.formulas).__name__

    @property
    def year_covariates(self) -> list[str]:
        """The year, if the margin says that it depends on it."""
        return ["year"] if self.formulas.depends_on_year else []


@attrs.frozen(eq=False, slots=False, kw_only=True)
class FittedCustom(FittedMargin):
    """A user's margin with its `estimates`, a row a site."""

    design: CustomDesign
    estimates: pd.DataFrame

    @classmethod
    def estimate(cls, design: CustomDesign, record: Record, start: Self | None) -> Self:
        """The user's estimates, once they are seen to give every site a distribution."""
        estimates = design.formulas.estimate(record.to_frame())
        if not isinstance(estimates, pd.DataFrame):
            raise TypeError(
                f"{design.name}.estimate must return a DataFrame with a row "
                f"for each site; got {type(estimates).__name__}."
            )
        origin = learn_origin(record, design.resolution)
        fitted = cls(design=design, sites=record.sites, origin=origin, estimates=estimates.copy())
        fitted.law_by_year(record.years[-1:], record.sites)
        return fitted

    def predict(self, periods: Covariates, n_periods: int, sites: Sites) -> Law:
        """The law, periods by sites."""
        names, formulas = names_of(sites), self.design.formulas
        rows = self.estimates.iloc[locate(names, self.estimates.index, "the margin")]
        frozen = [formulas.distribution(rows, year) for year in periods.get("year", [None])]
        law = ScipyLaw.from_frozen(frozen, len(rows), **self.convention)
        if (invalid := ~(law.scale > 0).all(axis=0)).any():
            raise InputError(
                f"{self.design.name} has no valid distribution at {naming(names[invalid])}: "
                f"the estimates of the first are {rows[invalid].iloc[0].to_dict()}."
            )
        return law if periods else law[np.zeros(n_periods, dtype=int)]
