"""Station records from NOAA's Global Historical Climatology Network, Daily (Menne et al. 2012)."""

import os
import re
import time
from collections.abc import Iterable
from pathlib import Path

from sklearn.utils import Bunch

from maxstable._core.blocks import locate
from maxstable._core.findings import warn
from maxstable._core.messages import listing
from maxstable._core.progress import counted, working
from maxstable._core.typing import FilePath
from maxstable.datasets.downloads import download
from maxstable.exceptions import InputError
from maxstable.io.daily.reader import read_daily
from maxstable.io.sites import read_sites

NOAA_URL = "https://www.ncei.noaa.gov/pub/data/ghcn/daily/"

_STATION_LIST = "ghcnd-stations.txt"
_STATION_ID = re.compile(r"[A-Z]{2}[A-Z0-9][\w-]{8}", re.ASCII)
_LOCAL_SUFFIXES = (".dly", ".dly.gz", ".csv", ".csv.gz")
_TIMEOUT_SECONDS = 60
_FRESH_DAYS = 30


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
