"""The workbook."""

from typing import Any

from maxstable._core.typing import FilePath
from maxstable.pricing.portfolio import Portfolio


def write_workbook(portfolio: Portfolio, path: FilePath, **extras: Any) -> None:
    """Write it."""
    raise NotImplementedError
