"""The errors and warnings that the library raises."""

__all__ = ["DataWarning", "FitWarning", "InputError", "MaxStableWarning", "PricingWarning"]


class InputError(ValueError):
    """Input that cannot be used. The message says what was found and what is needed.

    Examples
    --------
    >>> ms.StdDevLoad(-1)
    Traceback (most recent call last):
    maxstable.exceptions.InputError: multiplier must be at least 0, got -1.
    """


class MaxStableWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it.

    Attributes
    ----------
    finding : Finding
        The same as data: a code, its subjects, its figures and a remedy.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ms.MaxStableWarning):
    ...     _ = ms.GEVMargin().fit(ms.datasets.make_book().maxima)  # Stops at any warning.
    """

    finding: object = None


class DataWarning(MaxStableWarning):
    """Some of the data look wrong, or were left out.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ms.DataWarning):
    ...     _ = ms.GEVMargin(resolution=1).fit(ms.datasets.make_book().maxima)
    Traceback (most recent call last):
    maxstable.exceptions.DataWarning: The resolution is 1, but the readings at ...
    """


class FitWarning(MaxStableWarning):
    """An estimate or its standard error cannot be taken at face value.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ms.FitWarning):
    ...     ms.GEVMargin("year").fit(ms.datasets.make_book().maxima).parameters(at=2200)
    Traceback (most recent call last):
    maxstable.exceptions.FitWarning: year 2200 is far outside the fitted range ...
    """


class PricingWarning(MaxStableWarning):
    """A price reflects a limit of the model or of the numerical method.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=ms.PricingWarning):
    ...     cover = ms.FlatContract("A", strike=115, payout=1)
    ...     ms.Portfolio(ms.GEVMargin(100, 2, -0.2), [cover]).price()
    Traceback (most recent call last):
    maxstable.exceptions.PricingWarning: Under this model 'A flat above 115' can never pay: ...
    """
