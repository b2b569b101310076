"""Station records from NOAA's Global Historical Climatology Network, Daily (Menne et al. 2012)."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sklearn.utils import Bunch

from maxstable._core.messages import listing
from maxstable._core.parallel import parallel_map
from maxstable._core.sites import locate
from maxstable._core.typing import FilePath
from maxstable.exceptions import InputError
from maxstable.io import read_daily, read_sites
from maxstable.io.limits import check_size

NOAA_URL = "https://www.ncei.noaa.gov/pub/data/ghcn/daily/"

_STATION_LIST = "ghcnd-stations.txt"
_STATION_ID = re.compile(r"[A-Z]{2}[A-Z0-9][\w-]{8}", re.ASCII)
_LOCAL_SUFFIXES = (".dly", ".dly.gz", ".csv", ".csv.gz")
_TIMEOUT_SECONDS = 60
_RETRIES = 3


def fetch_ghcn(
    stations: str | Iterable[str],
    data_home: FilePath | None = None,
    *,
    element: str = "TMAX",
    units: str | None = None,
    base_url: str = NOAA_URL,
) -> Bunch:
    """Daily records and coordinates of GHCN-Daily stations, downloaded once.

    A file that is already in the folder is used as it is; delete it to get a newer one.

    Parameters
    ----------
    stations : str or list of str
        Identifiers, such as ``"USW00023183"``.
    data_home : path, optional
        The folder for the files, or the parent of one named ``ghcn``. By default, the environment
        variable ``MAXSTABLE_DATA``, or else the user's cache folder.
    element, units
        As for `read_daily`.
    base_url : str
        NOAA's address, or that of a mirror with the same layout.

    Returns
    -------
    Bunch
        ``daily``, as from `read_daily`, and ``sites``, as from `read_sites`.

    Examples
    --------
    >>> ms.datasets.fetch_ghcn(["USW00023183"], units="F").daily.tail()  # doctest: +SKIP
    """
    wanted = _identifiers(stations)
    folder = _folder(data_home)
    if not (folder / _STATION_LIST).is_file():
        _download(base_url, _STATION_LIST, folder)
    known = read_sites(folder / _STATION_LIST)
    sites = known.iloc[locate(wanted, known.index, str(folder / _STATION_LIST))]

    tasks = [(station, folder, base_url) for station in wanted]
    files = list(parallel_map(_station_file, tasks, n_jobs=1, progress="GHCN-Daily stations"))
    return Bunch(daily=read_daily(files, element, units).reindex(columns=wanted), sites=sites)


def _identifiers(stations: str | Iterable[str]) -> list[str]:
    wanted = list(dict.fromkeys([stations] if isinstance(stations, str) else stations))
    wrong = [name for name in wanted if not (isinstance(name, str) and _STATION_ID.fullmatch(name))]
    if wrong or not wanted:
        raise InputError(
            "stations must be GHCN identifiers of 11 characters, such as 'USW00023183'; "
            f"got {listing(wrong) or 'none'}."
        )
    return wanted


def _folder(data_home: FilePath | None) -> Path:
    home = data_home or os.environ.get("MAXSTABLE_DATA")
    if not home:
        import pooch

        home = pooch.os_cache("maxstable")
    home = Path(home).expanduser()
    return home / "ghcn" if (home / "ghcn").is_dir() else home


def _station_file(station: str, folder: Path, base_url: str) -> Path:
    for suffix in _LOCAL_SUFFIXES:
        if (path := folder / f"{station}{suffix}").is_file():
            return path
    return _download(base_url, f"all/{station}.dly", folder)


def _download(base_url: str, address: str, folder: Path) -> Path:
    """Fetch a file. Pooch retries, and moves it into the folder only once it is whole."""
    import pooch

    name, url = Path(address).name, f"{base_url.rstrip('/')}/{address}"
    cache = pooch.create(
        folder, "", registry={name: None}, urls={name: url}, retry_if_failed=_RETRIES
    )
    try:
        return Path(cache.fetch(name, downloader=_checked_download))
    except (OSError, InputError) as error:
        raise OSError(
            f"Cannot download {url} ({error}). To work offline, put {name} in {folder}."
        ) from error


def _checked_download(url: str, draft: str, cache: Any) -> None:
    import pooch

    pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=2**16)(url, draft, cache)
    check_size(url, Path(draft).stat().st_size, "bytes")
    # A proxy's error page, or a transfer that broke off, can arrive as a success.
    content = Path(draft).read_text(encoding="latin-1")
    if not (_STATION_ID.match(content) and content.endswith("\n")):
        raise InputError("what came is not a whole GHCN-Daily file")
