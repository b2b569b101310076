"""Type aliases."""

from collections.abc import Collection, Hashable, Mapping
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
At: TypeAlias = float | Mapping[str, float] | None
FilePath: TypeAlias = str | PathLike[str]


#: Block extremes or daily observations: a column per site, or a single site's values.
Data: TypeAlias = pd.DataFrame | pd.Series | ArrayLike
#: A result in the form of the input: labelled if the input was.
Labelled: TypeAlias = pd.DataFrame | pd.Series | Floats
#: Coordinates: a table indexed by site name, or an array with a row a site.
Coordinates: TypeAlias = pd.DataFrame | ArrayLike
#: Site names, or a table of new sites with their covariates.
Sites: TypeAlias = Collection[Hashable] | pd.DataFrame
