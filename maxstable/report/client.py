"""The client's pack: the part of a priced book that may leave the desk."""

import re
from collections.abc import Hashable, Sequence
from typing import Protocol

import attrs
import pandas as pd

from maxstable._core.messages import argument, listing, nearest_names, quoted, worded
from maxstable._core.typing import At
from maxstable.contracts.base import Contract, label
from maxstable.exceptions import InputError
from maxstable.io.names import column_key
from maxstable.report.recorded import RecordedPayouts
from maxstable.report.wording import ContractDescription

#: The titles of the column that says whose a contract is, the preferred one first.
_CLIENT_TITLES = ("client", "customer", "insured", "policyholder", "counterparty")
#: The figures that a client sees. Any of the model's, even the chance of paying, would show the
#: load when set beside the premium.
_CLIENT_FIGURES = ["quoted", "max_payout", "rate_on_line"]


@attrs.frozen(eq=False, kw_only=True)
class ClientPack:
    """All that a client's files show. It holds no model, load or other client's contract.

    The writers get nothing else, so a figure that is added to the desk's report cannot reach a
    client by mistake. The attributes mean what they do in `ReportData`.
    """

    client: str | None
    title: str
    currency: str | None
    at: At
    contracts: dict[Hashable, Contract]
    terms: dict[Hashable, ContractDescription]
    table: pd.DataFrame
    total: pd.Series
    recorded: RecordedPayouts | None
    receives: bool
    is_under_way: bool

    def hides_cents(self, amount: float) -> bool:
        """Tell whether to omit cents."""
        return hides_cents(self.total["quoted"], amount)


def hides_cents(total_premium: float, amount: float) -> bool:
    """Tell whether to omit cents: in a large book, unless the amount would look like zero."""
    return abs(total_premium) >= 1e4 and not 0 < abs(amount) < 10


def client_figures(table: pd.DataFrame, names: pd.Index) -> tuple[pd.DataFrame, pd.Series]:
    """Return what a client sees of `quoted_figures`: for these contracts, and for their total."""
    own = table.loc[names, _CLIENT_FIGURES]
    premium, cover = own[["quoted", "max_payout"]].sum(skipna=False)
    rate = premium / cover if 0 < cover < float("inf") else float("nan")
    return own, pd.Series([premium, cover, rate], _CLIENT_FIGURES)


def check_for_client(for_client: object) -> None:
    """Refuse None and an empty name, which would otherwise write the desk's own files."""
    if not isinstance(for_client, bool | str):
        raise TypeError(f"for_client must be True, False or a client's name, got {for_client!r}.")
    if isinstance(for_client, str) and not for_client.strip():
        raise InputError(f"{argument('for_client')} is given an empty name.")


class _Book(Protocol):
    """A portfolio or a term sheet."""

    @property
    def contracts(self) -> Sequence[Contract]: ...

    @property
    def notes(self) -> pd.DataFrame | None: ...


def contracts_of_client(portfolio: _Book, client: bool | str) -> tuple[str | None, pd.Index]:
    """Return the client's name as the book spells it, and the labels of the client's contracts.

    True stands for the book's only client.
    """
    labels, flag = label(portfolio.contracts), argument("for_client")
    if (owners := _owners(portfolio.notes, labels)) is None:
        if client is True:
            return None, labels
        raise InputError(
            f"{flag} names {quoted(client)}, but the book has no column 'client'. Add one to the "
            f"sheet or, if every contract is this client's, {worded('pass True', 'give no name')}."
        )
    keys, named = owners.str.casefold(), list(owners[owners != ""].unique())
    if not named:
        raise InputError(
            f"The column {quoted(owners.name)} names no client. Fill it in; a layer's client "
            "stands in the layer's own row."
        )
    if isinstance(client, str):
        is_own = keys == _plain(client).casefold()
        if not is_own.any():
            raise InputError(f"No contract is of {quoted(client)}. {nearest_names(client, named)}")
        return owners[is_own].iloc[0], labels[is_own]
    if keys.nunique() > 1:
        others = " and of no named client" * bool((keys == "").any())
        example = worded(f"for_client={named[0]!r}", f'--for-client "{named[0]}"')
        raise InputError(
            f"The book has contracts of {listing(named)}{others}. Say whose pack this is, as in "
            f"{example}."
        )
    return named[0], labels


def _owners(notes: pd.DataFrame | None, labels: pd.Index) -> pd.Series | None:
    """Return each contract's client, or "" for none; None if no column names clients."""
    if notes is None:
        return None
    keys = [re.sub("s?(name|id|code)?$", "", column_key(str(title))) for title in notes]
    if (key := next((title for title in _CLIENT_TITLES if title in keys), None)) is None:
        return None
    return notes.iloc[:, keys.index(key)].astype(object).reindex(labels).map(_plain)


def _plain(name: object) -> str:
    return "" if pd.isna(name) else " ".join(str(name).split())
