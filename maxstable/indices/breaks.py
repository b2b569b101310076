"""Find the breaks that a station's move leaves in its daily series, and adjust the earlier years.

Each month at a station is compared with the same month at its best-correlated neighbours. The
difference is cut into level segments by the likelihood ratio of the standard normal homogeneity
test (SNHT), for all cuts at once.
"""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from maxstable._core.blocks import locate, site_index
from maxstable._core.findings import warn
from maxstable._core.messages import naming, quoted
from maxstable._core.typing import FilePath, Floats
from maxstable.exceptions import InputError
from maxstable.indices.elements import quantity_of
from maxstable.indices.seasons import checked_days
from maxstable.io.breaks import read_breaks
from maxstable.io.names import match_sites
from maxstable.io.records import DECIMALS

_COVERAGE = 0.8  # The share of its days that a month needs.
_MOST_NEIGHBOURS, _FEWEST_NEIGHBOURS = 16, 3  # With fewer, a break could be a neighbour's.
_LEAST_CORRELATION = 0.25
# In months: what a station must share with a neighbour, the most that measures each side of a
# break, and the least between two breaks.
_LEAST_OVERLAP, _WINDOW, _SHORTEST_SEGMENT = 96, 96, 12
#: SNHT's 5% point is near 11 if the variance is known. Here it is estimated from few years.
_CRITICAL_VALUE = 16.0
_PENALTY = 13.0  # For a cut. Those too weak to report still help to date the others.
#: Sound stations drift apart by less. In °C, points of humidity, and shares of the mean.
_LEAST_SIZE = {"temperature": 0.55, "humidity": 3.0, "speed": 0.05, "precipitation": 0.15}
_SCALED = ("precipitation", "speed")
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@attrs.frozen(eq=False)
class Comparison:
    """A station's monthly anomalies less those of its neighbours.

    Attributes
    ----------
    differences : ndarray
        Months by neighbours.
    series : Series
        The median over the neighbours, which one neighbour's own break hardly moves.
    calm : ndarray
        The same without the weather that the neighbours explain, which dates a break better.
    variance : float
        The variance of a long mean of `calm`, times its months.
    """

    differences: Floats
    series: pd.Series
    calm: Floats
    variance: float

    def steps(self, cuts: Sequence[int]) -> Floats:
        """Return the median of the steps against each neighbour: most of them must show a break."""
        before, after, _ = _sides(self.differences, cuts)
        return _row_medians(after - before)


@attrs.frozen(eq=False)
class StationBreaks:
    """The breaks of one element at one station.

    Attributes
    ----------
    series : Series or None
        Its monthly difference from its neighbours; None if it has too few to be tested.
    table : DataFrame
        Each break's ``date``, and its ``shift`` or ``factor``. It may be empty.
    effect : float
        The largest relative change in an expected payout that adjusting would make, if known.
    """

    site: Hashable
    element: str
    unit: str | None
    series: pd.Series | None
    table: pd.DataFrame
    is_adjusted: bool
    effect: float = np.nan

    @classmethod
    def of(
        cls,
        daily: pd.DataFrame,
        site: Hashable,
        comparison: Comparison | None,
        table: pd.DataFrame,
        *,
        is_adjusted: bool,
    ) -> Self:
        """Describe the breaks in `table`, at one site of `daily`."""
        element, unit = daily.attrs.get("element", ""), daily.attrs.get("units")
        unit = f"°{unit}" if unit in ("C", "F") else unit
        return cls(site, element, unit, comparison and comparison.series, table, is_adjusted)

    @property
    def is_scaled(self) -> bool:
        """Whether the breaks are factors."""
        return "factor" in self.table

    @property
    def title(self) -> str:
        """The element and the station in words."""
        return f"{self.element} at {self.site}"

    def is_large(self, since: int) -> bool:
        """Return whether the breaks from this year on add up to well over the least reported."""
        recent = self.table[self.table["date"].dt.year >= since]
        net = recent["factor"].prod() - 1 if self.is_scaled else recent["shift"].sum()
        return bool(abs(net) >= 1.5 * _least_size(self.element, self.unit))

    def in_words(self, most: int = 4) -> str:
        """List the sizes and dates of the `most` latest breaks, as ``+1.2 °C in June 2019``."""
        sizes = (
            [f"{factor - 1:+.0%}" for factor in self.table["factor"]]
            if self.is_scaled
            else [f"{shift:+g} {self.unit or ''}".rstrip() for shift in self.table["shift"]]
        )
        pairs = zip(sizes, self.table["date"], strict=True)
        words = [f"{size} in {date.month_name()} {date.year}" for size, date in pairs][::-1]
        return ", ".join(words[:most]) + f" and {len(words) - most} earlier" * (len(words) > most)


def breaks_table(stations: Iterable[StationBreaks]) -> pd.DataFrame:
    """Return a row for each break of several elements and stations."""
    rows = [
        row | {"site": own.site, "element": own.element, "adjusted": own.is_adjusted}
        for own in stations
        for row in own.table.to_dict("records")
    ]
    return pd.DataFrame(rows, columns=["site", "element", "date", "shift", "factor", "adjusted"])


@attrs.frozen(eq=False)
class Network:
    """The monthly anomalies of all the stations of one element.

    Attributes
    ----------
    is_scaled : bool
        Whether anomalies are shares of the station's mean and breaks are factors, as for rain.
    least_size : float
        The smallest step in the anomalies that is reported.
    """

    anomalies: pd.DataFrame
    is_scaled: bool
    least_size: float

    @classmethod
    def of(cls, daily: Any) -> Self:
        """Build from a table of dates by sites."""
        if not isinstance(daily, pd.DataFrame):
            raise TypeError(
                f"daily must be a DataFrame, dates by sites; got {type(daily).__name__}."
            )
        quantity = quantity_of(daily.attrs.get("element", ""))
        months = checked_days(daily).resample("MS")
        means = months.mean()
        means = means.where(months.count().ge(_COVERAGE * means.index.days_in_month, axis=0))
        anomalies = means - means.groupby(means.index.month).transform("mean")
        if quantity in _SCALED:
            anomalies /= means.mean()
        least = _least_size(daily.attrs.get("element", ""), daily.attrs.get("units"))
        return cls(anomalies, quantity in _SCALED, least or float(anomalies.std().median()) / 4)

    @property
    def size_name(self) -> str:
        """The title of the column of sizes."""
        return "factor" if self.is_scaled else "shift"

    def compare(self, site: Hashable) -> Comparison | None:
        """Compare a station with its best neighbours, or return None if it has too few."""
        values, own = self.anomalies.to_numpy(), self.anomalies.columns.get_loc(site)
        if len(nearest := _best_neighbours(values, own)) < _FEWEST_NEIGHBOURS:
            return None
        differences = values[:, [own]] - values[:, nearest]
        months = np.isfinite(differences).sum(axis=1) >= _FEWEST_NEIGHBOURS - 1
        if months.sum() < _LEAST_OVERLAP:
            return None
        differences = differences[months]
        # One level for all, so that a neighbour which opens or closes does not move the median.
        for _ in range(2):
            apart = differences - _row_medians(differences)[:, None]
            differences -= np.nansum(apart, axis=0) / np.isfinite(apart).sum(axis=0).clip(min=1)
        median = _row_medians(differences)
        others = np.column_stack([differences - median[:, None], values[months, own] - median])
        calm = median - _explained(median, others)
        series = pd.Series(median, self.anomalies.index[months])
        return Comparison(differences, series, calm, _long_run_variance(calm))

    def search(self, comparison: Comparison) -> pd.DataFrame:
        """Tabulate the ``date``, size and ``statistic`` of a station's breaks, in order."""
        calm = comparison.calm
        cuts = _best_cuts(calm, _PENALTY * comparison.variance)
        while True:
            before, after, weight = (part[:, 0] for part in _sides(calm[:, None], cuts))
            steps, plain_steps = after - before, np.nan_to_num(comparison.steps(cuts))
            statistic = weight * steps**2 / comparison.variance
            # A neighbour's break leaks into `calm`, so the plain differences must show it too.
            sizes = np.minimum(np.abs(steps), 1.25 * plain_steps * np.sign(steps))
            strength = np.minimum(sizes / self.least_size, np.sqrt(statistic / _CRITICAL_VALUE))
            if not cuts or strength.min() >= 1:
                break
            del cuts[int(strength.argmin())]
        dates = comparison.series.index[cuts]
        sizes = self.measure(comparison, dates)
        return pd.DataFrame({"date": dates, self.size_name: sizes, "statistic": statistic.round(1)})

    def measure(self, comparison: Comparison, dates: Any) -> Floats:
        """Return the sizes of breaks at these dates, in order; NaN where a side lacks months."""
        cuts = comparison.series.index.searchsorted(dates)
        if not self.is_scaled:
            return comparison.steps(cuts).round(1)
        before = 1 + _sides(comparison.series.to_numpy()[:, None], cuts)[0][:, 0]
        return (1 + comparison.steps(cuts) / before).round(2)


def _least_size(element: str, unit: str | None) -> float:
    """Return the smallest break that is reported, or 0 for an element of the user's own."""
    return _LEAST_SIZE.get(quantity_of(element) or "", 0) * (1.8 if unit in ("F", "°F") else 1)


def _best_neighbours(values: Floats, own: int) -> Any:
    # Changes from month to month are not spoilt by breaks and trends.
    changes = np.diff(values, axis=0)
    shared = np.isfinite(changes) & np.isfinite(changes[:, [own]])
    x, y = np.where(shared, changes, 0), np.where(shared, changes[:, [own]], 0)
    with np.errstate(all="ignore"):
        correlation = (x * y).sum(axis=0) / np.sqrt((x * x).sum(axis=0) * (y * y).sum(axis=0))
    fit = (shared.sum(axis=0) >= _LEAST_OVERLAP) & (correlation >= _LEAST_CORRELATION)
    fit[own] = False
    return np.flatnonzero(fit)[np.argsort(-correlation[fit], kind="stable")][:_MOST_NEIGHBOURS]


def _row_medians(values: Floats) -> Floats:
    """Return `np.nanmedian` along rows, which is several times slower."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2]) / 2


def _explained(series: Floats, others: Floats) -> Floats:
    """Return the part of a series that follows the swings of `others` about their ten-year means.

    The ridge regression is fitted to changes from month to month, which a break hardly affects.
    """
    known, filled = np.isfinite(others), np.nan_to_num(others)
    total, share = (uniform_filter1d(part, 121, axis=0) for part in (filled, known.astype(float)))
    swings = np.where(known, filled - total / share.clip(min=1e-9), 0)
    changes = np.diff(swings, axis=0)
    gram = changes.T @ changes
    ridge = np.diag(20 * np.diag(gram) / len(series) + 1e-9)
    return swings @ np.linalg.solve(gram + ridge, changes.T @ np.diff(series))


def _long_run_variance(values: Floats) -> float:
    """Return the variance that a long mean has, times its months. Months are not independent.

    It comes from the changes between successive years, whose median a few breaks cannot move.
    """
    years = np.convolve(values, np.ones(12) / 12, "valid")
    from_years = 12 * (np.median(np.abs(years[12:] - years[:-12])) / 0.6745) ** 2 / 2
    from_months = np.mean(np.diff(values) ** 2) / 2
    return float(max(from_years, from_months, 1e-12))


def _best_cuts(values: Floats, penalty: float) -> list[int]:
    """Return the cuts that minimise the sum of squares about level segments, plus their penalty."""
    sums, size = np.append(0, np.cumsum(values)), len(values)
    best, previous = np.append(0, np.full(size, -np.inf)), np.zeros(size + 1, dtype=int)
    # Dynamic programming. Ends that are too close to follow each other are solved together.
    for first in range(_SHORTEST_SEGMENT, size + 1, _SHORTEST_SEGMENT):
        ends = np.arange(first, min(first + _SHORTEST_SEGMENT, size + 1))
        lengths = ends[:, None] - np.arange(first)
        gains = best[:first] + (sums[ends, None] - sums[:first]) ** 2 / lengths - penalty
        gains[lengths < _SHORTEST_SEGMENT] = -np.inf
        best[ends], previous[ends] = gains.max(axis=1), gains.argmax(axis=1)
    cuts = [size]
    while cuts[0]:
        cuts.insert(0, int(previous[cuts[0]]))
    return cuts[1:-1]


def _sides(values: Floats, cuts: Sequence[int]) -> tuple[Floats, Floats, Floats]:
    """Return the means before and after each cut, and the weight of their difference in SNHT.

    Each is cuts by the columns of `values`, with NaN where a side lacks half its months.
    """
    edges = np.array([0, *cuts, len(values)])
    at = edges[1:-1]
    first, last = np.maximum(edges[:-2], at - _WINDOW), np.minimum(edges[2:], at + _WINDOW)
    sums, counts = (
        np.vstack([np.zeros(values.shape[1]), part.cumsum(axis=0)])
        for part in (np.nan_to_num(values), np.isfinite(values))
    )
    m, n = (
        np.where(own >= np.maximum(span, _SHORTEST_SEGMENT)[:, None] / 2, own, np.nan)
        for own, span in [
            (counts[at] - counts[first], at - first),
            (counts[last] - counts[at], last - at),
        ]
    )
    return (sums[at] - sums[first]) / m, (sums[last] - sums[at]) / n, m * n / (m + n)


def find_breaks(daily: pd.DataFrame, sites: Iterable[Hashable] | None = None) -> pd.DataFrame:
    """Find the dates at which a station shifted against its neighbours, as it does when it moves.

    The neighbours are the other columns whose months correlate best with it. A station needs
    three, with eight years in common; one that lacks them is not tested, with a warning.

    Parameters
    ----------
    daily : DataFrame
        One element's observations, dates by sites, as `read_daily` gives them.
    sites : list, optional
        The stations to test; by default all.

    Returns
    -------
    DataFrame
        A row for each break, with its ``site``, its ``date`` to the month, and SNHT's
        ``statistic``. Its size is ``shift``, the later level less the earlier; for rain and wind
        it is ``factor``, the later level over the earlier.

    Examples
    --------
    >>> days, rng = pd.date_range("1990", "2024-12-31"), np.random.default_rng(0)
    >>> weather = rng.normal(20, 4, (len(days), 1)) + rng.normal(0, 0.5, (len(days), 5))
    >>> daily = pd.DataFrame(weather, days, list("ABCDE"))
    >>> daily.loc["2019-06":, "A"] += 2
    >>> (found,) = ms.find_breaks(daily).itertuples()
    >>> found.site, f"{found.date:%Y-%m}", round(found.shift, 1)
    ('A', '2019-06', 2.0)
    """
    network = Network.of(daily)
    names = daily.columns if sites is None else [sites] if isinstance(sites, str) else list(sites)
    locate(names, daily.columns, "daily")
    comparisons = {site: network.compare(site) for site in names}
    if untested := [site for site, own in comparisons.items() if own is None]:
        warn(
            "data.breaks-not-tested",
            f"There are too few correlated neighbours to test {naming(site_index(untested))} for "
            "breaks.",
            untested,
        )
    found = [network.search(own).assign(site=site) for site, own in comparisons.items() if own]
    columns = ["site", "date", network.size_name, "statistic"]
    if not found:
        return pd.DataFrame(columns=columns).astype({"date": "datetime64[s]"})
    return pd.concat(found, ignore_index=True)[columns]


def adjust_breaks(daily: pd.DataFrame, breaks: pd.DataFrame | FilePath) -> pd.DataFrame:
    """Move the days before each break to the level that the station has now.

    A break has one size for all seasons. The adjusted days keep the resolution of the data: a
    shift of 1.4 in whole degrees adds 1 to three days in five, and 2 to the others.

    Parameters
    ----------
    daily : DataFrame
        One element's observations, dates by sites, as `read_daily` gives them.
    breaks : DataFrame or path
        The result of `find_breaks`, or a table with the columns ``site`` and ``date``, the first
        day at the new place. Where it gives no ``shift`` or ``factor``, the size is estimated from
        the neighbours. Rows whose ``element`` is another are skipped.

    Returns
    -------
    DataFrame
        A copy of `daily`, with the same values from each station's last break on.

    Examples
    --------
    >>> daily = pd.DataFrame({"A": [30.0, 31.0, 33.0]}, pd.date_range("2019-06-01", periods=3))
    >>> moves = pd.DataFrame({"site": ["A"], "date": ["2019-06-03"], "shift": [2.0]})
    >>> ms.adjust_breaks(daily, moves)["A"].tolist()
    [32.0, 33.0, 33.0]
    """
    given = with_sizes(Network.of(daily), read_breaks(breaks), daily.attrs.get("element"))
    by_site = given.groupby("site", sort=False)
    return adjusted(
        daily, [StationBreaks.of(daily, site, None, own, is_adjusted=True) for site, own in by_site]
    )


def with_sizes(network: Network, breaks: pd.DataFrame, element: str | None) -> pd.DataFrame:
    """Return an element's rows of `read_breaks`, in order, estimating the sizes that they lack."""
    sites, name = network.anomalies.columns, network.size_name
    own = breaks[breaks["element"].isin(["", element]) | (element is None)].sort_values("date")
    own["site"] = match_sites(own["site"], sites, "the breaks")
    locate(own["site"].unique(), sites, "the daily data")
    if own[other := "shift" if network.is_scaled else "factor"].notna().any():
        raise InputError(f"A break in {element or 'these data'} has a {name}, and no {other}.")
    if len(repeated := own[own.duplicated(["site", "date"])]):
        raise InputError(f"The breaks list one at {quoted(repeated['site'].iat[0])} twice.")
    for site, rows in own.groupby("site", sort=False):
        sizes = rows[name]
        if sizes.isna().any() and (comparison := network.compare(site)):
            sizes = sizes.fillna(pd.Series(network.measure(comparison, rows["date"]), rows.index))
        if sizes.isna().any():
            raise InputError(
                f"The break at {quoted(site)} on {rows['date'][sizes.isna()].iat[0]:%Y-%m-%d} "
                f"cannot be measured: that needs {_FEWEST_NEIGHBOURS} correlated neighbours, and "
                f"six months of data on each side. Give its size in a column {name!r}."
            )
        own.loc[rows.index, name] = sizes
    return own[["site", "date", name]]


def adjusted(daily: pd.DataFrame, stations: Iterable[StationBreaks]) -> pd.DataFrame:
    """Return a copy of `daily` that is adjusted for breaks whose sizes are all known."""
    result, dates = daily.astype(float), daily.index.tz_localize(None)
    for site, rows in ((own.site, own.table) for own in stations if len(own.table)):
        observed = result[site].to_numpy()
        values = observed.copy()
        for row in rows.to_dict("records"):
            earlier = dates < row["date"]
            values[earlier] = values[earlier] * row.get("factor", 1) + row.get("shift", 0)
        if quantity_of(daily.attrs.get("element", "")) == "humidity":
            values = np.minimum(values, np.fmax(observed, 100))
        result[site] = _at_resolution_of(observed, values)
    return result


def _at_resolution_of(observed: Floats, values: Floats) -> Floats:
    """Round up or down in turn, so that a price still allows for the rounding of the data."""
    for step in 1, 0.1, 0.01:
        if not ((observed / step).round(6) % 1 > 0).any():
            turns = np.arange(len(values)) * _GOLDEN_RATIO % 1
            return (np.floor((values / step).round(6) + turns) * step).round(DECIMALS)
    return values
