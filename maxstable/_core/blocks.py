"""Validation of input tables: block data (years by sites) and site coordinates."""

from collections.abc import Hashable, Iterable
from typing import Any, Literal, Self

import attrs
import numpy as np
import pandas as pd
from sklearn.utils import check_array

from maxstable._core.messages import listing, nearest_names, quoted
from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError


def site_table(sites: Any) -> pd.DataFrame:
    """Return `sites` as a DataFrame. An array gets rows 0, 1, ... and columns x, y and z."""
    if isinstance(sites, pd.DataFrame):
        refuse_repeats(sites.index, "sites")
        return sites
    needed = "sites must be a DataFrame indexed by site name, or a (K, d) array with d up to 3"
    try:
        points = np.asarray(sites, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{needed}; got {type(sites).__name__}.") from None
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        found = "None" if sites is None else f"shape {points.shape}"
        raise InputError(f"{needed}; got {found}.")
    return pd.DataFrame(points, columns=["x", "y", "z"][: points.shape[1]])


def refuse_repeats(names: pd.Index, where: str) -> None:
    """Raise an error if a site name is repeated."""
    if not names.is_unique:
        repeated = listing(names[names.duplicated()].unique())
        raise InputError(f"{where} lists {repeated} more than once; site names must be distinct.")


def locate(names: Iterable[Hashable], known: pd.Index, where: str) -> Indices:
    """Return the positions of `names` in `known`, or raise an error that suggests similar names."""
    wanted = site_index(names)
    if wanted is known:
        return np.arange(len(known))
    positions = known.to_flat_index().get_indexer(wanted)
    if (positions >= 0).all():
        return positions
    first, *others = wanted[positions < 0].unique()
    also = f" (nor {'is' if len(others) == 1 else 'are'} {listing(others)})" if others else ""
    raise InputError(f"Site {quoted(first)} is not in {where}{also}. {nearest_names(first, known)}")


def are_positions(sites: pd.Index) -> bool:
    """Return whether the labels are just 0, 1, ..., as those of an array are."""
    return bool(sites.equals(pd.RangeIndex(len(sites))))


def site_index(sites: Iterable[Hashable]) -> pd.Index:
    """Return site names as a flat index, even if each name is a tuple."""
    if isinstance(sites, pd.Index):
        return sites.to_flat_index()
    return pd.Index(list(sites), dtype=object, tupleize_cols=False)


def check_degrees(lon: Floats, lat: Floats, names: pd.Index) -> None:
    """Raise an error if a longitude or latitude is out of range. NaN is allowed."""
    outside = (np.abs(lon) > 360) | (np.abs(lat) > 90)
    if outside.any():
        row = outside.argmax()
        fix = (
            "For coordinates in metres or another length, name the columns 'x' and 'y'."
            if ((np.abs(lon) > 90) | (np.abs(lat) > 360)).any()
            else "Are lon and lat swapped?"
        )
        raise InputError(
            f"Site {quoted(names[row])} has lon = {lon[row]:g}, lat = {lat[row]:g}, "
            f"but lat must lie within ±90 degrees and lon within ±360. {fix}"
        )


def unit_vectors(lon: Floats, lat: Floats) -> Floats:
    """Convert degrees to points on the unit sphere, of shape (K, 3)."""
    lon, lat = np.radians(lon), np.radians(lat)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


@attrs.frozen(eq=False)
class Blocks:
    """Validated data, years by sites, with the labels and container type of the input.

    Attributes
    ----------
    values : ndarray of shape (n_blocks, n_sites)
        Finite or NaN. It may share memory with the caller's data: never write to it.
    years, sites : Index
        Row and column labels; positions for an array.
    form : {"frame", "series", "matrix", "vector"}
    """

    values: Floats
    years: pd.Index
    sites: pd.Index
    form: Literal["frame", "series", "matrix", "vector"]

    @property
    def labelled(self) -> bool:
        """Whether the input was a pandas object, with labels of its own."""
        return self.form in ("frame", "series")

    @property
    def has_names(self) -> bool:
        """Whether the caller named the columns."""
        return self.labelled and not (self.form == "series" and self.sites[0] is None)

    def to_frame(self) -> pd.DataFrame:
        """Return a copy as a DataFrame."""
        return pd.DataFrame(self.values, self.years, self.sites, copy=True)

    def matched(self, known: pd.Index, where: str) -> Self:
        """Return the data after checking that every column is a `known` site.

        The columns of an array, and a Series with no name, take the known names by position.
        """
        if self.has_names:
            locate(self.sites, known, where)
            return self
        if len(self.sites) != len(known):
            raise InputError(
                f"X has {len(self.sites)} columns, but there are {len(known)} sites in {where}. "
                "Data without names is matched by position; name the columns to use a subset."
            )
        return attrs.evolve(self, sites=known)

    def like(self, values: Floats) -> Any:
        """Wrap `values`, of the same shape, in the container and labels of the input."""
        if self.form == "frame":
            return pd.DataFrame(values, index=self.years, columns=self.sites)
        if self.form == "series":
            return pd.Series(values[:, 0], index=self.years, name=self.sites[0])
        return values if self.form == "matrix" else values[:, 0]

    def by_block(self, values: Floats, name: str) -> Any:
        """Wrap one value per row: as a Series for labelled input, otherwise as an array."""
        return pd.Series(values, index=self.years, name=name) if self.labelled else values

    def describe(self, row: int, column: int) -> str:
        """Return the site and year of an observation, for use in a message."""
        when = f"year {self.years[row]}" if self.labelled else f"row {row}"
        return f"site {quoted(self.sites[column])}, {when}"


def as_blocks(X: Any) -> Blocks:
    """Validate a DataFrame, Series or array of block extremes, and return it as `Blocks`."""
    if isinstance(X, Blocks):
        return X
    if isinstance(X, pd.Series):
        sites = pd.Index([X.name], dtype=object)
        blocks = Blocks(_as_floats(X.to_frame()), X.index, sites, "series")
    elif isinstance(X, pd.DataFrame):
        refuse_repeats(X.columns, "X")
        blocks = Blocks(_as_floats(X), X.index, X.columns, "frame")
    else:
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float), np.nan)
        array = check_array(X, dtype=np.float64, ensure_2d=False, ensure_all_finite=False)
        values = array.reshape(len(array), -1)
        years, sites = (pd.RangeIndex(size) for size in values.shape)
        blocks = Blocks(values, years, sites, "matrix" if array.ndim == 2 else "vector")
    if blocks.values.size == 0:
        raise InputError(f"X is empty (shape {blocks.values.shape}); it needs years and sites.")
    if np.isinf(blocks.values).any():
        row, column = np.argwhere(np.isinf(blocks.values))[0]
        raise InputError(
            f"X is infinite at {blocks.describe(row, column)}; use NaN for a missing value."
        )
    return blocks


def _as_floats(frame: pd.DataFrame) -> Floats:
    for column, dtype in enumerate(frame.dtypes):
        if dtype.kind in "fiu":
            continue
        cells = frame.iloc[:, column].astype(object).dropna()
        wrong = cells[pd.to_numeric(cells, errors="coerce").isna() | (dtype.kind != "O")]
        if len(wrong):
            raise InputError(
                f"X holds {wrong.iloc[0]!r} at site {quoted(frame.columns[column])}, "
                f"year {wrong.index[0]}; it needs a number, or NaN for a missing value."
            )
    return frame.to_numpy(dtype=float, na_value=np.nan)
