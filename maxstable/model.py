"""Where release 0.1.0 exported `MaxStableModel` from."""

from maxstable.models.max_stable import MaxStableModel

__all__ = ["MaxStableModel"]
