"""Download a file atomically, with retries."""

import math
import uuid
from collections.abc import Callable
from functools import partial
from pathlib import Path

from maxstable._core.progress import counted
from maxstable.exceptions import InputError
from maxstable.io.limits import TooLargeError, check_size

_RETRIES = 3
_CHUNK_BYTES = 2**16
_RETRY_STATUSES = (408, 429)  # A timeout, and too many requests.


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
