"""Declaring a model's parameters, and the unit-free coordinates in which they are searched."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from maxstable._core.messages import Closed, check_number

#: The step of a numerical derivative, in the coordinates of a search.
STEP = 1e-4
#: How far, as a factor, the search goes from its start where a parameter has no bound.
_SEARCH_FACTOR = 1e3
_BOUNDS_KEY = "maxstable.bounds"


@attrs.frozen
class Unknown:
    """A parameter to estimate: ``origin + unit * x``, or ``origin + unit * exp(x)``.

    Attributes
    ----------
    low, high : float
        The limits of the search in ``x``.
    guesses : tuple of float
        Starting values of ``x`` to try, the likeliest first.
    bounds : tuple of float
        The least and greatest values, which rounding must not carry the parameter past.
    """

    name: str
    low: float
    high: float
    guesses: tuple[float, ...]
    unit: float = 1.0
    origin: float = 0.0
    log: bool = True
    bounds: tuple[float, float] = (-math.inf, math.inf)

    def value(self, x: float) -> float:
        """Return the parameter's value at the coordinate `x`."""
        value = self.origin + self.unit * (math.exp(x) if self.log else float(x))
        return min(max(value, self.bounds[0]), self.bounds[1])

    def coordinate(self, value: float) -> float:
        """Return the coordinate of `value`, clipped to the limits of the search."""
        x = (value - self.origin) / self.unit
        return min(max(math.log(max(x, 1e-300)) if self.log else x, self.low), self.high)


@attrs.frozen
class _Bounds:
    lower: float
    upper: float
    closed: Closed
    start: float | None

    def check(self, value: Any, name: str) -> float:
        return check_number(name, value, self.lower, self.upper, self.closed)

    def unknown(self, name: str) -> Unknown:
        lower, upper, width = float(self.lower), float(self.upper), self.upper - self.lower
        log = math.isfinite(lower) and self.closed in ("right", "neither")
        guesses: tuple[float, ...]
        if log:
            origin, guesses = lower, (0.0, -0.9, 0.5)
            unit = min(1.0, width / 2) if self.start is None else self.start - lower
            low, high = -math.log(_SEARCH_FACTOR), math.log(min(width / unit, _SEARCH_FACTOR))
        else:
            origin = min(max(0.0, lower + 1), upper - 1) if self.start is None else self.start
            unit, guesses = max(abs(origin), 1.0), (0.0, -0.3, 0.3)
            if math.isfinite(width):
                origin, unit = lower + width / 2 if self.start is None else origin, width
            low, high = (
                max((lower - origin) / unit, -_SEARCH_FACTOR),
                min((upper - origin) / unit, _SEARCH_FACTOR),
            )
        # The search stops just short of an open bound, and goes just past a closed one.
        high += 1e-13 if self.closed in ("right", "both") else -1e-6
        return Unknown(name, low - 1e-13, high, guesses, unit, origin, log, (lower, upper))


def parameter(
    lower: float = -math.inf,
    upper: float = math.inf,
    *,
    closed: Closed = "right",
    default: float | None = None,
    start: float | None = None,
    kw_only: bool = False,
) -> float | None:
    """Declare a parameter of a correlation model, variogram or copula family.

    Parameters
    ----------
    lower, upper : float
        The bounds within which the model is valid; by default ``lower < value <= upper``.
    closed : {"right", "left", "both", "neither"}
        Which bounds are themselves allowed.
    default : float, optional
        The value when none is given. ``None`` means that it is estimated.
    start : float, optional
        A typical value, for a parameter that is far from 1 in size. The search reaches a
        factor of 1,000 either way from it.
    kw_only : bool
        Whether the constructor takes it by keyword only.

    Returns
    -------
    field
        An attrs field, to assign to an annotated attribute of the class.

    Examples
    --------
    >>> class Rational(ms.CorrelationModel):
    ...     power: float | None = ms.parameter(lower=0, upper=2)
    ...
    ...     def correlation(self, h):
    ...         return 1 / (1 + h**self.power)
    >>> Rational(power=3)
    Traceback (most recent call last):
    maxstable.exceptions.InputError: power of Rational must be at most 2, got 3.
    """
    if not lower < upper:
        raise ValueError(f"parameter() needs lower < upper, got {lower} and {upper}.")
    bounds = _Bounds(lower, upper, closed, start)
    if start is not None:
        bounds.check(start, "start")
    ends = {"left": [lower], "right": [upper], "both": [lower, upper]}.get(closed, [])
    allowed = [end for end in ends if math.isfinite(end)]

    def validate(instance: object, field: Any, value: Any) -> None:
        # A fast path: a search builds thousands of models, nearly all clearly valid.
        is_plain = type(value) is float and (lower < value < upper or value in allowed)
        if value is not None and not is_plain:
            bounds.check(value, f"{field.name} of {type(instance).__name__}")

    return attrs.field(
        default=default,
        converter=as_python_number,
        validator=validate,
        metadata={_BOUNDS_KEY: bounds},
        kw_only=kw_only,
    )


def as_python_number(value: float | None) -> float | None:
    """Convert a NumPy number to a Python one, since a float32 would cost formulas precision."""
    return value.item() if isinstance(value, np.number) else value


def declared_unknown(field: Any) -> Unknown | None:
    """Return the `Unknown` of a field that `parameter` declared, or else None."""
    bounds = field.metadata.get(_BOUNDS_KEY)
    return None if bounds is None else bounds.unknown(field.name)


def trial_values(unknowns: list[Unknown]) -> Iterator[dict[str, float]]:
    """Yield typical values of the unknowns, and then each in turn moved towards its bounds."""
    typical = {unknown.name: unknown.value(unknown.guesses[0]) for unknown in unknowns}
    yield typical
    for unknown in unknowns:
        for x in np.clip([*unknown.guesses[1:], -2.0, 2.0], unknown.low, unknown.high):
            yield typical | {unknown.name: unknown.value(x)}


def distance_unknown(name: str, typical: float) -> Unknown:
    """Return the `Unknown` of a length, in multiples of the typical distance between sites."""
    decades = (0, -2, -1.5, -1, -0.5, 0.5, 1, 2)
    guesses = tuple(decade * math.log(10) for decade in decades)
    return Unknown(name, math.log(1e-8), math.log(1e12), guesses, typical)
