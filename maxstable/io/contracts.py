"""The terms in one row of a contracts file. What they become is for the caller to say."""

import math
from typing import Any

import attrs
import numpy as np

from maxstable._core.messages import listing
from maxstable.exceptions import InputError
from maxstable.io.daily.vocabulary import ELEMENTS, find_element
from maxstable.io.names import column_key
from maxstable.io.numerals import is_missing

#: Further columns, which count only in a sheet that has all the keys of their group.
GROUPS = {
    ("combine",): ("combine", "weights"),
    ("layer",): ("layer", "deductible"),
    ("element", "index"): (
        "element",
        "index",
        "start",
        "end",
        "above",
        "below",
        "window",
        "aggregate",
    ),
}
_TYPES = {"flat": "flat", "proportional": "proportional", "capped": "capped"}
_TYPES |= {"binary": "flat", "digital": "flat", "linear": "proportional", "layer": "capped"}
_TYPES |= {"step": "step", "steps": "step", "stepped": "step"}
_DIRECTIONS = {"": "above", "above": "above", "below": "below", "call": "above", "put": "below"}
_NEEDED = {
    "flat": ("strike", "payout"),
    "proportional": ("strike", "tick"),
    "capped": ("strike", "limit", "tick"),
    "step": (),
}


@attrs.frozen
class Terms:
    """One row of a contracts file.

    Attributes
    ----------
    position : int
        Among the table's rows.
    amounts : dict
        Just the numbers, or the steps, that its `type` needs.
    sites, combine, weights
        Several sites are a basket. A layer has none.
    index : dict
        The cells that define its index, of those that are filled in.
    layer : str or None
        The name of the layer that it is a member of.
    """

    position: int
    name: str | None
    type: str
    direction: str
    amounts: dict[str, Any]
    sites: list[str]
    combine: str | None
    weights: list[float] | None
    index: dict[str, Any]
    layer: str | None


def listed_in(cell: str) -> list[str]:
    """The items of a cell, between its semicolons."""
    return [] if is_missing(cell) else [item.strip() for item in cell.split(";") if item.strip()]


class TermError(InputError):
    """What is wrong with one cell of a row, which `term` names."""

    def __init__(self, term: str, problem: str) -> None:
        super().__init__(problem)
        self.term = term


def row_terms(
    position: int,
    text: dict[str, str],
    amounts: dict[str, float],
    levels: list[float],
    payouts: list[float],
    weights: list[float],
) -> Terms:
    """The terms that a row's words and numbers make."""
    # A layer may be called M, which among readings means missing.
    cells = {term: cell for term, cell in text.items() if cell == "M" or not is_missing(cell)}
    index: dict[str, Any] = {t: cells[t] for t in GROUPS["element", "index"] if t in cells}
    index |= {side: amounts.pop(side) for side in ("above", "below") if side in amounts}
    if "element" in index:
        index["element"] = _element(index["element"])
    direction, combine = _word(text, "direction", _DIRECTIONS), cells.get("combine")
    if not text["site"] and "layer" in text and column_key(text.get("type", "")) == "layer":
        kind, sites, terms = "layer", [], _layer_terms(amounts)
    else:
        sites = _sites(text, combine, weights)
        kind, terms = _payoff_terms(text, amounts, direction, bool(levels))
        if kind == "step" or levels:
            terms["steps"] = _steps(kind, levels, payouts)
    return Terms(
        position=position,
        name=text.get("name") or None,
        type=kind,
        direction=direction,
        amounts=terms,
        sites=sites,
        combine=combine and combine.casefold(),
        weights=weights or None,
        index=index,
        layer=cells.get("layer"),
    )


def _element(cell: str) -> str:
    """NOAA's code, which is also the one that the daily readings will carry."""
    try:
        return find_element("".join(cell.split())).code
    except InputError:
        problem = f"found {cell!r}, but it needs one of {listing(ELEMENTS)}"
        raise TermError("element", problem) from None


def _sites(text: dict[str, str], combine: str | None, weights: list[float]) -> list[str]:
    if not text["site"]:
        raise TermError("site", "found nothing, but it needs a site name")
    if combine:
        return listed_in(text["site"])
    if weights or ("combine" in text and len(listed_in(text["site"])) > 1):
        raise TermError("combine", "a basket needs one of 'mean', 'max', 'min', but there is none")
    return [text["site"]]


def _layer_terms(amounts: dict[str, float]) -> dict[str, Any]:
    for term in amounts.keys() - {"deductible", "max_payout"}:
        problem = f"found {amounts[term]:g}, but a layer has just a deductible and a max_payout"
        raise TermError(term, problem)
    return {"deductible": amounts.get("deductible", 0), "limit": amounts.get("max_payout")}


def _steps(kind: str, levels: list[float], payouts: list[float]) -> dict[float, float]:
    if kind != "step":
        raise TermError(
            "steps", f"a {kind} contract has no steps; empty the cell or change the type"
        )
    if not levels or np.isnan(levels + payouts).any():
        raise TermError("steps", "it needs levels and amounts, as in '105: 250000; 108: 1000000'")
    if abs(np.sign(np.diff(levels)).sum()) < len(levels) - 1:
        raise TermError("steps", f"the levels {listing(levels)} are out of order, or repeated")
    return dict(zip(levels, payouts, strict=True))


def _payoff_terms(
    text: dict[str, str], amounts: dict[str, float], direction: str, has_steps: bool
) -> tuple[str, dict[str, Any]]:
    """The type of a contract, and just the numbers that it needs."""
    capped = "limit" in amounts or "max_payout" in amounts
    implied = "flat" if "tick" not in amounts else "capped" if capped else "proportional"
    kind = _word(text, "type", _TYPES | {"": "step" if has_steps else implied})
    if kind == "capped" and {"strike", "tick", "max_payout"} <= amounts.keys():
        amounts = _with_cap_as_limit(amounts, direction)
    if kind == "flat" and amounts.get("max_payout") == amounts.get("payout"):
        amounts.pop("max_payout", None)
    for term in reversed(_NEEDED[kind]):
        if term not in amounts:
            needed = "a limit or a max_payout" if term == "limit" else f"a {term}"
            raise TermError(term, f"a {kind} contract needs {needed}, but there is none")
    for term, amount in amounts.items():
        if term not in _NEEDED[kind]:
            problem = f"found {amount:g}, but a {kind} contract has no {term}"
            raise TermError(term, f"{problem}; empty the cell or change the type")
    return kind, amounts


def _word(text: dict[str, str], term: str, meanings: dict[str, str]) -> str:
    cell = text.get(term, "")
    word = "" if is_missing(cell) else column_key(cell).removesuffix("contract") or cell
    if word not in meanings:
        choices = listing(dict.fromkeys(meanings.values()))
        raise TermError(term, f"found {cell!r}, but it needs one of {choices}")
    return meanings[word]


def _with_cap_as_limit(amounts: dict[str, float], direction: str) -> dict[str, float]:
    amounts = dict(amounts)
    cap, tick = amounts.pop("max_payout"), amounts["tick"]
    for term, amount in ("max_payout", cap), ("tick", tick):
        if amount <= 0:
            raise TermError(term, f"found {amount:g}, but it must be greater than 0")
    width = cap / tick if direction == "above" else -cap / tick
    limit = amounts.setdefault("limit", amounts["strike"] + width)
    if not math.isclose(limit - amounts["strike"], width, rel_tol=1e-6):
        paid = tick * abs(limit - amounts["strike"])
        problem = f"found {cap:g}, but the limit of {limit:g} caps the payout at {paid:g}"
        raise TermError("max_payout", f"{problem}; give just one of them")
    return amounts
