"""The base classes of contracts, `Position`, and functions that inspect any contract."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, ClassVar, TypeAlias, TypeVar

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from maxstable._core.estimator import Frozen, changed, derived, fields_of, forget_inherited
from maxstable._core.messages import check_choice, check_number, listing, quoted
from maxstable._core.typing import Floats
from maxstable.contracts.wording import IndexWords, Places, listed_terms
from maxstable.exceptions import InputError

#: The published index values of some years, by site.
Readings: TypeAlias = Mapping[Hashable, Floats]

#: Given the name and the value of a term, it returns the spreadsheet cell that holds it.
TermCell: TypeAlias = Callable[[str, float], str]

Method = TypeVar("Method", bound=Callable[..., Any])
_piecewise_linear: set[Callable[..., Any]] = set()


@attrs.frozen(slots=False, repr=False)
class Contract(Frozen):
    """A payout ``L = payoff(index)`` on the season's reading at a site.

    A subclass declares its terms as annotated fields and defines `payoff`.

    Parameters
    ----------
    site : hashable or Basket
        The site whose reading is the index. Under a `MultiPerilModel`, a peril and a site.
    direction : {"above", "below"}
        The side of the strike that pays.
    name : str, optional
        The contract's label. A portfolio makes one up if there is none.

    Notes
    -----
    Pricing looks for jumps and kinks at every number among the fields, and then scans the index in
    steps of about a hundredth of the margin's scale. A payout that is confined to a narrower range
    elsewhere must be named in `breakpoints`. A subclass with a new payoff needs its own
    `max_payout`; an inherited one is not used. To change an inherited default, annotate it:
    ``direction: str = "below"``.

    Examples
    --------
    >>> class Stepped(ms.Contract):
    ...     steps: tuple[float, ...]
    ...     payout: float
    ...
    ...     def payoff(self, index):
    ...         return self.payout * np.searchsorted(self.steps, index, side="right")
    >>> Stepped("A", steps=(105, 108), payout=100).payoff([104, 105, 110])
    array([  0, 100, 200])
    """

    site: Hashable
    direction: str = attrs.field(default="above", kw_only=True)
    name: str | None = attrs.field(default=None, kw_only=True)

    #: The names of this class in a sheet's column ``type``; the first is its usual name.
    sheet_types: ClassVar[tuple[str, ...]] = ()
    #: Its columns in a sheet. Each holds a ``"level"`` of the index, ``"money"`` or ``"pairs"``
    #: of the two.
    sheet_terms: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        forget_inherited(cls, Contract, "payoff", ["payout_in_words", "payoff_formula"])

    def __attrs_post_init__(self) -> None:
        try:
            if not isinstance(self.site, Hashable):
                raise TypeError(f"site must be one site's name, got {self.site!r}.")
            if not isinstance(self.name, Hashable):
                raise TypeError(f"name must be text, got {self.name!r}.")
            check_choice("direction", self.direction, ("above", "below"))
            self._check_terms()
        except (InputError, TypeError) as error:
            raise type(error)(f"{describe(self)}: {error}") from None

    def payoff(self, index: Floats) -> ArrayLike:
        """Compute the payout at each value of the index.

        Parameters
        ----------
        index : ndarray
            Values of the index.

        Returns
        -------
        ndarray
            The amount paid at each value.
        """
        raise NotImplementedError(f"{type(self).__name__} must define payoff(self, index).")

    def breakpoints(self) -> Sequence[float]:
        """List the levels of the index at which `payoff` jumps or bends.

        Overriding this is optional: pricing searches for the levels that are not listed.

        Returns
        -------
        sequence of float
            The levels, such as a strike and a limit. By default there are none.
        """
        return ()

    def payout_in_words(self, index: IndexWords) -> str:
        """Say what the contract pays, for the report. By default its terms are listed.

        Parameters
        ----------
        index : object
            Formats its index: ``index.level(40)`` is ``40 °C``, and ``index.step`` is ``°C``.

        Returns
        -------
        str
            Such as ``Pays 1,000 at 40 °C or above``.
        """
        return listed_terms(self)

    def payoff_formula(self, index: str, cell: TermCell) -> str | None:
        """Write `payoff` as a spreadsheet formula, so that the workbook's payouts are live.

        Parameters
        ----------
        index : str
            The cell that holds the index, such as ``B12``.
        cell : callable
            ``cell("Strike", self.strike)`` puts a number in a cell with that label, which the
            reader can change, and returns the cell's address.

        Returns
        -------
        str or None
            Such as ``$C$3*MAX(B12-$C$2,0)``, with no ``=``. By default it is None, and the
            workbook holds the payouts as numbers.
        """
        return None

    @classmethod
    def terms_from_sheet(cls, cells: dict[str, Any], direction: str) -> dict[str, Any]:
        """Check the cells of a sheet's row against `sheet_terms`, and turn them into arguments.

        Parameters
        ----------
        cells : dict
            The row's numbers and steps, by column. Empty cells are left out.
        direction : {"above", "below"}
            The row's direction.

        Returns
        -------
        dict
            The keyword arguments of the class, apart from its name and direction.
        """
        kind = cls.sheet_types[0]
        optional = {field.name for field in fields_of(cls) if field.default is not attrs.NOTHING}
        for term in reversed(cls.sheet_terms):
            if term not in cells and term not in optional:
                raise TermError(term, f"a {kind} contract needs a {term}, but there is none")
        for term, value in cells.items():
            if term not in cls.sheet_terms:
                found = f"found {value:g}, but " if isinstance(value, Real) else ""
                problem = f"{found}a {kind} contract has no {term}"
                raise TermError(term, f"{problem}; empty the cell or change the type")
        return cells

    def _check_terms(self) -> None:
        """Raise an error if the terms are invalid."""


def _checked_contract(contract: Contract) -> Contract:
    if not isinstance(contract, Contract):
        raise TypeError(f"A Position holds one Contract, got {contract!r}.")
    return contract


def _as_in_contract(term: str) -> Any:
    return attrs.Factory(lambda position: getattr(position.contract, term), takes_self=True)


@attrs.frozen(slots=False, repr=False)
class Position(Contract):
    """``L = share * contract's payout``: a part of a contract, sold or bought.

    A book's payouts are what it pays, so a bought contract's payout and premium are negative.

    Parameters
    ----------
    contract : Contract
        Any contract, a layer included.
    share : float, default 1
        The part that is sold. A negative share is bought.
    name : str, optional
        The position's label; by default the contract's name.

    Examples
    --------
    >>> call = ms.ProportionalContract("A", strike=105, tick=100)
    >>> ms.Position(call, share=-0.5).payoff([104, 107])
    array([   0., -100.])
    """

    contract: Contract = attrs.field(converter=_checked_contract)
    share: float = 1
    site: Hashable = attrs.field(init=False, repr=False, eq=False, default=_as_in_contract("site"))
    direction: str = attrs.field(init=False, repr=False, default=_as_in_contract("direction"))
    name: str | None = attrs.field(kw_only=True, default=_as_in_contract("name"))

    @derived
    def max_payout(self) -> float:
        """The most that the book can pay: 0 for a bought option."""
        bound = max_payout_of if self.share > 0 else min_payout_of
        return self.share * bound(self.contract) + 0.0

    @derived
    def min_payout(self) -> float:
        """The least that the book can pay, which is negative if it can receive."""
        bound = min_payout_of if self.share > 0 else max_payout_of
        return self.share * bound(self.contract) + 0.0

    def payoff(self, index: ArrayLike) -> Floats:  # noqa: D102
        paid = self.contract.payoff(np.asarray(index, dtype=float))
        return self.share * np.asarray(paid, dtype=float) + 0.0  # The sum turns -0 into 0.

    def breakpoints(self) -> Sequence[float]:  # noqa: D102
        named = self.contract.breakpoints
        return named() if callable(named) else named

    def payoff_formula(self, index: str, cell: TermCell) -> str | None:  # noqa: D102
        whole = self.contract.payoff_formula(index, cell)
        return whole and f"{cell('Share', self.share)}*({whole})"

    def payout_in_words(self, index: IndexWords) -> str:  # noqa: D102
        words = self.contract.payout_in_words(index)
        if abs(self.share) != 1:
            words += f". The book’s share is {100 * abs(self.share):.10g}%"
        return words + ". Bought, so the book receives what it pays" * bool(self.share < 0)

    def _check_terms(self) -> None:
        if check_number("share", self.share) == 0:
            raise InputError("share must not be 0.")


class Composite(Frozen):
    """An index that combines several sites' values. It is used as a contract's `site`."""

    def index(self, readings: Readings, noise: float) -> Floats:
        """Compute the combined index in each year.

        Parameters
        ----------
        readings : mapping
            The published values of those years, by site.
        noise : float
            The relative distance within which a member's index counts as equal to its strike.

        Returns
        -------
        ndarray
            The index; NaN in a year in which any site's value is missing.
        """
        raise NotImplementedError

    def parts(self, contract: Contract) -> list[Contract]:
        """Split a contract into simpler ones on the same sites, whose total tracks its payout.

        Parameters
        ----------
        contract : Contract
            A contract on this index.

        Returns
        -------
        list of Contract
            For a basket, the same terms at each site. For a layer, its members.
        """
        raise NotImplementedError

    def in_words(self, places: Places) -> str:
        """Say what the index is, given the words for each site."""
        raise NotImplementedError

    def axis_label(self, index: IndexWords, currency: str | None) -> tuple[str, str | None]:
        """Return the name and the unit of the index, for the axis of a plot."""
        raise NotImplementedError

    @property
    def short_name(self) -> str:
        """A name that fits a table in the terminal."""
        return str(self)


class TermError(InputError):
    """An error in one cell of a sheet's row. `term` is the cell's column."""

    def __init__(self, term: str, problem: str) -> None:
        super().__init__(problem)
        self.term = term


def describe(contract: Contract) -> str:
    """Return the contract's class, name and site, for messages."""
    named = "" if contract.name is None else f" {quoted(contract.name)}"
    where = f" at site {quoted(contract.site)}" if is_simple(contract) else ""
    return f"{type(contract).__name__}{named}{where}"


def held(contract: Contract) -> tuple[Contract, float]:
    """Return the contract that a `Position` is in, and its share; for any other, itself and 1."""
    if not isinstance(contract, Position) or type(contract).payoff is not Position.payoff:
        return contract, 1
    inner, share = held(contract.contract)
    return inner, share * contract.share


def with_terms(contract: Contract, **terms: Any) -> Contract:
    """Return a contract with some terms changed. A position passes them on to what it holds."""
    if not isinstance(contract, Position):
        return changed(contract, **terms)
    inner = with_terms(contract.contract, **terms)
    return changed(contract, contract=inner, name=terms.get("name", contract.name))


def is_simple(contract: Contract) -> bool:
    """Return whether the index is a single site's value, not a basket or a layer."""
    return not isinstance(contract.site, Composite)


def leaves(contract: Contract) -> list[Contract]:
    """Return the single-site contracts underlying a basket or a layer, or the contract itself."""
    if not isinstance(contract.site, Composite):
        return [contract]
    return [leaf for part in contract.site.parts(contract) for leaf in leaves(part)]


def sites_of(contracts: Iterable[Contract]) -> list[Hashable]:
    """Return the sites on which some contracts settle, each once."""
    return list(dict.fromkeys(leaf.site for contract in contracts for leaf in leaves(contract)))


def max_payout_of(contract: Contract) -> float:
    """Return a contract's `max_payout`; NaN if it has none, or has since overridden `payoff`."""
    return _declared_bound(contract, "max_payout")


def min_payout_of(contract: Contract) -> float:
    """Return a contract's `min_payout`, which is NaN in the same cases as its `max_payout`."""
    return _declared_bound(contract, "min_payout")


def _declared_bound(contract: Contract, name: str) -> float:
    bound = getattr(contract, name, None)
    owners = map(vars, [contract, *type(contract).__mro__])
    latest = next(owner for owner in owners if "payoff" in owner or name in owner)
    return float(bound) if isinstance(bound, Real) and name in latest else math.nan


def largest_amount(contract: Contract) -> float:
    """Return the most that a contract can pay or receive; NaN if it has no `max_payout`."""
    return float(np.maximum(abs(max_payout_of(contract)), np.fmax(-min_payout_of(contract), 0)))


def short_site_name(site: Hashable) -> str:
    """Name a site in a few words, for a table that must fit a terminal."""
    if isinstance(site, Composite):
        return site.short_name
    return str(site[1] if isinstance(site, tuple) and len(site) == 2 else site)


def site_name(site: Hashable) -> str:
    """Return a site's name: ``GENEVA``, or ``GENEVA (heat)`` for a peril and a site."""
    return f"{site[1]} ({site[0]})" if isinstance(site, tuple) and len(site) == 2 else str(site)


def piecewise_linear(payoff: Method) -> Method:
    """Declare that a `payoff` is linear between its breakpoints, and beyond them."""
    _piecewise_linear.add(payoff)
    return payoff


def linear_class(contract: Contract) -> type[Contract] | None:
    """Return the class that declared the payoff piecewise linear, unless a subclass changed it."""
    kind = type(contract)
    if kind.payoff not in _piecewise_linear:
        return None
    author: type[Contract] = next(base for base in kind.__mro__ if "payoff" in vars(base))
    return author if kind.breakpoints is author.breakpoints else None


def is_piecewise_linear(contract: Contract) -> bool:
    """Return whether pricing can trust the breakpoints, and need not search the payoff."""
    return linear_class(held(contract)[0]) is not None


def as_contracts(contracts: object) -> list[Contract]:
    """Return the contracts as a list, or raise `TypeError` if they are not contracts."""
    if not isinstance(contracts, Iterable) or isinstance(
        contracts, str | Iterator | Mapping | pd.DataFrame
    ):
        raise TypeError(f"contracts must be a list of contracts, got {type(contracts).__name__}.")
    for position, contract in enumerate(contracts):
        if not isinstance(contract, Contract):
            raise TypeError(f"Item {position} of the contracts is {contract!r}, not a Contract.")
    return list(contracts)


def label(contracts: Sequence[Contract]) -> pd.Index:
    """Return each contract's name, or else its site and terms: ``GENEVA flat above 107``."""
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
            terms = _default_label(contract)
            copies[terms] += 1
            text = terms if copies[terms] == 1 else f"{terms} ({copies[terms]})"
        taken.add(text)
        labels.append(text)
    return pd.Index(labels, name="contract")


def _default_label(contract: Contract) -> str:
    inner, share = held(contract)
    if inner is not contract:
        return (
            _default_label(inner) + f" ({'bought' if share < 0 else 'sold'} {100 * abs(share):g}%)"
        )
    kind = type(contract).__name__.removesuffix("Contract").lower()
    strike = getattr(contract, "strike", None)
    trigger = f" {contract.direction} {float(strike):g}" if isinstance(strike, Real) else ""
    return f"{site_name(contract.site)} {kind}{trigger}"
