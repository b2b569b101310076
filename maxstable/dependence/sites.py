"""The sites of a process: coordinates, lags, names, and the pairs of a likelihood."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from maxstable._core.blocks import (
    Blocks,
    check_degrees,
    locate,
    refuse_repeats,
    site_table,
    unit_vectors,
)
from maxstable._core.findings import warn
from maxstable._core.messages import check_number, listing, quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.exceptions import InputError

_EARTH_RADIUS_KM = 6371.0088
#: At this many km from its centre the local plane stretches distances by 5%.
_MAX_PLANE_RADIUS = 3500.0

PairWeights: TypeAlias = Callable[[Floats], Any] | pd.DataFrame | None


def coordinate_table(sites: Any) -> pd.DataFrame:
    """Return the coordinates in `sites`: ``x`` and ``y`` if present, else ``lon`` and ``lat``."""
    table = site_table(sites)
    if not isinstance(sites, pd.DataFrame):
        return table
    for columns in (["x", "y"], ["lon", "lat"]):
        if set(columns) <= set(present := table.columns.tolist()):
            return table.take([present.index(column) for column in columns], axis=1)
    raise InputError(
        f"sites needs the columns 'x' and 'y', or 'lon' and 'lat'; it has {listing(table.columns)}."
    )


class Geometry:
    """Sites as points: in the user's own space, or on the globe in km.

    Parameters
    ----------
    places : DataFrame
        Rows of a `coordinate_table`.
    centre : ndarray, optional
        On the globe, the unit vector at which the local plane touches it; by default the
        middle of these sites.
    """

    def __init__(self, places: pd.DataFrame, centre: Floats | None = None) -> None:
        self._places, self.names = places, places.index
        self.on_globe = "lon" in places.columns
        self.points = _finite_coordinates(places)
        self.centre = centre
        if self.on_globe:
            lon, lat = self.points.T
            check_degrees(lon, lat, self.names)
            # Wrapped, so that -100 and 260 give the very same point.
            self.points = _EARTH_RADIUS_KM * unit_vectors(lon % 360, lat)
            if centre is None:
                total = self.points.sum(axis=0)
                self.centre = total / max(float(np.linalg.norm(total)), 1e-300)

    @property
    def dimension(self) -> int:
        """The number of directions in which an offset is measured."""
        return 2 if self.on_globe else self.points.shape[1]

    @cached_property
    def plane(self) -> Floats:
        """Coordinates for offsets; on the globe, km east and north (azimuthal equidistant)."""
        if not self.on_globe:
            return self.points
        assert self.centre is not None
        longitude = np.arctan2(self.centre[1], self.centre[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        flat = self.points @ np.column_stack([east, np.cross(self.centre, east)])
        angle = np.arctan2(np.linalg.norm(flat, axis=1), self.points @ self.centre)
        return flat / np.sinc(angle / np.pi)[:, None]

    def take(self, some: Indices) -> "Geometry":
        """Some of the sites, in the same plane."""
        return Geometry(self._places.iloc[some], self.centre)

    def warn_if_plane_distorts(self) -> None:
        """Warn if the sites are too far apart to project onto one plane."""
        reach = np.linalg.norm(self.plane, axis=1)
        if self.on_globe and reach.max() > _MAX_PLANE_RADIUS:
            warn(
                "fit.plane-distorts",
                f"Site {quoted(self.names[reach.argmax()])} is {reach.max():,.0f} km from the "
                "middle of the sites, where the plane of an anisotropic model stretches "
                "distances by over 5%. Use an isotropic model, or a smaller region.",
                [self.names[reach.argmax()]],
            )

    def lags(self, first: Indices, second: Indices, anisotropic: bool) -> "Lags":
        """Return the lags between sites by position, in the projected plane if `anisotropic`."""
        points = self.plane if anisotropic else self.points
        offsets = [axis[second] - axis[first] for axis in points.T]
        return Lags.from_offsets(offsets, distinct=np.not_equal(first, second))


@attrs.frozen(eq=False)
class Lags:
    """The distances and offsets between the two sites of some pairs.

    Attributes
    ----------
    offsets : list of ndarray
        One array for each axis.
    distinct : ndarray of bool
        False where a site is paired with itself. A nugget applies to distinct sites, even if they
        have the same coordinates.
    """

    distance: Floats
    offsets: list[Floats]
    distinct: Any

    @classmethod
    def from_offsets(cls, offsets: list[Floats], distinct: Any) -> Self:
        """Return lags whose distance is the length of the offset."""
        return cls(np.sqrt(sum(axis * axis for axis in offsets)), offsets, distinct)


def _finite_coordinates(places: pd.DataFrame) -> Floats:
    try:
        points = places.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        points = places.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float)
    if not np.isfinite(points).all():
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise InputError(
            f"Site {quoted(places.index[row])} has {places.columns[column]} = "
            f"{quoted(places.iloc[row, column])}; a coordinate must be a finite number."
        )
    return points


@attrs.frozen(eq=False)
class Network:
    """Sites and their coordinates.

    Attributes
    ----------
    places : DataFrame or None
        The coordinates of every known site. None if location does not matter: any name is accepted.
    sites : Index or None
        The default sites: those of the fitted data, or all sites before a fit.
    named : bool
        Whether the labels are names, and not just positions.
    centre : ndarray or None
        Where the local plane touches the globe. It is fixed, so anisotropy keeps its meaning.
    by_position : bool
        Whether the data came without names, so that a margin knows the sites by position only.
    """

    places: pd.DataFrame | None
    sites: pd.Index | None
    named: bool
    centre: Floats | None = None
    by_position: bool = False

    @classmethod
    def given(cls, sites: Any) -> Self:
        """Return the network of a ``sites`` argument."""
        places = coordinate_table(sites)
        return cls(places, places.index, named=isinstance(sites, pd.DataFrame))

    def fitted_to(self, blocks: Blocks) -> "Network":
        """Return the network with the data's sites as its default, and centred on them."""
        used = self._places_of(self.columns_of(blocks))
        sites = blocks.sites if blocks.labelled else used.index
        places = self.places
        if places is not None:
            places = places.copy() if self.named else places.set_axis(sites)
        named = self.named or blocks.labelled
        return Network(places, sites, named, Geometry(used).centre, not blocks.labelled)

    def columns_of(self, blocks: Blocks) -> pd.Index:
        """Return the site of each data column: by name if both have names, else by position."""
        if self.sites is None or (blocks.labelled and self.named):
            return blocks.sites
        if len(blocks.sites) != len(self.sites):
            raise InputError(
                f"X has {len(blocks.sites)} columns, but the process has {len(self.sites)} sites. "
                "Unless X and sites are both DataFrames, they are matched by position."
            )
        return self.sites

    def geometry(self, sites: Any = None) -> Geometry:
        """Return the geometry of the default sites, of named sites, or of new coordinates."""
        return self._geometry_of(self._places_for(sites))

    def geometry_with(self, sites: Any, others: pd.Index) -> tuple[Geometry, Indices]:
        """Return the `geometry` of `sites` extended by `others`, and the positions of `others`.

        A site given by coordinates counts as one of `others` if its name and coordinates both
        match.
        """
        places, named = self._places_for(sites), self._places_of(others)
        positions = places.index.get_indexer(others)
        absent = (positions < 0) | (places.to_numpy()[positions] != named.to_numpy()).any(axis=1)
        positions[absent] = len(places) + np.arange(absent.sum())
        return self._geometry_of(pd.concat([places, named[absent]])), positions

    def _places_for(self, sites: Any) -> pd.DataFrame:
        sites = self.sites if sites is None else sites
        if sites is None:
            raise InputError("The process does not know its sites; pass sites, or call fit.")
        if np.ndim(sites) and not len(sites):
            raise InputError("sites is empty; it needs at least one site.")
        if is_list_of_names(sites):
            return self._places_of(self._names(sites))
        if self.places is None:
            return self._places_of(site_table(sites).index)
        return _in_coordinates(sites, self.places.columns)

    def _geometry_of(self, places: pd.DataFrame) -> Geometry:
        if self.centre is None and self.places is not None and "lon" in self.places:
            return Geometry(places, Geometry(self.places.dropna()).centre)
        return Geometry(places, self.centre)

    def knows(self, labels: pd.Index) -> Mask:
        """Return a mask of the margin's sites that have coordinates."""
        if self.places is None:
            return np.ones(len(labels), dtype=bool)
        return self.from_margin(labels).isin(self.places.index)

    def from_margin(self, labels: pd.Index) -> pd.Index:
        """Convert the labels of a margin fitted to the same data to this network's site names."""
        if not self.by_position or self.sites is None or labels.dtype.kind not in "iu":
            return labels
        is_position = (labels >= 0) & (labels < len(self.sites))
        for label in labels[is_position & labels.isin(self.sites)]:
            if self.sites[label] != label:
                raise InputError(
                    f"Site {label} is ambiguous: X had no column names, and its column {label} is "
                    f"the site named {quoted(self.sites[label])}, while another is named {label}. "
                    "Fit to a DataFrame whose columns are the site names."
                )
        return self.sites[labels] if is_position.all() else labels

    def _names(self, sites: Any) -> pd.Index:
        names = sites if isinstance(sites, pd.Index) else pd.Index(sites)
        refuse_repeats(names, "sites")
        if names.dtype.kind == "f" and self.sites is not None and self.sites.dtype.kind != "f":
            raise InputError(
                f"A flat list of sites holds names, and {listing(names)} look like coordinates. "
                "Give new sites as an array of shape (K, d)."
            )
        return names

    def _places_of(self, names: pd.Index) -> pd.DataFrame:
        if self.places is None:
            # Any coordinates will do, so long as they differ.
            return pd.DataFrame({"x": np.arange(len(names), dtype=float)}, index=names)
        if names.equals(self.places.index):
            return self.places
        return self.places.iloc[locate(names, self.places.index, "sites")]


def is_list_of_names(sites: Any) -> bool:
    """Return whether sites are given by name, and not by their coordinates."""
    return np.ndim(sites) == 1


def _in_coordinates(sites: Any, axes: pd.Index) -> pd.DataFrame:
    if isinstance(sites, pd.DataFrame) and set(axes) <= set(sites.columns):
        return coordinate_table(sites[axes])
    new = coordinate_table(sites)
    if isinstance(sites, pd.DataFrame) or new.shape[1] != len(axes):
        raise InputError(
            f"The new sites have the coordinates {listing(new.columns)}, but the process is on "
            f"{listing(axes)}."
        )
    return new.set_axis(axes, axis=1)


@attrs.frozen(eq=False)
class Pairs:
    """Pairs of sites by position, ``first < second``, with their distances and weights.

    `choose_pairs` returns them sorted by `first`.
    """

    first: Indices
    second: Indices
    distance: Floats
    weight: Floats

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, which: Any) -> Self:
        return type(self)(
            self.first[which], self.second[which], self.distance[which], self.weight[which]
        )

    def split(self, size: int) -> list[Self]:
        """Split into consecutive chunks of about equal length, none longer than `size`."""
        count = max(-(-len(self) // max(size, 1)), 1)
        return [self[k * len(self) // count : (k + 1) * len(self) // count] for k in range(count)]

    def thinned(self, count: int) -> Self:
        """Return about `count` pairs, spread evenly over the distances, the nearest first."""
        pool = self[:: max(len(self) // (16 * count), 1)]
        count = min(count, len(pool))
        ranks = ((np.arange(count) + 0.5) * len(pool) / count).astype(int)
        return pool[np.argsort(pool.distance, kind="stable")[ranks]]

    def sampled(self, count: int) -> Self:
        """Return about `count` pairs, weighted to represent all; near ones are favoured.

        Near pairs carry the most information.
        """
        nearest_first = np.argsort(self.distance, kind="stable")
        odds = np.arange(1, len(self) + 1) ** -0.5
        chance = np.minimum(count * odds / odds.sum(), 1)
        taken = np.diff(np.round(np.cumsum(chance)), prepend=0) > 0
        sample = self[nearest_first[taken]]
        return attrs.evolve(sample, weight=sample.weight / chance[taken] * (count / len(self)))

    def multiplicity(self, observed: Mask) -> Floats:
        """Return, for each year and site, the total weight of the observed pairs it is in."""
        size = observed.shape[1]
        links = coo_array((self.weight, (self.first, self.second)), shape=(size, size))
        present = observed.T.astype(float)
        return (present * (links @ present + links.T @ present)).T

    def digest(self) -> str:
        """Return a hash of the pairs and weights. Likelihoods are comparable only if it agrees."""
        checksum = hashlib.sha256()
        for values in (self.first, self.second, self.weight):
            checksum.update(np.ascontiguousarray(values).data)
        return checksum.hexdigest()

    def describe(self, names: pd.Index, most: int = 4) -> str:
        """Name the first few pairs, for a message."""
        shown = zip(names[self.first[:most]], names[self.second[:most]], strict=True)
        rest = f"; and {len(self) - most} more pairs" if len(self) > most else ""
        return "; ".join(f"{quoted(one)} and {quoted(other)}" for one, other in shown) + rest


def choose_pairs(
    geometry: Geometry, max_distance: float | None = None, weights: PairWeights = None
) -> Pairs:
    """Return the pairs within `max_distance` with a positive weight, the largest scaled to 1."""
    if max_distance is None:
        first, second = np.triu_indices(len(geometry.names), 1)
    else:
        reach = check_number("max_distance", max_distance, lower=0)
        # Slightly widened, so that rounding does not drop some grid pairs exactly at the limit.
        found = KDTree(geometry.points).query_pairs(reach * (1 + 1e-12), output_type="ndarray")
        first, second = found[np.lexsort(found.T[::-1])].T
    first, second = first.astype(np.int32), second.astype(np.int32)
    distance = geometry.lags(first, second, anisotropic=False).distance
    pairs = Pairs(first, second, distance, np.broadcast_to(1.0, distance.shape))
    if weights is None:
        return pairs
    pairs = attrs.evolve(pairs, weight=_evaluate_weights(weights, pairs, geometry.names))
    wrong = ~(np.isfinite(pairs.weight) & (pairs.weight >= 0))
    if wrong.any():
        pairs = pairs[wrong]
        raise InputError(
            f"pair_weights gives {pairs.weight[0]:g} for {pairs.describe(geometry.names, 1)}; "
            "a weight must be finite and not negative."
        )
    pairs = pairs[pairs.weight > 0]
    return attrs.evolve(pairs, weight=pairs.weight / pairs.weight.max(initial=0))


def _evaluate_weights(weights: Any, pairs: Pairs, names: pd.Index) -> Floats:
    if isinstance(weights, pd.DataFrame):
        rows = locate(names, weights.index, "the index of pair_weights")
        columns = locate(names, weights.columns, "the columns of pair_weights")
        matrix = weights.to_numpy(dtype=float)[np.ix_(rows, columns)]
        if not np.allclose(matrix, matrix.T, atol=0, equal_nan=True):
            raise InputError("pair_weights must be symmetric: a pair has one weight.")
        return matrix[pairs.first, pairs.second]
    if callable(weights):
        values = np.asarray(weights(pairs.distance.copy()), dtype=float)
        if values.shape not in ((), (len(pairs),)):
            raise InputError(
                f"pair_weights returned shape {values.shape} for {len(pairs)} distances; it must "
                "give one weight for each."
            )
        return np.broadcast_to(values, len(pairs))
    raise TypeError(
        "pair_weights must be a function of distance, or a DataFrame of sites by sites; "
        f"got {type(weights).__name__}."
    )
