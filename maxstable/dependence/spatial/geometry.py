"""Where sites are, and the lags between them."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import check_degrees, site_table, unit_vectors
from maxstable._core.findings import warn
from maxstable._core.messages import listing, quoted
from maxstable._core.typing import Floats, Indices
from maxstable.exceptions import InputError

EARTH_RADIUS = 6371.0088
#: At this many km from its centre the local plane stretches distances by 5%.
_MAX_PLANE_RADIUS = 3500.0


def coordinate_table(sites: Any) -> pd.DataFrame:
    """Return the coordinates in `sites`: ``x`` and ``y`` if present, else ``lon`` and ``lat``."""
    table = site_table(sites)
    if not isinstance(sites, pd.DataFrame):
        return table
    for columns in (["x", "y"], ["lon", "lat"]):
        if set(columns) <= set(present := table.columns.tolist()):
            return table.copy() if present == columns else table[columns]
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
            self.points = EARTH_RADIUS * unit_vectors(lon % 360, lat)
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
