"""Download NOAA's GHCN-Daily stations (Menne et al. 2012), and the paper's two examples."""

import math
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from sklearn.utils import Bunch

from maxstable._core.blocks import locate
from maxstable._core.findings import announce, collect_findings, warn
from maxstable._core.messages import listing
from maxstable._core.progress import counted, working
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.indices.blocks import block_maxima
from maxstable.io.daily import read_daily
from maxstable.io.files import TooLargeError, check_size
from maxstable.io.sites import read_sites

_RETRIES = 3
_CHUNK_BYTES = 2**16
_RETRY_STATUSES = (408, 429)  # A timeout, and too many requests.

NOAA_URL = "https://www.ncei.noaa.gov/pub/data/ghcn/daily/"

_STATION_LIST = "ghcnd-stations.txt"
_STATION_ID = re.compile(r"[A-Z]{2}[A-Z0-9][\w-]{8}", re.ASCII)
_LOCAL_SUFFIXES = (".dly", ".dly.gz", ".csv", ".csv.gz")
_TIMEOUT_SECONDS = 60
_FRESH_DAYS = 30  # An older cached file gets a warning.

_PHOENIX = "USW00023183"
# The paper does not list its 39 stations. These are long-running ones in its region, by their
# number in the US cooperative network.
_MIDWEST = """
    054770 130133 131533 132724 134063 134142 134894 141740 143527 143810 143954 144972 145152
    146128 147305 212698 215563 215887 231822 234705 250375 250640 251200 252020 252100 252820
    253175 253185 253365 253630 253735 256040 256135 258395 258480 393029 394037
"""


@working("Downloading")
def fetch_ghcn(
    stations: str | Iterable[str],
    data_home: FilePath | None = None,
    *,
    element: str = "TMAX",
    units: str | None = None,
    base_url: str = NOAA_URL,
    refresh: bool = False,
) -> Bunch:
    """Download and cache the daily data and coordinates of GHCN-Daily stations.

    A file that is already in the folder is reused, with a warning if it is over 30 days old.

    Parameters
    ----------
    stations : str or list of str
        Identifiers, such as ``"USW00023183"``.
    data_home : path, optional
        The folder for the files, or the parent of one named ``ghcn``. By default, the environment
        variable ``MAXSTABLE_DATA``, or else the user's cache folder.
    element : {"TMAX", "TMIN", "PRCP", "WSFG", "WSF5"}
        The weather element to read, as for `read_daily`.
    units : str, optional
        The unit of the result, as for `read_daily`. By default it is °C, mm or m/s.
    base_url : str
        NOAA's address, or that of a mirror with the same layout.
    refresh : bool
        Download the files again. Each replaces the old one only once it is complete.

    Returns
    -------
    Bunch
        ``daily``, as from `read_daily`, and ``sites``, as from `read_sites`.

    Examples
    --------
    >>> ms.datasets.fetch_ghcn(["USW00023183"], units="F").daily.tail()  # doctest: +SKIP
    """
    wanted = _check_station_ids(stations)
    folder = _cache_folder(data_home)
    listed = _cached_or_downloaded(_STATION_LIST, [".txt"], folder, base_url, refresh)
    known = read_sites(listed)
    sites = known.iloc[locate(wanted, known.index, str(listed))]

    files = {
        name: _cached_or_downloaded(f"all/{name}.dly", _LOCAL_SUFFIXES, folder, base_url, refresh)
        for name in counted(wanted, "GHCN-Daily stations")
    }
    _warn_of_old_copies(files)
    daily = read_daily(list(files.values()), element, units)
    return Bunch(daily=daily.reindex(columns=wanted), sites=sites)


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


def download(url: str, folder: Path, is_complete: Callable[[bytes], bool], timeout: float) -> Path:
    """Download `url` into `folder` under its own name, replacing any old copy. Return the path."""
    import pooch

    target, draft = folder / url.rpartition("/")[2], f".{uuid.uuid4().hex}.part"
    cache = pooch.create(
        folder, "", registry={draft: None}, urls={draft: url}, retry_if_failed=_RETRIES
    )
    try:
        fetched = cache.fetch(draft, downloader=partial(_transfer, is_complete, timeout))
    except (OSError, InputError) as error:
        raise OSError(
            f"Cannot download {url} ({error}). To work offline, put {target.name} in {folder}."
        ) from error
    return Path(fetched).replace(target)


def _transfer(
    is_complete: Callable[[bytes], bool], timeout: float, url: str, path: str, _: object
) -> None:
    """Try the download once. Pooch retries only after a ValueError or an error from requests."""
    import requests

    with requests.get(url, timeout=timeout, stream=True) as response:
        status, headers = response.status_code, response.headers
        if 400 <= status < 500 and status not in _RETRY_STATUSES:
            raise OSError(f"{status} {response.reason}")
        response.raise_for_status()
        length = int(headers.get("Content-Length", -1))
        if length < 0 and "chunked" not in headers.get("Transfer-Encoding", "").lower():
            raise OSError("the server gives no length, so a transfer cut short would pass unseen")
        _check_download_size(length)
        content, chunks = bytearray(), response.iter_content(_CHUNK_BYTES)
        for chunk in counted(chunks, url.rpartition("/")[2], math.ceil(length / _CHUNK_BYTES)):
            content += chunk
            _check_download_size(len(content))
        if status != 200 or response.raw.tell() < length or not is_complete(bytes(content)):
            raise InputError("what came is not the whole file")
    Path(path).unlink(missing_ok=True)  # Pooch's temporary file is private; obey the umask.
    Path(path).write_bytes(content)


def _check_download_size(size: int) -> None:
    try:
        check_size("It", size, "bytes")
    except TooLargeError as error:
        raise OSError(str(error)) from None


def _check_station_ids(stations: str | Iterable[str]) -> list[str]:
    wanted = list(dict.fromkeys([stations] if isinstance(stations, str) else stations))
    wrong = [name for name in wanted if not (isinstance(name, str) and _STATION_ID.fullmatch(name))]
    if wrong or not wanted:
        raise InputError(
            "stations must be GHCN identifiers of 11 characters, such as 'USW00023183'; "
            f"got {listing(wrong) or 'none'}."
        )
    return wanted


def _cache_folder(data_home: FilePath | None) -> Path:
    home = data_home or os.environ.get("MAXSTABLE_DATA")
    if not home:
        import pooch

        home = pooch.os_cache("maxstable")
    home = Path(home).expanduser()
    return home / "ghcn" if (home / "ghcn").is_dir() else home


def _cached_or_downloaded(
    address: str, suffixes: Iterable[str], folder: Path, base_url: str, refresh: bool
) -> Path:
    """Return the cached copy of a file, with any of these suffixes, or else download it."""
    copies = (folder / (Path(address).stem + suffix) for suffix in suffixes)
    found = None if refresh else next(filter(Path.is_file, copies), None)
    return found or download(
        f"{base_url.rstrip('/')}/{address}", folder, _is_complete_ghcn_file, _TIMEOUT_SECONDS
    )


def _is_complete_ghcn_file(content: bytes) -> bool:
    # A proxy's error page can arrive as a success.
    return bool(_STATION_ID.match(content[:11].decode("latin-1"))) and content.endswith(b"\n")


def _warn_of_old_copies(files: dict[str, Path]) -> None:
    ages = {name: (time.time() - path.stat().st_mtime) // 86_400 for name, path in files.items()}
    if old := [name for name, days in ages.items() if days > _FRESH_DAYS]:
        warn(
            "data.old-download",
            f"The files of {listing(old)} are up to {max(ages.values()):,.0f} days old, and lack "
            "the readings and corrections since.",
            old,
            "Pass refresh=True to download them again.",
            days=max(ages.values()),
        )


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
