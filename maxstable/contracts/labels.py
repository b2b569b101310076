"""Checking a list of contracts, and giving each a label of its own."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real

import pandas as pd

from maxstable._core.messages import listing
from maxstable.contracts.base import Contract, site_name
from maxstable.exceptions import InputError


def as_contracts(contracts: object) -> list[Contract]:
    """The contracts as a list, if that is what they are."""
    if not isinstance(contracts, Iterable) or isinstance(
        contracts, str | Iterator | Mapping | pd.DataFrame
    ):
        raise TypeError(f"contracts must be a list of contracts, got {type(contracts).__name__}.")
    for position, contract in enumerate(contracts):
        if not isinstance(contract, Contract):
            raise TypeError(f"Item {position} of the contracts is {contract!r}, not a Contract.")
    return list(contracts)


def label(contracts: Sequence[Contract]) -> pd.Index:
    """Each contract's name, or else its site and terms: ``GENEVA flat above 107``."""
    names = Counter(contract.name for contract in contracts if contract.name is not None)
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(
            f"Duplicate contract name {listing(repeated)}; each contract needs its own, or none."
        )
    taken, copies = set(names), Counter[str]()
    labels = []
    for contract in contracts:
        text = contract.name
        while text is None or (contract.name is None and text in taken):
            terms = _terms(contract)
            copies[terms] += 1
            text = terms if copies[terms] == 1 else f"{terms} ({copies[terms]})"
        taken.add(text)
        labels.append(text)
    return pd.Index(labels, name="contract")


def _terms(contract: Contract) -> str:
    kind = type(contract).__name__.removesuffix("Contract").lower()
    strike = getattr(contract, "strike", None)
    trigger = f" {contract.direction} {float(strike):g}" if isinstance(strike, Real) else ""
    return f"{site_name(contract.site)} {kind}{trigger}"
