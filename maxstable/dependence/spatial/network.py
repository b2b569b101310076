"""The sites of a process, and how data columns and site names are matched to them."""

from typing import Any, Self

import attrs
import numpy as np
import pandas as pd

from maxstable._core.blocks import Blocks, locate, refuse_repeats, site_table
from maxstable._core.messages import listing, quoted
from maxstable._core.typing import Floats, Indices, Mask
from maxstable.dependence.spatial.geometry import Geometry, coordinate_table
from maxstable.exceptions import InputError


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
