"""What the contracts with a strike share."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from maxstable._core.checks import check_number
from maxstable.contracts.base import Contract


@attrs.frozen(slots=False, repr=False)
class StrikeContract(Contract):
    """A contract that pays nothing short of its strike."""

    strike: float = attrs.field(kw_only=True)

    def breakpoints(self) -> Sequence[float]:
        """The strike."""
        return (self.strike,)

    def _check_terms(self) -> None:
        check_number("strike", self.strike)

    def _excess(self, index: ArrayLike) -> Any:
        """How far the index lies past the strike, on the side that pays."""
        above = np.subtract(index, self.strike, dtype=float)
        return above if self.direction == "above" else 0.0 - above
