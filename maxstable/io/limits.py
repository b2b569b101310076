"""How much input is too much."""

from maxstable.exceptions import InputError

#: Bytes are those of one file after decompression; cells, those of one table or result.
LIMITS = {"bytes": 500_000_000, "cells": 100_000_000, "sites": 250_000, "contracts": 100_000}


def check_size(where: str, count: int, what: str) -> None:
    """Refuse a `count` of bytes, cells, sites or contracts that is beyond the limit."""
    if count > LIMITS[what]:
        raise InputError(
            f"{where} holds more than {LIMITS[what]:,} {what}, which is the limit. "
            "Cut it down to the part that is needed."
        )
