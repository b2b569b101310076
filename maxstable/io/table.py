"""A table of text cells that collects its errors, and the parsing of its numbers."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import islice
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from maxstable._core.findings import warn
from maxstable._core.messages import listing, option
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError
from maxstable.io.names import SUMMARIES, column_key, keys_of
from maxstable.io.writing import unescape_cell

CURRENCY = re.compile(r"(?:US|CA|C|AU|A)?\$|[€£¥]|\b(?:USD|EUR|GBP|CAD|AUD|CHF|JPY)", re.IGNORECASE)
#: In the title of a money column, a multiplier such as "thousand".
SCALE_IN_TITLE = re.compile(
    r"0[.,]\d|00|/10|thousand|million|tenth|hundred"
    r"|\b(?:k|m|mn|mio|bn|tsd|[kmt](?:usd|eur|gbp|chf)|cents?|pence)\b(?!/)|\$ ?mm\b",
    re.IGNORECASE,
)

_MISSING_TEXTS = {"", "-", "--", "---", "–", "—", ".", "?", "m", "missing", "***", "///", "×"}
_MISSING_TEXTS |= {"na", "n/a", "n.a.", "#n/a", "<na>", "nan", "none", "null", "\\n"}
#: Further words for a missing observation, as column keys. "Nil" is left out: it often means dry.
_MISSING_WORDS = keys_of(
    """mm miss msg nd nr no_data no_record no_reading no_obs not_available not_recorded unknown s/d
    s/i s/r sin_dato sin_datos sin_registro sem_dado sem_dados falta falha mq manquant nc mancante
    k.a. n.v. n.b. fehlt fehlwert keine_daten ontbreekt saknas mangler puuttuu brak н/д нет_данных
    欠測 缺测 缺測 결측"""
)
_MISSING_MARKS = re.compile(r"[-*/?.]+")
_NEGATIVE_IN_ACCOUNTS = re.compile(r"\( ?([\d.,][\d.,' ]*?) ?\)|([\d.,][\d.,' ]*?) ?-", re.ASCII)
_THOUSANDS_SEPARATOR = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, grouping in _THOUSANDS_SEPARATOR.items()
}
_DIGITS_AND_MARKS = re.compile(r"[-+]?[\d.,]*\d")
_ENOUGH_VOTES = 1000  # The number of cells that decide the decimal mark.
_THREE_DIGITS = re.compile(r"([.,])\d{3}(?!\d)")
_TYPOGRAPHY = str.maketrans("−–’\u202f\u2009", "--'  ")

#: Codes for a missing value that no instrument reads. -99 is excluded: it can be -9.9 in tenths.
MISSING_CODES = (-99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0)

_UNITS_ROW_LABEL = re.compile(r"-?|units?|[(\[].*[)\]]", re.IGNORECASE)
#: Labels of a summary row in a table of sites. "Max" and "Media" are left out: they are towns.
_SITE_SUMMARIES = ("total", "totals", "grandtotal", "sum", "mean", "average")
_MAX_FAULTS_IN_FULL = 40
_MAX_ROWS_LISTED = 200


def is_missing(text: str) -> bool:
    """Return whether a cell marks a missing value."""
    return text.lower() in _MISSING_TEXTS


def is_missing_reading(text: str) -> bool:
    """Return whether a cell marks a missing observation, for which more words are in use."""
    is_word = text[:1].isalpha() and column_key(text) in _MISSING_WORDS and "(" not in text
    return is_word or is_missing(text) or bool(_MISSING_MARKS.fullmatch(text))


def looks_numeric(text: str) -> bool:
    """Return whether a cell consists of digits, points and commas, valid as a number or not."""
    return bool(_DIGITS_AND_MARKS.fullmatch(text))


@lru_cache(maxsize=2**14)  # Files of one kind hold much the same numbers.
def parse_number(text: str, decimal: str) -> float:
    """Return the finite number that `text` spells with this decimal mark, or NaN."""
    if not _NUMBER[decimal].fullmatch(text):
        text = CURRENCY.sub("", text.translate(_TYPOGRAPHY), count=1).strip()
        if negative := _NEGATIVE_IN_ACCOUNTS.fullmatch(text):
            text = f"-{negative[1] or negative[2]}"
        if not _NUMBER[decimal].fullmatch(text):
            return math.nan
    for separator in (_THOUSANDS_SEPARATOR[decimal], "'", " "):
        text = text.replace(separator, "")
    number = float(text.replace(decimal, "."))
    return number if math.isfinite(number) else math.nan


def _decimal_mark(texts: Sequence[str], given: str | None, separator: str) -> str | None:
    """Return the decimal mark to read a table with, or None if it is unknown.

    The user gives one mark for all the files of a command, so a file that clearly uses the other
    mark overrides `given`.
    """
    detected = _detect_decimal_mark(texts)
    if given is None or detected is None:
        return given or detected
    is_clear = (detected, separator) == (".", ",") or not any(map(_reads_two_ways, texts))
    return detected if is_clear else given


def respellings(texts: Sequence[str], like: Sequence[str]) -> dict[str, str]:
    """Map the numbers in `texts` to the decimal mark of `like`, if they clearly use the other.

    The result is empty if any number in `texts` or `like` could be read in two ways.
    """
    own, wanted = _detect_decimal_mark(texts), _detect_decimal_mark(like)
    if own is None or wanted in (own, None) or any(map(_reads_two_ways, [*texts, *like])):
        return {}
    numbers = (text for text in texts if not math.isnan(parse_number(text, own)))
    return {text: text.translate(str.maketrans(_THOUSANDS_SEPARATOR)) for text in numbers}


def _detect_decimal_mark(texts: Sequence[str]) -> str | None:
    """Return the decimal mark of most unambiguous cells, or None if there are no such cells."""
    marked = (text for text in texts if "," in text or "." in text)
    fitting = ([m for m in ".," if not math.isnan(parse_number(text, m))] for text in marked)
    votes = Counter(islice((marks[0] for marks in fitting if len(marks) == 1), _ENOUGH_VOTES))
    return max(".,", key=votes.__getitem__) if votes else None


def _is_ambiguous(text: str, mark: str | None, separator: str) -> bool:
    """Return whether a cell like 1,000 is ambiguous, given the table's mark and separator.

    If `mark` is None, a cell that is not ambiguous is read with a decimal point.
    """
    if not (found := _reads_two_ways(text)):
        return False
    if CURRENCY.search(text):  # Money does not come with three decimals.
        return found[1] == (mark or ".")
    if mark is not None or separator == ",":
        return False
    return separator == ";" or found[1] == "," or text.endswith("00")


def _may_mean_thousands(text: str, mark: str | None) -> bool:
    """Return whether a cell like 2.500 is read as 2.5, though its last zero suggests thousands."""
    found = _reads_two_ways(text)
    return found is not None and found[1] == (mark or ".") and found[0].endswith("0")


def _reads_two_ways(text: str) -> re.Match[str] | None:
    """Match the mark and three digits that make a cell a valid number with either decimal mark."""
    found = _THREE_DIGITS.search(text)
    if found and not math.isnan(parse_number(text, ".") + parse_number(text, ",")):
        return found
    return None


@attrs.define(eq=False)
class Table:
    """The rows under a header. Bad cells are noted as they are met, and `check` reports them all.

    Attributes
    ----------
    name : str
        The file's name in messages.
    preamble : str
        The text above the header.
    cells : ndarray of str, shape (n_rows, n_columns)
    rows : ndarray of int
        Each row's number in the file, from 1.
    lengths : ndarray of int
        How many cells each row had, before it was padded.
    decimal : {".", ",", None}
        The decimal mark to use if the numbers do not show it.
    keys : list of str
        The `column_key` of each title in `header`.
    """

    name: str
    preamble: str
    header: list[str]
    cells: NDArray[Any]
    rows: Indices
    lengths: Indices
    separator: str
    decimal: str | None
    faults: list[tuple[int, str]] = attrs.Factory(list)
    keys: list[str] = attrs.field(init=False)
    _mark: str | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        self.keys = [column_key(title) for title in self.header]

    def find(self, keys: Iterable[str], title: str | None = None) -> int | None:
        """Return the column with the user's `title`, or else the first of `keys` found, or None."""
        if title is not None and self.header.count(title) == 1:
            return self.header.index(title)
        if title is not None and title in (distinct := self.distinct_titles):
            return distinct.index(title)
        for key in keys if title is None else [column_key(title)]:
            found = [column for column, own in enumerate(self.keys) if own == key]
            if len(found) > 1:
                titles = listing(self.header[column] for column in found)
                raise InputError(
                    f"{self.name} has the columns {titles}; only one of them can stay."
                )
            if found:
                return found[0]
        if title is not None:
            raise self._no_column(title)
        return None

    def column(self, keys: Sequence[str], title: str | None = None) -> int:
        """Return a column as `find` does, but raise an error if there is none."""
        if (column := self.find(keys, title)) is None:
            raise self._no_column(keys[0])
        return column

    def _no_column(self, title: str) -> InputError:
        return InputError(f"{self.name} has no column {title!r}; it has {self.titles}.")

    @property
    def titles(self) -> str:
        """The header, as messages show it."""
        return listing(self.distinct_titles, most=20)

    @property
    def distinct_titles(self) -> list[str]:
        """The header, with repeats numbered as a user can name them: ``Hora #1``, ``Hora #2``."""
        counts, seen, titles = Counter(self.header), Counter[str](), []
        for title in self.header:
            seen[title] += 1
            titles.append(f"{title} #{seen[title]}" if title and counts[title] > 1 else title)
        return titles

    def where(self, kept: Mask) -> Self:
        """Return a table of the `kept` rows, which shares this table's list of faults."""
        cells, rows, lengths = self.cells[kept], self.rows[kept], self.lengths[kept]
        return attrs.evolve(self, cells=cells, rows=rows, lengths=lengths)

    def trimmed(self, label: int, *, of_sites: bool) -> Self:
        """Return the table without a first row of units, and last rows of totals or means.

        `label` is the column of years or, if `of_sites` is true, the column of site names.
        """
        summaries = _SITE_SUMMARIES if of_sites else SUMMARIES
        is_summary = self.mapped(label, lambda text: column_key(text) in summaries, bool)
        at_end = np.logical_and.accumulate(is_summary[::-1])[::-1]
        dropped, first = at_end.copy(), self.cells[0]
        dropped[0] |= bool(_UNITS_ROW_LABEL.fullmatch(first[label])) and not any(
            map(looks_numeric, first)
        )
        if dropped.all():
            return self
        if of_sites and at_end.any():
            warn(
                "data.summary-row",
                f"{self.name} ends with {listing(self.cells[at_end, label])}, which was taken to "
                "sum up the other rows and left out. If it is a site, move it up.",
                [self.name],
            )
        return self.where(~dropped)

    def coded(self, column: int, *, distinct: bool = True) -> tuple[Indices, NDArray[Any]]:
        """Return `codes` and `texts`, in order of appearance, so that a column is ``texts[codes]``.

        Without `distinct`, texts may be repeated, which is quicker for dates.
        """
        cells = self.cells[:, column]
        return pd.factorize(cells) if distinct else (np.arange(len(cells)), cells)

    def timestamps(self, column: int) -> pd.DatetimeIndex | None:
        """Return a column's dates and times if the file stores them as such, and not as text."""
        return None

    def cell(self, position: int, column: int) -> str:
        """Return the text of one cell."""
        return str(self.cells[position, column])

    def mapped(self, column: int, function: Callable[[str], Any], dtype: Any) -> NDArray[Any]:
        """Apply `function` to each cell of a column, calling it once per distinct text."""
        codes, texts = self.coded(column)
        return np.array([function(text) for text in texts], dtype=dtype)[codes]

    def texts(self, column: int) -> NDArray[Any]:
        """Return a column as text, without spreadsheet escapes."""
        return self.mapped(column, unescape_cell, object)

    def site_names(self, column: int) -> NDArray[Any]:
        """Return a column of site names, and note an empty cell as a fault."""
        names = self.texts(column)
        self.reject(names == "", column, "a site name")
        return names

    def one_unit(self) -> str | None:
        """Return the unit in the table's unit column, if it has one. All rows must agree."""
        if (column := self.find(("unit", "units"))) is None:
            return None
        codes, texts = self.coded(column)
        self.reject((texts != texts[0])[codes], column, f"{texts[0]!r}, as in the first row")
        return str(texts[0])

    def numbers(
        self,
        columns: Sequence[int],
        *,
        required: bool = False,
        money: Sequence[int] = (),
        respell: Callable[[str], str] | None = None,
        advice: str = "",
    ) -> Floats:
        """Parse columns as numbers, with NaN for missing. The whole table has one decimal mark.

        `money` lists those of the `columns` in which ``1.000`` is unlikely to mean 1. `respell`
        rewrites a cell before it is parsed, and `advice` follows the fault of a cell with no digit.
        """
        codes, texts = self._coded_together(columns)
        if respell is not None:
            texts = np.array([respell(text) for text in texts], dtype=object)
        mark = self._mark = self._mark or _decimal_mark(list(texts), self.decimal, self.separator)
        values = np.array([parse_number(text, mark or ".") for text in texts], dtype=float)
        wrong = np.isnan(values)
        if not required:
            wrong[wrong] = [not is_missing(text) for text in texts[wrong]]
        advice *= not any(re.search(r"\d", text) for text in texts[wrong])
        self._reject_cells(wrong[codes], columns, f"a number{advice}")
        # Beside minus signs, brackets and dashes are remarks, as for an estimated value.
        negative = (values < 0) & ~np.isin(values, MISSING_CODES)
        in_accounts = negative.copy()
        in_accounts[negative] = [bool(re.search(r"[-)]\W*$", text)) for text in texts[negative]]
        if in_accounts.any():
            mixed = in_accounts[codes] & (negative & ~in_accounts)[codes].any(axis=0)
            self._reject_cells(mixed, columns, "a plain number, as the column has minus signs too")
        if self.decimal is None or mark != self.decimal:
            ambiguous = np.array(
                [_is_ambiguous(text, mark, self.separator) for text in texts], bool
            )
            ambiguous = ambiguous[codes]
            if money:
                padded = np.array([_may_mean_thousands(text, mark) for text in texts], bool)
                ambiguous |= padded[codes] & np.isin(columns, money)
            needed = (
                f"{option('decimal', '.')} or {option('decimal', ',')} to tell thousands from "
                "decimals"
            )
            if self.decimal is not None:
                needed = f"to be written like the other numbers, whose decimal mark is {mark!r}"
            self._reject_cells(ambiguous, columns, needed)
        return values[codes]

    def _coded_together(self, columns: Sequence[int]) -> tuple[Indices, NDArray[Any]]:
        codes, texts = pd.factorize(self.cells[:, columns].ravel())
        return codes.reshape(len(self.rows), len(columns)), texts

    def readings(
        self, columns: Sequence[int], respell: Callable[[str], str] = str, advice: str = ""
    ) -> Floats:
        """Parse columns of observations as `numbers` does, with NaN for codes such as -9999."""
        short = self.rows[self.lengths <= max(columns)]
        if len(short):
            warn(
                "data.short-rows",
                f"{self.name} has fewer cells than its header in row {listing(short)}. The "
                "last columns were taken as missing there; check that no cell was lost.",
                [self.name],
            )

        def without_words(text: str) -> str:
            return "" if is_missing_reading(text := respell(text)) else text

        return without_codes(self.numbers(columns, respell=without_words, advice=advice))

    def series(self, columns: Sequence[int], **options: Any) -> list[Floats]:
        """Return the `readings` of each column."""
        return list(self.readings(columns, **options).T)

    def reject(self, wrong: Mask, column: int, needed: str) -> None:
        """Note a fault for each `wrong` cell of a column, saying what is `needed` there."""
        positions = np.flatnonzero(wrong)
        if len(positions) > max(_MAX_ROWS_LISTED, len(wrong) / 2):
            # Most of the column is wrong, so report it once rather than for every cell.
            needed = f"{needed}; so it is in {len(positions):,} of the {len(wrong):,} rows"
            positions = positions[:1]
        for position in positions:
            text = self.cell(int(position), column)
            found = repr(text if len(text) <= 40 else text[:40] + "...") if text else "nothing"
            self.fault(position, column, f"found {found}, but it needs {needed}")

    def _reject_cells(self, wrong: Mask, columns: Sequence[int], needed: str) -> None:
        for at in np.flatnonzero(wrong.any(axis=0)).tolist():
            self.reject(wrong[:, at], columns[at], needed)

    def fault(self, position: int | np.integer[Any], column: int | None, problem: str) -> None:
        """Note a problem with one cell or, with no column, with a whole row."""
        title = "" if column is None else f", column {self.header[column] or column + 1!r}"
        self.faults.append((int(self.rows[position]), f"{title}: {problem}"))

    def check(self) -> None:
        """Raise one error for all the faults noted so far."""
        raise_faults(self.name, self.faults)


def without_codes(values: Floats) -> Floats:
    """Return the values with NaN for `MISSING_CODES`."""
    if np.fmin.reduce(values, axis=None, initial=0) > max(MISSING_CODES):
        return values
    return np.where(np.isin(values, MISSING_CODES), np.nan, values)


def raise_faults(name: str, faults: Sequence[tuple[int, str]]) -> None:
    """Raise one error for all of a file's faults, each a row number and the text after it."""
    if not faults:
        return
    faults = sorted(faults, key=lambda fault: fault[0])
    lines = [f"row {row}{problem.rstrip('.')}." for row, problem in faults[:_MAX_FAULTS_IN_FULL]]
    if len(faults) == 1:
        raise InputError(f"{name}, {lines[0]}")
    if rest := dict.fromkeys(row for row, _ in faults[_MAX_FAULTS_IN_FULL:]):
        lines.append(f"There are more in row {listing(rest, most=_MAX_ROWS_LISTED)}.")
    raise InputError("\n  ".join([f"{name} has {len(faults):,} problems:", *lines]))
