"""The two examples of Erhardt and Smith, built from NOAA's daily records."""

from collections.abc import Iterable

from sklearn.utils import Bunch

from maxstable._core.findings import announce, collect_findings
from maxstable._core.typing import FilePath
from maxstable.datasets.ghcn import NOAA_URL, fetch_ghcn
from maxstable.indices.extremes import block_maxima

_PHOENIX = "USW00023183"
# The paper does not list its 39 stations. These are long-running ones in its region, by their
# number in the US cooperative network.
_MIDWEST = """
    054770 130133 131533 132724 134063 134142 134894 141740 143527 143810 143954 144972 145152
    146128 147305 212698 215563 215887 231822 234705 250375 250640 251200 252020 252100 252820
    253175 253185 253365 253630 253735 256040 256135 258395 258480 393029 394037
"""


def fetch_phoenix(data_home: FilePath | None = None, *, base_url: str = NOAA_URL) -> Bunch:
    """Fetch the June to August maxima at Phoenix airport, in °F, from 1933 to 2010.

    As in the paper, a summer counts however few readings it has.

    Parameters
    ----------
    data_home : path, optional
        The folder for the downloaded files, as for `fetch_ghcn`.
    base_url : str
        NOAA's address, or that of a mirror with the same layout.

    Returns
    -------
    Bunch
        ``maxima``, ``sites``, and the ``daily`` readings behind the maxima.

    Examples
    --------
    >>> ms.datasets.fetch_phoenix().maxima.tail()  # doctest: +SKIP
    """
    return _fetch_summer_maxima([_PHOENIX], 1933, 2010, data_home, base_url)


def fetch_midwest(data_home: FilePath | None = None, *, base_url: str = NOAA_URL) -> Bunch:
    """Fetch the June to August maxima at 37 US Midwest stations, in °F, from 1895 to 2009.

    Parameters
    ----------
    data_home : path, optional
        The folder for the downloaded files, as for `fetch_ghcn`.
    base_url : str
        NOAA's address, or that of a mirror with the same layout.

    Returns
    -------
    Bunch
        ``maxima``, ``sites``, and the ``daily`` readings behind the maxima.

    Examples
    --------
    >>> ms.datasets.fetch_midwest().maxima.tail()  # doctest: +SKIP
    """
    stations = [f"USC00{number}" for number in _MIDWEST.split()]
    return _fetch_summer_maxima(stations, 1895, 2009, data_home, base_url)


def _fetch_summer_maxima(
    stations: Iterable[str], first: int, last: int, data_home: FilePath | None, base_url: str
) -> Bunch:
    with collect_findings() as raised:
        records = fetch_ghcn(stations, data_home, units="F", base_url=base_url)
    # Neither warning matters: the examples omit flagged values, and end long before any download.
    ignored = ("data.failed-quality-control", "data.old-download")
    announce(found for found in raised if found.code not in ignored)
    daily = records.daily.loc[str(first) : str(last)]
    return Bunch(
        maxima=block_maxima(daily, ("06-01", "08-31"), min_coverage=0),
        sites=records.sites,
        daily=daily,
    )
