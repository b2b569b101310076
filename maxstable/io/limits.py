"""How much input is too much."""

from maxstable.exceptions import InputError

LIMITS = {
    "bytes": 500_000_000,  # In one file, after decompression.
    "characters": 10_000_000,  # In a header.
    "cells": 100_000_000,  # In one table, read or returned.
    "sites": 250_000,
    "contracts": 100_000,
}


class TooLargeError(InputError):
    """Input is beyond a limit."""


def check_size(where: str, count: int, what: str) -> None:
    """Refuse a `count` that is beyond the limit for `what`."""
    if count > LIMITS[what]:
        raise TooLargeError(
            f"{where} holds more than {LIMITS[what]:,} {what}, which is the limit. "
            "Cut it down to the part that is needed."
        )
