"""Read a table of block maxima or minima, in wide or long format."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from maxstable._core.blocks import refuse_repeats
from maxstable._core.findings import warn
from maxstable._core.messages import alternative, listing, worded
from maxstable._core.progress import working
from maxstable._core.typing import FilePath, Indices
from maxstable.exceptions import InputError
from maxstable.io import names
from maxstable.io.delimited import HeaderRule, read_table
from maxstable.io.files import check_size, open_sources, read_one
from maxstable.io.names import column_key
from maxstable.io.table import Table
from maxstable.io.writing import description_of

YEAR_KEYS = (*names.YEAR, "years", "wateryear", "season", "block")
_NON_VALUE_KEYS = {*names.ANY_SITE, *names.LONGITUDE, *names.LATITUDE, *names.ELEVATION}
_ONE_YEAR = re.compile(
    r"(?:(?:[XY]|[Yy]ear|yr)[ _.]?(?=\d{4}$))?(\d{1,6})(?:[.,]0*)?", re.ASCII
)  # R writes X1961.
_TWO_YEARS = re.compile(r"(\d{4}) ?[-/–] ?(\d{2}|\d{4})", re.ASCII)
#: Values that mean "missing" in some files, but are real observations in others.
_POSSIBLE_MISSING_CODES = (-99.0, 999.0, 999.9, 9999.0, 9999.9, 99999.0)
_NON_VALUE_KEYS |= {"", "state", "date", "unit", "units", *names.REMARKS}


@working("Reading")
def read_maxima(
    path: FilePath,
    *,
    sites: Iterable[str] | pd.DataFrame | None = None,
    year_column: str | None = None,
    site_column: str | None = None,
    value_column: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    r"""Read block maxima (or minima) from a CSV, TSV or xlsx file.

    The table may have one row per year and one column per site, one row per site and one column
    per year, or one row per year and site.

    Parameters
    ----------
    path : str or path
        The file to read. It may be compressed.
    sites : list of str or DataFrame, optional
        Known site names, or a table indexed by them. A name in the file that differs from exactly
        one of them only in leading zeros, case or spaces is given that spelling.
    year_column, site_column, value_column : str, optional
        The titles of the columns of years, sites and values, if they are not the usual ones.
    decimal : {".", ","}, optional
        The decimal mark, for a file whose numbers do not show it.
    encoding : str, optional
        The text encoding, if it is not UTF-8, UTF-16 or Windows-1252.
    sheet : str, optional
        The sheet of a workbook, if more than one holds such a table.

    Returns
    -------
    DataFrame
        One row per year, in order, and one column per site. Missing values are NaN. If
        ``maxstable maxima`` wrote the file, ``attrs`` describe the index, as for `block_maxima`.

    Examples
    --------
    >>> _ = Path("maxima.csv").write_text("year,A,B\n2024,101,99\n2025,104,")
    >>> ms.read_maxima("maxima.csv").loc[2025].to_dict()
    {'A': 104.0, 'B': nan}
    """
    year_keys = YEAR_KEYS if year_column is None else (column_key(year_column),)

    def is_header(keys: Sequence[str]) -> bool:
        if any(key in year_keys for key in keys):
            return True
        return not year_column and (
            _has_years_in_columns(keys)
            or not (keys[0] or (_is_year(keys[1]) and keys[1].isdecimal()))
        )

    header = HeaderRule(is_header, f"a 'year' column{alternative('name one', 'year_column')}")
    sources = open_sources(path, encoding, sheet)
    table = read_one(sources, lambda source: read_table(source, header, decimal))
    year, site = table.find(YEAR_KEYS, year_column), table.find(names.ANY_SITE, site_column)
    years_in_columns = (
        year is None and _has_years_in_columns(table.keys) and not _has_years_in_rows(table)
    )
    table = table.trimmed(year or 0, of_sites=years_in_columns)
    if years_in_columns:
        maxima = _read_years_in_columns(table)
    elif site is None or year is None:
        maxima = _read_years_in_rows(table, year or 0, value_column)
    else:
        maxima = _read_long(table, year, site, value_column)
    check_size(table.name, maxima.shape[1], "sites")
    maxima.columns = pd.Index(names.match_sites(maxima.columns, sites, table.name))
    refuse_repeats(maxima.columns, table.name)
    if not maxima.index.is_unique:
        repeated = listing(maxima.index[maxima.index.duplicated()].unique())
        warn(
            "data.repeated-year",
            f"{table.name} lists year {repeated} more than once, and each row counts. "
            "If the rows belong to several sites, call their column 'site' "
            f"{alternative('name it', 'site_column')}.",
            [table.name],
        )
    maxima = maxima.sort_index(kind="stable").rename_axis("year")
    description = description_of(maxima, table.name)
    maxima = _mask_missing_codes(maxima, table.name)
    maxima.attrs = description
    return maxima


def _is_year(key: str) -> bool:
    return bool(re.fullmatch(r"(x|y|yr|year)?(1[5-9]\d\d|2[0-4]\d\d|2500)", key))


def _has_years_in_rows(table: Table) -> bool:
    """Return whether years are in the rows, and titles like X2001 are R's names for sites."""
    labels = table.mapped(0, lambda label: _is_year(column_key(label)), bool)
    return not table.keys[0] and not table.keys[1].isdecimal() and bool(labels.all())


def _has_years_in_columns(keys: Sequence[str]) -> bool:
    return keys[0] in ("", *names.ANY_SITE) and all(map(_is_year, keys[1:]))


def _read_years_in_columns(table: Table) -> pd.DataFrame:
    sites = table.site_names(0)
    values = table.readings(range(1, len(table.header)))
    table.check()
    return pd.DataFrame(values.T, index=[int(key[-4:]) for key in table.keys[1:]], columns=sites)


def _read_years_in_rows(table: Table, year: int, value_column: str | None) -> pd.DataFrame:
    if {"month", "day", "date"} & set(table.keys) and value_column is None:
        raise InputError(
            f"{table.name} has the columns {table.titles}, which suggest daily or monthly data. "
            + worded("Use read_daily and block_maxima", "Run 'maxstable maxima' on it first")
            + f"{alternative('name the column of maxima', 'value_column')}."
        )
    # An untitled first column beside the years holds the row numbers that R and pandas write.
    first = 0 if table.header[0] else 1
    columns = [
        column
        for column in range(first, len(table.header))
        if column != year and table.keys[column] not in names.REMARKS
    ]
    if (chosen := table.find((), value_column)) is not None:
        columns = [chosen]
    sites = [table.header[column] for column in columns]
    if not sites or "" in sites:
        raise InputError(f"{table.name} needs a site's name above each column, got {table.titles}.")
    years, values = read_years(table, year), table.readings(columns)
    table.check()
    return pd.DataFrame(values, index=years, columns=sites)


def _read_long(table: Table, year: int, site: int, value_column: str | None) -> pd.DataFrame:
    value = table.find((), value_column)
    if value is None:
        others = [
            column
            for column, key in enumerate(table.keys)
            if column not in (year, site) and key not in _NON_VALUE_KEYS
        ]
        if len(others) != 1:
            raise InputError(
                f"{table.name} has the columns {table.titles}; "
                "keep only that of the maxima "
                f"beside the years and sites{alternative('name it', 'value_column')}."
            )
        value = others[0]
    long = pd.DataFrame({"year": read_years(table, year), "site": table.site_names(site)})
    long["site"] = long["site"].map(names.unify_spellings(long["site"].unique(), table.name))
    long["value"] = table.readings([value])[:, 0]
    table.one_unit()
    conflicting = long.duplicated(["year", "site"]) & ~long.duplicated() & (long["year"] >= 0)
    table.reject(
        conflicting.to_numpy(), value, "to agree with the earlier row for this year and site"
    )
    table.check()
    sites = long["site"].unique()
    check_size(table.name, long["year"].nunique() * len(sites), "cells")
    return long.drop_duplicates().pivot(index="year", columns="site", values="value")[sites]


def read_years(table: Table, column: int) -> Indices:
    """Return a column of years, and note any other cell as a fault."""
    years = table.mapped(column, _parse_year, np.int64)
    table.reject(years < 0, column, "a year, such as 1998 or 1997/98")
    return years


def _parse_year(text: str) -> int:
    """Return the year in a label, or -1. A season that spans New Year takes its final year."""
    if one := _ONE_YEAR.fullmatch(text):
        return int(one[1])
    two = _TWO_YEARS.fullmatch(text)
    return int(two[1]) + 1 if two and str(int(two[1]) + 1).endswith(two[2]) else -1


def _mask_missing_codes(maxima: pd.DataFrame, name: str) -> pd.DataFrame:
    """Set a value such as 9999 to NaN where it is far outside the other values at its site."""
    doubtful = maxima.isin(_POSSIBLE_MISSING_CODES)
    if not doubtful.any(axis=None):
        return maxima
    rest = maxima.mask(doubtful)
    margin = 3 * (rest.max() - rest.min())
    codes = doubtful & (maxima.gt(rest.max() + margin) | maxima.lt(rest.min() - margin))
    if codes.any(axis=None):
        found, sites = np.unique(maxima.to_numpy()[codes]), maxima.columns[codes.any()]
        warn(
            "data.missing-code",
            f"{name} has {listing(found)} at {listing(sites)}, far from every other value; "
            "it was taken as a code for missing.",
            sites,
        )
    return maxima.mask(codes)
