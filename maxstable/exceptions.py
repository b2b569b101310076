"""The errors and warnings that the library raises."""

__all__ = ["DataWarning", "FitWarning", "InputError", "MaxStableWarning", "PricingWarning"]


class InputError(ValueError):
    """Input that cannot be used. The message says what was found and what is needed."""


class MaxStableWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


class DataWarning(MaxStableWarning):
    """Some of the data look wrong, or were left out."""


class FitWarning(MaxStableWarning):
    """An estimate or its standard error cannot be taken at face value."""


class PricingWarning(MaxStableWarning):
    """A price reflects a limit of the model or of the numerical method."""
